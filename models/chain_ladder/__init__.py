"""The chain ladder, and the models of its error.

In: a triangle of cumulative amounts.
Out: a forecast by development factors.
"""
