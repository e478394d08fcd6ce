"""The data and the results that all models exchange.

In: arrays.
Out: `Cube`, `Triangle`, `Forecast` and the calendar.
"""
