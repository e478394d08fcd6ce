"""Files as people save them, as tables of text; and dates and numbers as people write them.

In: a CSV file, a workbook or a Parquet file.
Out: its headers and batches of text cells, and the meaning of one cell.
"""
