"""The Bayesian models of increments, which may be zero or negative.

In: a triangle of twelve-month origins.
Out: draws of each origin's future development.
"""
