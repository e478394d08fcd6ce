"""What a close adds to a model's forecast.

In: forecasts, price indices, excluded claims and correlations.
Out: inflated reserves, the errors of future run-off results, and the sum of the lines.
"""
