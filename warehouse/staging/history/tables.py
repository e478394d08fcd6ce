"""Creates the `TABLES` of the history: from all snapshots, or from the cache and the new ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from runoff.warehouse.db import Connection, parquet, script, write
from runoff.warehouse.staging.history.cache import REPLACED, TABLES, HistoryCache

MOST_NEW_EXTRACTS = 4
"""With more than these since the cached ones, it is as quick to start again."""

_ADDRESSES = {
    "latest": ("claim", "address"),
    "history": ("claim", "address"),
    "odd_steps": ("claim", "address", "previous_address"),
    "odd_rows": ("address",),
    "stated_dimensions": ("address",),
    "step_evidence": ("address",),
}
_SCRATCH = {
    "view": (
        "coded",
        "stated",
        "spells",
        "steps",
        "new_snapshots",
        "last_snapshots",
        *(f"new_{name}" for name in TABLES),
    ),
    "table": (
        "stated_spells",
        "no_spells",
        "identities",
        "irregular_steps",
        "paired",
        "repeats",
        "next_steps",
    ),
}
_QUICK_PARQUET = (
    "compression uncompressed",
    "parquet_version v2",
    "dictionary_size_limit 1000",
    "write_bloom_filter false",
)


@dataclass(frozen=True)
class Extracts:
    """A close's snapshots, as the cache knows them."""

    keys: Mapping[date, str]
    """For each valuation date in order, a hash of all that the snapshots up to it depend on."""
    loads: Sequence[str]
    """The keys of the claim loads, in the order of their numbers."""


def create_tables(db: Connection) -> None:
    """Build them from all snapshots, with no cache."""

    def keep(table: str) -> str:
        db.execute(f"create table {table} as from new_{table}")
        return table

    db.execute(script(__package__, "codes") + script(__package__, "all_extracts"))
    _keep_all(db, keep)


def create_views(db: Connection, cache: HistoryCache, extracts: Extracts) -> None:
    """Add the extracts that the cache lacks to it, and make the tables views of its files."""
    db.execute(script(__package__, "codes"))
    days = list(extracts.keys)
    recent = reversed(days[-MOST_NEW_EXTRACTS - 1 :])
    cached_until = next((day for day in recent if cache.is_whole(extracts.keys[day])), None)
    if cached_until is None:
        cached_until = days[-1]
        db.execute(script(__package__, "all_extracts"))
        _write_part(db, cache, extracts.keys[cached_until], None, extracts.loads)
    key = extracts.keys[cached_until]
    for day in days[days.index(cached_until) + 1 :]:
        for table in REPLACED:
            _create_view(db, cache, key, table, extracts.loads)
        db.execute("set variable next_date = ?", [day])
        db.execute(script(__package__, "next_extract"))
        _write_part(db, cache, extracts.keys[day], key, extracts.loads)
        key = extracts.keys[day]
    cache.keep(key)
    for table in TABLES:
        _create_view(db, cache, key, table, extracts.loads)


def _write_part(
    db: Connection, cache: HistoryCache, key: str, parent: str | None, loads: Sequence[str]
) -> None:
    def keep(table: str) -> str:
        path = cache.file(key, table)
        write(db, f"from new_{table}", path, *_QUICK_PARQUET)
        return parquet(path)

    _keep_all(db, keep)
    cache.add(key, parent, loads)


def _keep_all(db: Connection, keep: Callable[[str], str]) -> None:
    """`keep` stores the new rows of a table, and returns where they are."""
    db.execute(f"create temp view steps as from {keep('history')}")
    db.execute(script(__package__, "added"))
    for table in TABLES:
        if table != "history":
            keep(table)
    names = ((kind, name) for kind, names in _SCRATCH.items() for name in names)
    db.execute(";".join(f"drop {kind} if exists temp.{name}" for kind, name in names))


def _create_view(
    db: Connection, cache: HistoryCache, key: str, table: str, loads: Sequence[str]
) -> None:
    """A file that sorts between others has changed their numbers, and so the cached addresses."""
    numbers = {load: number for number, load in enumerate(loads)}
    holders_by_shifts: dict[tuple[int, ...], list[str]] = {}
    for holder in cache.holders(key, table):
        then = enumerate(cache.parts[holder].loads)
        shifts = tuple(numbers.get(load, number) - number for number, load in then)
        holders_by_shifts.setdefault(shifts if any(shifts) else (), []).append(holder)
    queries = [
        f"select * {_renumbering(table, list(shifts))} "
        f"from {parquet((cache.file(holder, table) for holder in holders), are_alike=True)}"
        for shifts, holders in holders_by_shifts.items()
    ]
    db.execute(f"create or replace view {table} as {' union all '.join(queries)}")


def _renumbering(table: str, shifts: list[int]) -> str:
    if not shifts or table not in _ADDRESSES:
        return ""
    columns = [f"renumbered({column}, {shifts}) as {column}" for column in _ADDRESSES[table]]
    if table == "history":
        address = f"address := renumbered(previous.address, {shifts})"
        columns.append(f"struct_update(previous, {address}) as previous")
    return f"replace ({', '.join(columns)})"
