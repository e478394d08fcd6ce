"""From the inbox to the cube, in DuckDB.

In: the inbox's files and the settings.
Out: the loads, and each line's cube or triangle at a valuation date.
"""
