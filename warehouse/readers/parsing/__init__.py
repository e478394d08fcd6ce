"""The cells of a table as typed columns, in one pass over them for nearly every file.

In: a matched table, as batches of text.
Out: its records in a Parquet file, or every unreadable cell with its remedy.

`passes.py` leads the work. `profile.py` sees how each column is written, with a parser for its kind
(`names.py`, `by_text.py`, `numbers.py`). `records.py` tells records from other rows and faults,
`joins.py` makes the standard columns of them, and `writer.py` stores those.
"""
