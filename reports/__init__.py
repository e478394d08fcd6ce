"""A run's report, as an HTML page and an Excel workbook, and the summaries of backtests.

In: the stored tables and manifests of runs, or the scores of a backtest. Nothing is fitted here.
Out: the bytes of report.html and report.xlsx (`documents`), and a backtest's tables and plots.

Where to change what:

- a sheet of the workbook: `_sheets` in workbook.py
- a table's rows and columns: exhibits/, or returns/ for Solvency II, IFRS 17 and the net
- how a sheet is formatted: excel/
- the page's layout and prose: templates/, and html_tables.py for the cells
- a chart: charts.py, diagnostic_charts.py or heatmaps.py
- a point under "What needs a look": attention/
- the data that all of these read: report_data.py, and line_data.py for one line
- the sums of segments, and nested tables: tree/
"""

PAGE = "report.html"
WORKBOOK = "report.xlsx"
