"""A run's page and workbook."""

from runoff.reports import PAGE, WORKBOOK
from runoff.reports.page import page
from runoff.reports.report_data import ReportData
from runoff.reports.workbook import workbook
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.runs import Run


def documents(project: Project, run: Run) -> dict[str, bytes]:
    """Render the page and the workbook, and return the content of each by its file name."""
    report = ReportData.of(project, run)
    return {PAGE: page(report).encode("utf-8", "backslashreplace"), WORKBOOK: workbook(report)}
