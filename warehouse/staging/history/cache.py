"""What extracts added to the claims' history, kept in the project's cache for the next close.

A part holds what one or more extracts added to its parent. Its key is a hash of everything that its
rows depend on, and its files are hashed before they are used. So a part is used only where building
it again would give the same rows, and anything else in the folder counts as absent.
"""

import logging
import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import duckdb

from runoff.warehouse import disk
from runoff.warehouse.db import threads
from runoff.warehouse.store.digests import quick_digest
from runoff.warehouse.store.ledger import fingerprint
from runoff.warehouse.store.sealed import read_sealed, write_sealed

log = logging.getLogger(__name__)

ADDED = ("history", "odd_steps", "odd_rows", "stated_sums", "step_evidence")
"""The tables to which each part adds rows."""
REPLACED = ("latest", "stated_dimensions")
"""The tables of which each part has a new version."""
TABLES = (*REPLACED, *ADDED)
_INDEX = "index.json"
_OWN_FILE = re.compile(r"[0-9a-f]{24}-\w+\.parquet|\.index\.json\.\w+")
"""A part's file, or a draft that a killed close left. The folder may be a link to any other."""

type Counts = dict[str, list[list[Any]]]
"""By the key of a load, its rows of the table `stated_extracts`."""


@dataclass(frozen=True)
class Part:
    parent: str | None
    loads: list[str]
    """The keys of the claim loads, in the order of the numbers that they have in its addresses."""
    hashes: dict[str, str]
    """Of each table's file."""

    @property
    def can_be_continued(self) -> bool:
        """An older part keeps only its `ADDED` tables."""
        return self.hashes.keys() == set(TABLES)


@dataclass
class HistoryCache:
    """One close at a time may use it: the project's lock sees to that."""

    folder: Path
    parts: dict[str, Part] = field(default_factory=dict)
    """By key, with the one that was used last at the end."""
    counts: Counts = field(default_factory=dict)

    @classmethod
    def open(cls, folder: Path) -> Self | None:
        """None if the folder cannot be written."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (trial := folder / f".{_INDEX}.trial").write_bytes(b"")
        except OSError:
            log.warning(
                "Warning: %s cannot be written, so all extracts are read. Delete it, or allow "
                "writing in it.",
                folder.parent,
            )
            return None
        disk.remove(trial)
        parts, counts = read_sealed(folder / _INDEX, _code_version()) or ([], {})
        return cls(folder, {key: Part(**part) for key, part in parts}, counts)

    def file(self, key: str, table: str) -> Path:
        return self.folder / f"{key}-{table}.parquet"

    def holders(self, key: str, table: str) -> list[str]:
        """The parts whose files make up `table`, as of the part `key`."""
        parent = self.parts[key].parent
        return [*self.holders(parent, table), key] if parent and table in ADDED else [key]

    def is_whole(self, key: str) -> bool:
        """Whether the part and its parents are there, as they were written."""
        if key not in self.parts or not self.parts[key].can_be_continued:
            return False
        hashes = {
            self.file(holder, table): self.parts[holder].hashes[table]
            for table in TABLES
            for holder in self.holders(key, table)
        }
        with suppress(OSError):
            return _hashes(hashes) == list(hashes.values())
        return False

    def add(self, key: str, parent: str | None, loads: Sequence[str]) -> None:
        """Take in a part whose files have been written."""
        hashes = _hashes(self.file(key, table) for table in TABLES)
        self.parts[key] = Part(parent, list(loads), dict(zip(TABLES, hashes, strict=True)))

    def keep(self, key: str) -> None:
        """Save the index. Only this part and one other stay whole: as a rule its parent, from which
        a corrected extract can be added again."""
        for used in filter(None, (self.parts[key].parent, key)):
            self.parts[used] = self.parts.pop(used)
        whole = [name for name, part in self.parts.items() if part.can_be_continued][-2:]
        needed = {holder for name in whole for holder in self.holders(name, ADDED[0])}
        self.parts = {
            name: part if name in whole else _only_added(part)
            for name, part in self.parts.items()
            if name in needed
        }
        parts = [[name, asdict(part)] for name, part in self.parts.items()]
        write_sealed(self.folder / _INDEX, [parts, self.counts], _code_version())
        kept = {
            self.file(name, table) for name, part in self.parts.items() for table in part.hashes
        }
        for path in set(self.folder.iterdir()) - kept:
            if _OWN_FILE.fullmatch(path.name):
                disk.remove(path)


def _only_added(part: Part) -> Part:
    return Part(part.parent, part.loads, {table: part.hashes[table] for table in ADDED})


def _hashes(paths: Iterable[Path]) -> list[str]:
    with ThreadPoolExecutor(threads()) as pool:
        return list(pool.map(quick_digest, paths))


@cache
def _code_version() -> str:
    """What other code has cached is not used."""
    folder = Path(str(files("runoff.warehouse.staging")))
    sources = sorted((*folder.rglob("*.py"), *folder.rglob("*.sql")), key=Path.as_posix)
    return fingerprint([duckdb.__version__, *(path.read_text("utf-8") for path in sources)])
