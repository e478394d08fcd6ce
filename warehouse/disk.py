"""Moving and removing files that a virus scanner may hold open, and scratch folders."""

import logging
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from uuid import uuid4

from runoff.warehouse.full_disk import naming_a_full_disk
from runoff.warehouse.stopping import ending_on_sigterm

log = logging.getLogger(__name__)

WAITS = (0.1, 0.5, 2, 5)
"""Seconds between tries. On Windows no file can be moved or removed while another has it open."""

_scratch_folders: set[Path] = set()


@dataclass(frozen=True)
class Stamp:
    """A file as it is now: the key under which what is read of it can be kept."""

    path: Path
    written: int
    size: int

    @classmethod
    def of(cls, path: Path) -> Self:
        status = path.stat()
        return cls(path.absolute(), status.st_mtime_ns, status.st_size)


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder. A file at `target` is replaced."""
    _retry(lambda: source.replace(target))


def move_into_place(staged: Path, target: Path) -> None:
    """Make a finished file or folder appear at `target` whole, also after a power cut."""
    for path in staged.iterdir() if staged.is_dir() else [staged]:
        flush(path)
    target.parent.mkdir(exist_ok=True)
    move(staged, target)
    with suppress(OSError):  # Windows cannot open a folder, and journals the rename itself.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_whole(target: Path, content: bytes) -> None:
    """Write a file, or else leave what was there."""
    draft = target.with_name(f".{target.name}.{uuid4().hex[:8]}")
    try:
        with naming_a_full_disk(target.parent):
            draft.write_bytes(content)
            move(draft, target)
    finally:
        remove(draft)


def replace_if_unchanged(target: Path, before: bytes, content: bytes) -> bool:
    """Replace a user's file in one step, if it still holds `before`. Returns whether it did.

    It keeps its permissions, and a link to it stays a link.
    """
    target = target.resolve()
    staged = target.with_name(f".{target.name}.{uuid4().hex[:8]}")

    def attempt() -> None:
        if target.read_bytes() == before:
            staged.replace(target)

    try:
        with naming_a_full_disk(target.parent):
            staged.touch(0o600)
            staged.write_bytes(content)
            flush(staged)
            if sys.platform != "win32":
                status = target.stat()
                for owner in (-1, status.st_uid):  # Anyone may keep the group, root the owner too.
                    with suppress(OSError):
                        os.chown(staged, owner, status.st_gid)
            with suppress(PermissionError):  # Some network drives have no modes.
                shutil.copymode(target, staged)
            _retry(attempt)
        return not staged.exists()
    except FileNotFoundError:
        return False
    finally:
        remove(staged)


def remove(path: Path) -> bool:
    """Remove a file or a folder, if it is there. Returns whether it is gone, and never raises."""

    def attempt() -> None:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)  # A locked file does not keep the others.
            if path.exists():
                raise PermissionError(path)
        else:
            path.unlink(missing_ok=True)

    try:
        _retry(attempt)
    except OSError:
        return False
    return True


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A new private folder, by default in the temporary one, which is removed after the block."""
    with cleaning_up_on_sigterm():
        with naming_a_full_disk(parent or Path(tempfile.gettempdir())):
            folder = Path(tempfile.mkdtemp(prefix="runoff-work-", dir=parent))
        _scratch_folders.add(folder)
        try:
            with naming_a_full_disk(folder):
                yield folder
        finally:
            if not remove(folder):
                log.warning("Warning: %s is in use, and may hold claims. Delete it later.", folder)
            _scratch_folders.discard(folder)


def cleaning_up_on_sigterm(*, insist: bool = False) -> AbstractContextManager[None]:
    """Within this, SIGTERM removes every scratch folder, and ends the process in a few seconds."""

    def remove_scratch_folders() -> None:
        for folder in list(_scratch_folders):
            remove(folder)

    return ending_on_sigterm(remove_scratch_folders, insist=insist)


def is_litter(path: Path) -> bool:
    """Whether it is one of the files that macOS leaves beside others, as on a shared drive."""
    return path.name.startswith("._") or path.name == ".DS_Store"


def flush(path: Path) -> None:
    """Wait until the file's content is on the disk."""
    _retry(lambda: flush_once(path))


def flush_once(path: Path) -> None:
    """As `flush`, but raises `PermissionError` at once if the file is locked."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _retry(action: Callable[[], object]) -> None:
    for wait in WAITS:
        with suppress(PermissionError):
            action()
            return
        time.sleep(wait)
    action()
