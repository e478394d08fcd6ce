"""Regressions on origin, age and calendar period.

In: a triangle's increments.
Out: a forecast, and the separation method's price index.
"""
