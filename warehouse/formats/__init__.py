"""File types as tables of text; and dates and numbers as people write them.

In: a CSV file, a workbook or a Parquet file.
Out: its headers and batches of text cells, and the meaning of one cell.

To add a file type, see sources.py. To add a standard column, see input_schemas.py.
"""
