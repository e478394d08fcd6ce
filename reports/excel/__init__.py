"""How the report's tables become sheets of a workbook.

In: a `ReportSheet`, which is a list of tables with the formulas of their columns.
Out: a worksheet with formats, formulas and an outline (`sheet_writer`), written by rows (`rows`).
"""
