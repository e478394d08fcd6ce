"""From forecasts to the result tables.

In: each fit's forecast, and the tables of earlier runs.
Out: the reserves, the booked result, the run-off and the portfolio.
"""
