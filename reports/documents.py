"""A run's page and workbook."""

from runoff.reports import PAGE, WORKBOOK
from runoff.reports.page import page
from runoff.reports.report_data import ReportData
from runoff.reports.workbook import workbook


def documents(report: ReportData) -> dict[str, bytes]:
    """Render the page and the workbook, and return the content of each by its file name."""
    return {PAGE: page(report).encode("utf-8", "backslashreplace"), WORKBOOK: workbook(report)}
