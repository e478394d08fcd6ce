"""The SHA-256 of input files and loads, which a close finds again by a quicker digest of each.

Every byte of every file is read at every close. For a file that the project has seen, the cache
leads from its size and XXH3 (128 bits, several times as quick) to its SHA-256.
"""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import xxhash

from runoff.warehouse.store.project import Project
from runoff.warehouse.store.sealed import read_sealed, write_sealed

_CHUNK = 1 << 20


@dataclass(frozen=True, order=True)
class Digest:
    size: int
    xxh3: str
    sha256: str


class Digests:
    """Those of the files that the project has loaded, as far as its cache has them."""

    def __init__(self, project: Project) -> None:
        self._file = project.cache / "digests.json"
        self._known = {Digest(*entry) for entry in read_sealed(self._file) or ()}
        self._sizes = {digest.size for digest in self._known}
        self._by_xxh3 = {digest.xxh3: digest for digest in self._known}
        self._has_all = bool(self._known) or not any(project.loads.glob("*.parquet"))

    def looks_new(self, size: int) -> bool:
        """A guess, by which a file may be parsed while it is hashed. Only its digest decides."""
        return self._has_all and size not in self._sizes

    def of(self, path: Path) -> Digest:
        if path.stat().st_size in self._sizes and (known := self._by_xxh3.get(quick_digest(path))):
            return known
        size = _feed(path, quick := xxhash.xxh3_128(), sure := hashlib.sha256())
        return Digest(size, quick.hexdigest(), sure.hexdigest())

    def keep(self, digests: Iterable[Digest]) -> None:
        """Add to the cache. The caller holds `project.writing()`."""
        if (known := {*self._known, *digests}) != self._known:
            with suppress(OSError):  # The next close can do without.
                self._file.parent.mkdir(exist_ok=True)
                write_sealed(self._file, list(map(astuple, sorted(known))))


def quick_digest(path: Path) -> str:
    _feed(path, quick := xxhash.xxh3_128())
    return quick.hexdigest()


def _feed(path: Path, *hashes: Any) -> int:
    """Read the file once, for all the hashes. Returns its size."""
    chunk, size = memoryview(bytearray(_CHUNK)), 0
    with path.open("rb", buffering=0) as file:
        while count := file.readinto(chunk):
            size += count
            for running in hashes:
                running.update(chunk[:count])
    return size
