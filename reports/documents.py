"""A run's page and workbook."""

from runoff.reports import PAGE, WORKBOOK
from runoff.reports.page import page
from runoff.reports.report_data import Figures
from runoff.reports.workbook import workbook
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.runs import Run


def documents(project: Project, run: Run) -> dict[str, bytes]:
    """The content of each, by its file's name."""
    figures = Figures.of(project, run)
    return {PAGE: page(figures).encode("utf-8", "backslashreplace"), WORKBOOK: workbook(figures)}
