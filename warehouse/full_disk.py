"""Recognising a full disk, which each library reports in its own way, and some not at all."""

import errno
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from runoff.warehouse.errors import InputError

_NO_SPACE = re.compile(
    "no space left on device|disk quota exceeded|not enough space on the disk"
    "|database or disk is full|max_temp_directory_size",
    re.IGNORECASE,
)
_LEAST_FREE_BYTES = 2**19
"""DuckDB writes blocks of half this size."""


class DiskFullError(OSError):
    """The message names the folder and the remedy."""

    def __str__(self) -> str:
        return (
            f"The disk is full: there is no space left for {self.filename}. Run the command "
            "again when the disk has room."
        )


def require_room(folder: Path) -> None:
    if _is_full(folder):
        raise _error(folder)


@contextmanager
def naming_a_full_disk(folder: Path) -> Iterator[None]:
    """Raise `DiskFullError` if work that writes in `folder` fails for lack of space.

    Use it inside the work's clean-up: once that has made room, the disk no longer looks full.
    """
    try:
        yield
    except DiskFullError:
        raise
    except Exception as error:
        if cause := _lack_of_space(error):
            raise _error(_place(cause, folder)) from error
        if not isinstance(error, InputError) and _is_full(folder):
            raise _error(folder) from error
        raise


def _error(folder: Path) -> DiskFullError:
    """Name the folder around any scratch folder, since that will be gone when the user looks."""
    for path in (folder, *folder.parents):
        if re.fullmatch(r"\.work|runoff-(work|server)-\w{8}", path.name):
            folder = path.parent
    return DiskFullError(errno.ENOSPC, "The disk is full", str(folder))


def _lack_of_space(error: BaseException | None) -> BaseException | None:
    """The error, or the one that led to it, if that tells of a full disk."""
    while error is not None:
        if getattr(error, "errno", None) == errno.ENOSPC or _NO_SPACE.search(str(error)):
            return error
        error = error.__context__
    return None


def _place(error: BaseException, folder: Path) -> Path:
    """The folder that is full. Libraries also write in the temporary and the home folder."""
    if isinstance(error, OSError) and isinstance(file := error.filename2 or error.filename, str):
        return Path(file).absolute().parent
    places = (folder, Path(tempfile.gettempdir()), Path.home())
    return next((place for place in places if _is_full(place)), folder)


def _is_full(folder: Path) -> bool:
    with suppress(OSError):
        usage = shutil.disk_usage(folder)
        return usage.total > 0 and usage.free < _LEAST_FREE_BYTES  # Some shares give no size.
    return False
