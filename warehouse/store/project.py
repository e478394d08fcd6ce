"""The project folder, and the right to write in it."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import naming_a_full_disk
from runoff.warehouse.store.schemas import FORMAT_VERSION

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
        """A new project with these settings, or else with the advised models."""
        project = cls.vacant(folder)
        text = commented_settings() if settings is None else settings
        with naming_a_full_disk(project.root):
            project.inbox.mkdir(parents=True, exist_ok=True)
            try:
                project.settings_file.write_text(text, encoding="utf-8")
            except OSError:
                disk.remove(project.settings_file)  # Half of it would pass for a project.
                raise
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
    def cache(self) -> Path:
        """What a close keeps to be quicker next time. Deleting it changes no number."""
        return self.root / ".cache"

    @property
    def ledger(self) -> Path:
        return self.root / "ledger.jsonl"

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Lock the project for writing. Yields a scratch folder from which a rename is atomic."""
        lock, work = FileLock(self.root / ".lock"), self.root / ".work"
        with naming_a_full_disk(self.root):
            try:
                lock.acquire(timeout=0)
            except Timeout:
                log.info("Waiting for another close of this project to finish")
                lock.acquire()
            try:
                disk.remove(work)  # A close that was killed leaves it.
                work.mkdir(exist_ok=True)
                with disk.scratch_folder(work) as scratch:
                    yield scratch
            finally:
                disk.remove(work)
                lock.release()


def commented_settings() -> str:
    return files(__package__).joinpath(SETTINGS_FILE).read_text(encoding="utf-8")


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def require_readable(place: str, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version}, and this runoff reads up to {FORMAT_VERSION}. "
            "Upgrade runoff."
        )
