"""A table of text as typed standard columns.

In: the tables of a file, and the options that say how to read them.
Out: a Parquet file for each table, or every unreadable cell with its remedy.
"""
