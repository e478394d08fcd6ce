"""The loads: parsed tables, which the project stores with their hashes in its ledger."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from runoff.warehouse import disk
from runoff.warehouse.db import Connection, parquet, records, threads
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import (
    CLAIM_FORMS,
)
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.store import ledger
from runoff.warehouse.store.digests import Digest, Digests
from runoff.warehouse.store.project import Project, sha256

_FACTS = ("kind", "file", "file_sha256", "rows")
"""What the ledger and the manifests say of a load, beside its key."""


@dataclass(frozen=True)
class Load:
    """One table of an input file, parsed and stored as Parquet."""

    key: str
    kind: str
    file: str
    file_sha256: str
    first_row: int
    rows: int
    path: Path
    source: Path | None = None
    """The file in the inbox, unless the load is a stored run's."""
    digest: Digest | None = field(default=None, compare=False)
    """That of its `source`."""


def claim_loads(loads: Sequence[Load]) -> list[Load]:
    """The loads of claim records. A load's place here is its number in the SQL table `files`."""
    return [load for form in CLAIM_FORMS for load in loads if load.kind == form]


def store(project: Project, staged: list[Load]) -> list[Load]:
    """Move new loads into the project, each with its event in the ledger."""
    ledger.settle(project)
    hashes, known, loads = _hashes_in_ledger(project), Digests(project), []
    with thread_pool(threads() + 1) as pool:  # The disk writes the new ones while all are hashed.
        new = [load.path for load in staged if load.path.parent != project.loads]
        flushed = pool.submit(lambda: list(map(disk.flush, new)))
        digests = list(pool.map(known.of, (load.path for load in staged)))
        flushed.result()
    for load, digest in zip(staged, digests, strict=True):
        target = project.loads / load.path.name
        if load.path != target:
            event = {"event": "loaded", **entry(load), "sha256": digest.sha256}
            ledger.append(project, [event], load.path)
        elif digest.sha256 != hashes.get(load.key):
            raise not_as_in_ledger(target, load.file)
        loads.append(replace(load, path=target))
    known.keep([*digests, *(load.digest for load in loads if load.digest)])
    return loads


def stored_loads(project: Project, entries: list[dict[str, Any]]) -> list[Load]:
    """The loads that a manifest names."""
    hashes, loads = _hashes_in_ledger(project), []
    for manifest_entry in entries:
        key, path = manifest_entry["load"], project.loads / f"{manifest_entry['load']}.parquet"
        if not path.is_file() or sha256(path) != hashes.get(key):
            raise InputError(
                f"loads/{path.name}, of {manifest_entry['file']}, is missing or has been "
                "changed. Restore it from a backup."
            )
        facts = {name: manifest_entry[name] for name in _FACTS}
        loads.append(Load(key=key, first_row=describe(path).first_row, path=path, **facts))
    return loads


def not_as_in_ledger(stored: Path, file: str) -> InputError:
    return InputError(
        f"loads/{stored.name} is not as the ledger has it. Restore it from a backup, or delete it "
        f"so that {file} is read again."
    )


@contextmanager
def thread_pool(size: int) -> Iterator[ThreadPoolExecutor]:
    """Threads that drop the work which they have not begun, if the block ends early."""
    pool = ThreadPoolExecutor(size)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _hashes_in_ledger(project: Project) -> dict[str, str]:
    return {e["load"]: e["sha256"] for e in ledger.read(project) if e["event"] == "loaded"}


def entry(load: Load) -> dict[str, object]:
    """How the ledger and the manifests name a load."""
    facts = {name: getattr(load, name) for name in _FACTS}
    return {"load": load.key, **facts}


def placed_rows(db: Connection, load: Load) -> list[dict[str, Any]]:
    """The rows of a small load, each with its `place` in the file."""
    rows = records(
        db, f"select *, file_row_number from {parquet(load.path)} where line is not null"
    )
    return [
        row | {"place": f"{load.file}, row {row['file_row_number'] + load.first_row:,}"}
        for row in rows
    ]
