"""Rendering the report of a stored run again."""

from datetime import date
from pathlib import Path

from runoff.reports.documents import documents
from runoff.reports.report_data import ReportData
from runoff.warehouse.store import audit, report_copies
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex


def report(
    project: str | Path = ".",
    run: date | str | None = None,
    *,
    out: str | Path | None = None,
    restore: bool = False,
) -> Path:
    """Render a run's HTML report and Excel workbook again, from its stored tables.

    Args:
        project: The project's folder.
        run: The run, or a date for the latest run at that date. By default, the latest run.
        out: The folder to write to. By default it is `reports/RUN` in the project, where a copy
            that you have edited is kept under another name.
        restore: Whether first to replace a changed or missing report or workbook in `results/RUN`.
            That is entered in the ledger.

    Returns:
        The folder that holds report.html and report.xlsx.

    Raises:
        InputError: There is no such run, its tables have been changed, or `out` is a file or lies
            in the project's results, loads or inbox.

    Examples:
        >>> import runoff
        >>> folder = runoff.report("reserves", out="for-the-board")
        >>> sorted(path.name for path in folder.iterdir())
        ['report.html', 'report.xlsx']
    """
    opened = Project.open(project)
    stored = RunIndex.of(opened).find(None if run is None else str(run))
    folder = report_copies.destination(opened, stored, out)
    rendered = documents(ReportData.of(opened, stored))
    if restore:
        audit.restore(opened, stored, rendered)
    report_copies.write_to(folder, opened, stored, rendered)
    return folder
