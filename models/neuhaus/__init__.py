"""Neuhaus's (2014) three-dimensional model.

In: a cube of claims by accident period, reporting delay and valuation delay.
Out: a forecast in which RBNS and IBNR stand apart, each with its standard error.
"""
