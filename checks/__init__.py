"""The checks of data and results: SQL reduces the data, and Great Expectations judges it.

In: the staged claims, triangles and cube, or a run's result tables, in a DuckDB connection.
Out: an `Outcome` for each line and check. A failed error stops its line; a warning does not.
"""
