"""DuckDB, set up so that it downloads nothing and takes users' text as text."""

import errno
import glob
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import Any
from uuid import uuid4

import duckdb
import pyarrow as pa

from runoff.warehouse.errors import InputError

type Connection = duckdb.DuckDBPyConnection

MEMORY_LIMIT = "800MB"
MOST_THREADS = 4
"""Each thread needs buffers of its own, which cannot overflow to disk."""

BRIEF_SECONDS = 1
"""An engine that has worked for longer than this is ended, to give back its memory."""

_engines: dict[Path | None, Connection] = {}
_idle: dict[tuple[int, bool], Connection] = {}
"""By process, since a forked one cannot use its parent's, and by whether the engine can spill."""


def threads() -> int:
    return min(os.cpu_count() or 1, MOST_THREADS)


@contextmanager
def connect(spill: Path | None = None, file: Path | None = None) -> Iterator[Connection]:
    """A database in memory or in `file`, which overflows into the folder `spill` if it has one."""
    with _disk_errors(), _session(spill) as db, _overflows(db):
        if file is not None:  # It is scratch, which nothing reads after a crash, so needs no log.
            db.execute(
                f"attach if not exists {literal(file)} as work (recovery_mode no_wal_writes)"
            )
            db.execute("use work")
        db.execute("set enable_progress_bar = false; set timezone = 'UTC'")
        yield db
        if file is not None and spill not in _engines:
            _write_file(db)


@contextmanager
def one_engine(spill: Path) -> Iterator[None]:
    """Within this, the connections with this `spill` share an engine, its memory and its `file`.

    To start an engine and open the file takes longer than the queries of a small step.
    """
    with _disk_errors(), _engine(spill) as _engines[spill]:
        try:
            yield
            _write_file(_engines[spill])
        finally:
            del _engines[spill]


def _write_file(db: Connection) -> None:
    """Closing would write it too, but keep quiet about a full disk."""
    if records(db, "from duckdb_databases() where database_name = 'work'"):
        db.execute("checkpoint work")


@contextmanager
def _session(spill: Path | None) -> Iterator[Connection]:
    """A connection to an empty database of its own. Threads may each have one."""
    if spill not in _engines:
        with _engine(spill) as db:
            yield db
        return
    engine, name = _engines[spill], f"session_{uuid4().hex}"
    with engine.cursor() as keeper:
        keeper.execute(f"attach ':memory:' as {name}")
        with engine.cursor() as db:
            db.execute(f"use {name}")
            yield db
        keeper.execute(f"detach {name}")


@contextmanager
def _engine(spill: Path | None) -> Iterator[Connection]:
    """An empty engine. After brief work it is kept for the next, as a start takes 25 ms."""
    kind, started = (os.getpid(), spill is not None), time.process_time()
    engine, is_sound = _idle.pop(kind, None) or _start(spill is not None), False
    try:
        with engine.cursor() as db:
            db.execute(f"set temp_directory = {literal(spill / 'spill' if spill else '')}")
            yield db
        is_sound = True
    except InputError:
        is_sound = True
        raise
    finally:
        is_kept = is_sound and time.process_time() - started < BRIEF_SECONDS and _emptied(engine)
        if not is_kept or _idle.setdefault(kind, engine) is not engine:
            engine.close()


def _emptied(engine: Connection) -> bool:
    """Drop its databases and let go of its files. That fails if it has spilled."""
    try:
        names = engine.execute("select database_name from duckdb_databases() where not internal")
        detach = "".join(f"detach {identifier(name)};" for (name,) in names.fetchall())
        engine.execute(
            f"""set temp_directory = ''; attach ':memory:' as passing; use passing; {detach}
            attach ':memory:' as memory; use memory; detach passing"""
        )
    except duckdb.Error:
        return False
    return True


def _start(can_spill: bool) -> Connection:
    config: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
        "enable_external_file_cache": False,
    }
    if can_spill:
        config |= {
            "memory_limit": MEMORY_LIMIT,
            "block_allocator_memory": MEMORY_LIMIT,  # Freed blocks are used again.
            "threads": threads(),
            "force_compression": "uncompressed",  # The tables last for one close.
        }
    return duckdb.connect(config=config)


@contextmanager
def _disk_errors() -> Iterator[None]:
    """Raise DuckDB's failures to read or write, and its Ctrl+C, as Python raises its own."""
    try:
        yield
    except duckdb.Error as error:
        if match := re.search(r'Could not \w+ file \\?"(.+?)\\?": ([^"\n]+)', str(error)):
            if match[2] == os.strerror(errno.ENOSPC):
                raise OSError(errno.ENOSPC, match[2], match[1]) from error
            raise OSError(f"{match[2]}: {match[1]}") from error
        if isinstance(error, duckdb.IOException) or "max_temp_directory_size" in str(error):
            raise OSError(_first_line(error)) from error
        raise
    except RuntimeError as error:
        if str(error) == "Query interrupted":
            raise KeyboardInterrupt from None
        raise


@contextmanager
def _overflows(db: Connection) -> Iterator[None]:
    """Sums are exact, and so have a limit. Name the claim that went past it, if there is one."""
    try:
        yield
    except (duckdb.ConversionException, duckdb.OutOfRangeException) as error:
        if not re.search("Overflow|out of range|Could not cast value .* to DECIMAL", str(error)):
            raise
        largest = []
        with suppress(duckdb.CatalogException):
            largest = records(db, script(__package__, "largest"))
        if largest:
            problem = (
                '{place}: in the line "{line}", the figures of {subject} are too large.'.format_map(
                    largest[0]
                )
            )
        elif "DECIMAL" in str(error):
            problem = (
                f"An amount in the inbox or in runoff.toml is too large ({_first_line(error)})."
            )
        else:
            raise
        raise InputError(
            f"{problem} To be added up exactly, a claim or a cohort must stay below 1e14, and a "
            "sum of squared amounts below 1e30. Correct the figure if it is wrong, or else give "
            "all amounts in thousands or millions."
        ) from error


def _first_line(error: duckdb.Error) -> str:
    return str(error).splitlines()[0].rstrip(".")


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def exact_path(path: Path) -> str:
    """A path as DuckDB's readers need it, which would take [, ? and * for a pattern."""
    return literal(glob.escape(str(path.absolute())))


def parquet(paths: Path | Iterable[Path], are_alike: bool = False) -> str:
    """A table expression that reads these files and no others.

    Unless their columns `are_alike`, every query first opens them all to unite those.
    """
    listed = ", ".join(map(exact_path, [paths] if isinstance(paths, Path) else paths))
    return f"read_parquet([{listed}], hive_partitioning = false, union_by_name = {not are_alike})"


def script(package: str, name: str) -> str:
    return files(package).joinpath("sql", f"{name}.sql").read_text(encoding="utf-8")


def write(db: Connection, query: str, path: Path, *options: str) -> None:
    listed = ", ".join(["format parquet", "use_tmp_file false", *options])
    db.execute(f"copy ({query}) to {literal(path.absolute())} ({listed})")


def records(db: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    result = db.execute(query, parameters)  # `db.sql` would bind the query twice.
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def create(db: Connection, name: str, rows: pa.Table) -> None:
    db.from_arrow(rows).create(name)


def insert(db: Connection, table: str, rows: Sequence[Sequence[object]]) -> None:
    if rows:
        columns = {
            f"c{index}": list(column) for index, column in enumerate(zip(*rows, strict=True))
        }
        db.from_arrow(pa.table(columns)).insert_into(table)


def constant(db: Connection, name: str, value: bool | float | date) -> None:
    """Define `name()` for the SQL scripts."""
    sql = f"date '{value}'" if isinstance(value, date) else str(value)
    db.execute(f"create macro {name}() as {sql}")
