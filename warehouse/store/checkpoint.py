"""The finished parts of a long job, kept so that it can go on after an interruption."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from runoff.warehouse import disk
from runoff.warehouse.full_disk import naming_a_full_disk


class Checkpoint:
    """The finished rows, by the key of their work. Without a file they are kept only in memory."""

    def __init__(self, file: IO[bytes] | None) -> None:
        self.rows: dict[str, dict[str, Any]] = {}
        self._file = file
        if file:
            file.seek(0)
            for line in file:
                with suppress(ValueError):  # The line that was being written at the interruption.
                    self.rows.update(json.loads(line))

    def add(self, key: str, row: dict[str, Any]) -> None:
        self.rows[key] = row
        if self._file:
            self._file.write(b"\n" + json.dumps({key: row}).encode())
            self._file.flush()


@contextmanager
def checkpoint_for(output: Path | None) -> Iterator[Checkpoint]:
    """A checkpoint beside `output`, which is removed once the block has finished."""
    if output is None:
        yield Checkpoint(None)
        return
    path = output.with_name(f"{output.name}.partial")
    with naming_a_full_disk(output.absolute().parent), path.open("a+b") as file:
        yield Checkpoint(file)
    disk.remove(path)
