"""Drawing the report of a stored run again."""

from datetime import date
from pathlib import Path

from runoff.reports.documents import documents
from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import naming_a_full_disk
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
    """Draw the page and the workbook of a run, by default the latest. Returns their folder.

    That is `out`, or else reports/<run> in the project, where an edited copy is kept under another
    name. With `restore`, a changed or missing one in results/<run> is first replaced.
    """
    opened = Project.open(project)
    found = RunIndex.of(opened).find(None if run is None else str(run))
    usual = report_copies.folder_of(opened, found.id).resolve()
    folder = usual if out is None else Path(out).resolve()
    for kept in (opened.results, opened.loads, opened.inbox):
        if folder.is_relative_to(kept.resolve()):
            raise InputError(f"No report is written into {kept.name}/. Name another folder.")
    if folder.is_file() or folder.suffix.lower() in (".html", ".xlsx"):
        raise InputError(f"{folder} names a file. Name a folder for the page and the workbook.")
    drawn = documents(opened, found)
    if restore:
        audit.restore(opened, found, drawn)
    with naming_a_full_disk(folder):
        if folder == usual:
            report_copies.write(opened, found, drawn)
        else:
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in drawn.items():
                disk.write_whole(folder / name, content)
    return folder
