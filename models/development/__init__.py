"""Development factors, patterns and tails.

In: a triangle, and the actuary's selections and exclusions.
Out: factors with their variances, payment patterns, and a forecast with its tail.
"""
