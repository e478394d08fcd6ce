"""The tables of the report, which the page and the workbook share.

In: the `ReportData` of a run, or the `LineData` of one line.
Out: an `Exhibit` from each function. Users' spreadsheets rely on its column headings.
"""
