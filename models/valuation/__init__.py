"""What a close adds to a model's forecast.

In: a line's data and its model, price indices, excluded claims, selections and correlations.
Out: a close's forecast (`recipe`), weights by origin, run-off errors, and the sum of the lines.
"""
