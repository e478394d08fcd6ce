"""Currencies: all history is restated in the report's currency, at the closing rate.

In: the loads, with the currency that each row states, and the rates of `inbox/fx*`.
Out: the rate for each row, each origin's mix of currencies, and the lines that lack a rate.
"""
