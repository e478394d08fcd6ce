"""A weighted mean of several methods, with a range calibrated on real outcomes.

In: a triangle of paid, incurred and premium.
Out: a forecast with draws.
"""
