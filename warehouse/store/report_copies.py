"""reports/<run>/: the copies of a run's page and workbook that people may edit. None is lost."""

import logging
from collections.abc import Mapping
from itertools import count
from pathlib import Path

from runoff.warehouse import disk
from runoff.warehouse.store.project import Project, sha256
from runoff.warehouse.store.runs import Run

log = logging.getLogger(__name__)


def folder_of(project: Project, run_id: str) -> Path:
    return project.root / "reports" / run_id


def write(project: Project, run: Run, documents: Mapping[str, bytes]) -> None:
    """A file that is in the way is kept under another name, unless it is as the close drew it."""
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
