"""Pictures and documents, drawn from stored results only."""

PAGE = "report.html"
WORKBOOK = "report.xlsx"
