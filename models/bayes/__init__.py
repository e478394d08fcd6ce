"""Bayesian triangle models in PyMC.

In: a triangle, which `model.py` fits by twelve-month origins unless told otherwise.
Out: a forecast with draws, and a trace for ArviZ.
"""
