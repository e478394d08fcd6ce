"""The figures by which a forecast or a model is judged.

In: forecasts, and what happened afterwards.
Out: loss ratios, signs of changed claims handling, and backtest scores with their summaries.
"""
