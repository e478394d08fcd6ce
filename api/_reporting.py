"""Drawing the report of a stored run again."""

from datetime import date
from pathlib import Path

from runoff.reports.documents import documents
from runoff.warehouse.errors import InputError
from runoff.warehouse.project import Project
from runoff.warehouse.standing import Standing


def report(
    project: str | Path = ".", run: date | str | None = None, *, out: str | Path | None = None
) -> Path:
    """Draw the page and the workbook of a run, by default the latest. Returns their folder.

    That is `out`, or else reports/<run> in the project.
    """
    opened = Project.open(project)
    found = Standing.of(opened).find(None if run is None else str(run))
    folder = (opened.root / "reports" / found.id if out is None else Path(out)).resolve()
    for kept in (opened.results, opened.loads, opened.inbox):
        if folder.is_relative_to(kept.resolve()):
            raise InputError(f"No report is written into {kept.name}/. Name another folder.")
    if folder.is_file() or folder.suffix.lower() in (".html", ".xlsx"):
        raise InputError(f"{folder} names a file. Name a folder for the page and the workbook.")
    drawn = documents(opened, found)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in drawn.items():
        (folder / name).write_bytes(content)
    return folder
