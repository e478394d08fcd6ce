"""The project folder, and the right to write in it."""

import hashlib
import logging
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Self
from uuid import uuid4

from filelock import FileLock, Timeout

from runoff.warehouse.errors import InputError
from runoff.warehouse.tables import FORMAT_VERSION

log = logging.getLogger(__name__)

SETTINGS_FILE = "runoff.toml"


@dataclass(frozen=True)
class Project:
    root: Path

    @classmethod
    def open(cls, folder: str | Path) -> Self:
        project = cls(Path(folder).resolve())
        if not project.settings_file.is_file():
            raise InputError(
                f"There is no {SETTINGS_FILE} in {project.root}. Name the project's folder with "
                "--project, or start one with: runoff init DIR"
            )
        return project

    @classmethod
    def create(cls, folder: str | Path, settings: str | None = None) -> Self:
        """A new project with these settings, or else with the commented defaults."""
        project = cls.vacant(folder)
        project.inbox.mkdir(parents=True, exist_ok=True)
        text = commented_settings() if settings is None else settings
        project.settings_file.write_text(text, encoding="utf-8")
        return project

    @classmethod
    def vacant(cls, folder: str | Path) -> Self:
        """The place for a new project. Nothing is written."""
        project = cls(Path(folder).resolve())
        if project.settings_file.exists():
            raise InputError(f"{project.root} is a project already. Name another folder.")
        for path in (project.inbox, *project.inbox.parents):
            if path.is_file():
                raise InputError(f"{path} is a file. Name a folder for the project.")
        return project

    @property
    def settings_file(self) -> Path:
        return self.root / SETTINGS_FILE

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def loads(self) -> Path:
        return self.root / "loads"

    @property
    def results(self) -> Path:
        return self.root / "results"

    @property
    def ledger(self) -> Path:
        return self.root / "ledger.jsonl"

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Be the project's only writer. Gives a scratch folder from which a rename is atomic."""
        lock, work = FileLock(self.root / ".lock"), self.root / ".work"
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.info("Waiting for another close of this project to finish")
            lock.acquire()
        try:
            # A close that was killed leaves its folder, in which its workers may still write.
            shutil.rmtree(work, ignore_errors=True)
            (scratch := work / uuid4().hex[:8]).mkdir(parents=True)
            yield scratch
        finally:
            shutil.rmtree(work, ignore_errors=True)
            lock.release()


def commented_settings() -> str:
    return files(__package__).joinpath(SETTINGS_FILE).read_text(encoding="utf-8")


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def move_into_place(staged: Path, target: Path) -> None:
    """Make a finished file or folder appear at `target` whole, also after a power cut."""
    for path in staged.iterdir() if staged.is_dir() else [staged]:
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    target.parent.mkdir(exist_ok=True)
    for wait in (0.1, 0.5, 2, 5):
        with suppress(PermissionError):  # On Windows, a reader or a virus scanner has it open.
            staged.replace(target)
            break
        time.sleep(wait)
    else:
        staged.replace(target)
    with suppress(OSError):  # Windows cannot open a folder, and journals the rename itself.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def require_readable(place: str, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version}, and this runoff reads up to {FORMAT_VERSION}. "
            "Upgrade runoff."
        )
