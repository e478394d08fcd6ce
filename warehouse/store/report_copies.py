"""reports/<run>/: the copies of a run's page and workbook that people may edit. None is lost."""

import filecmp
import logging
from collections.abc import Mapping
from itertools import count
from pathlib import Path

from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import naming_a_full_disk
from runoff.warehouse.store.project import Project, sha256
from runoff.warehouse.store.runs import DERIVED, Run

log = logging.getLogger(__name__)


def folder_of(project: Project, run_id: str) -> Path:
    return project.root / "reports" / run_id


def folder_if_current(project: Project, run_id: str) -> Path | None:
    """The folder of the copies, or None if they are missing or differ from the run's report."""
    folder = folder_of(project, run_id)
    same, _, _ = filecmp.cmpfiles(project.results / run_id, folder, DERIVED, shallow=False)
    return folder if len(same) == len(DERIVED) else None


def destination(project: Project, run: Run, out: str | Path | None) -> Path:
    """The folder for a report that is rendered again: `out`, or else that of the copies."""
    folder = (folder_of(project, run.id) if out is None else Path(out)).resolve()
    for protected in (project.results, project.loads, project.inbox):
        if folder.is_relative_to(protected.resolve()):
            raise InputError(f"No report is written into {protected.name}/. Name another folder.")
    if folder.is_file() or folder.suffix.lower() in (".html", ".xlsx"):
        raise InputError(f"{folder} names a file. Name a folder for the page and the workbook.")
    return folder


def write_to(folder: Path, project: Project, run: Run, documents: Mapping[str, bytes]) -> None:
    """Write a report to its `destination`. Only among the copies is an edited file kept."""
    with naming_a_full_disk(folder):
        if folder == folder_of(project, run.id).resolve():
            write(project, run, documents)
        else:
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in documents.items():
                disk.write_whole(folder / name, content)


def write(project: Project, run: Run, documents: Mapping[str, bytes]) -> None:
    """Write the copies. An edited file that is in the way is kept under another name."""
    folder = folder_of(project, run.id)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in documents.items():
        target = folder / name
        if target.exists():
            if target.read_bytes() == content:
                continue
            if sha256(target) != run.manifest.get("outputs", {}).get(name):
                kept = set_aside(target, folder, "earlier")
                log.info("The earlier %s is kept as %s", name, kept)
        disk.write_whole(target, content)


def set_aside(file: Path, folder: Path, label: str) -> Path:
    """Move a file into `folder` under a free name, such as report-edited-1.xlsx."""
    names = (folder / f"{file.stem}-{label}-{number}{file.suffix}" for number in count(1))
    kept = next(path for path in names if not path.exists())
    folder.mkdir(parents=True, exist_ok=True)
    disk.move(file, kept)
    return kept
