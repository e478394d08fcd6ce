"""Meyers' lognormal models of cumulative amounts: `lcl`, `ccl`, `csr` and `ipi`.

In: a triangle of twelve-month origins.
Out: draws of each origin's ultimate.
"""
