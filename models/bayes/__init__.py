"""Bayesian triangle models in PyMC.

In: a triangle, which `model.py` turns into twelve-month origins and `cells.py` into usable cells.
Out: a forecast with draws, and a trace for ArviZ.
"""
