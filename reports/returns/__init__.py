"""The inputs to the returns: Solvency II's S.19.01 and IFRS 17, gross and net of reinsurance.

In: the report's data. Out: tables for the workbook and the page.
"""
