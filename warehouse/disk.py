"""Moving and removing files that a virus scanner may hold open, and folders for work in hand."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

WAITS = (0.1, 0.5, 2, 5)
"""Seconds between tries. On Windows no file can be moved or removed while another has it open."""


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder. A file at `target` is replaced."""
    _retry(lambda: source.replace(target))


def move_into_place(staged: Path, target: Path) -> None:
    """Make a finished file or folder appear at `target` whole, also after a power cut."""
    for path in staged.iterdir() if staged.is_dir() else [staged]:
        _retry(lambda path=path: _flush(path))
    target.parent.mkdir(exist_ok=True)
    move(staged, target)
    with suppress(OSError):  # Windows cannot open a folder, and journals the rename itself.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def remove(path: Path) -> bool:
    """Remove a file or a folder, if it is there. Returns whether it is gone, and never raises."""

    def attempt() -> None:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)  # One held file does not keep the others.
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
    folder = Path(tempfile.mkdtemp(prefix="runoff-", dir=parent))
    try:
        yield folder
    finally:
        remove(folder)


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _retry(action: Callable[..., object]) -> None:
    for wait in WAITS:
        with suppress(PermissionError):
            action()
            return
        time.sleep(wait)
    action()
