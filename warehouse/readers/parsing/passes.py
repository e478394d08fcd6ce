"""Profiles and parses a table in one pass, or in two if its first rows were misleading.

The whole column decides how its dates and decimal marks are read, so that the order of the rows
cannot. The first batch nearly always points the same way, and so the rows are parsed by its
evidence while the rest is gathered. If the whole then says otherwise, they are parsed again.
"""

from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from runoff.warehouse.db import threads
from runoff.warehouse.readers.parsing.profile import Profile, Rows
from runoff.warehouse.readers.parsing.records import Records
from runoff.warehouse.readers.parsing.writer import Contents, LoadWriter


def write(
    profile: Profile,
    optional: set[str],
    target: Path,
    metadata: Callable[[Records, Contents], Mapping[str, str]],
) -> None:
    """Fill the `profile`, and write its table to `target`. `optional` columns may have blanks."""
    with closing(LoadWriter(profile.matched, target)) as writer:
        tentative = _first_pass(profile, optional, writer)
        profile.signs()  # Mixed currencies are refused before any cell is.
        records = Records(profile, optional)
        if tentative and tentative.formats == records.formats:
            tentative.conclude()
            writer.finish(metadata(tentative, writer.contents))
            return
    with closing(LoadWriter(profile.matched, target)) as writer, closing(_rows(profile)) as batches:
        for rows in batches:
            records.add(rows, writer)
            if records.has_stopped:
                break
        records.conclude()
        writer.finish(metadata(records, writer.contents))


def _first_pass(profile: Profile, optional: set[str], writer: LoadWriter) -> Records | None:
    records = None
    with closing(_rows(profile)) as batches:
        for rows in batches:
            if not profile.is_hopeless:
                profile.add(rows)
            records = records or Records(profile, optional)
            if not records.has_stopped:
                records.add(rows, writer)
            if records.has_stopped and profile.is_hopeless:
                break
    return records


def _rows(profile: Profile) -> Generator[Rows]:
    """The table's batches in order, prepared on other threads, with only a few in memory."""
    pieces = profile.matched.table.pieces(profile.matched.header, profile.wanted)
    pending: deque[Future[list[Rows]]] = deque()
    with closing(pieces), ThreadPoolExecutor(threads()) as pool:
        for piece in pieces:
            pending.append(pool.submit(profile.prepared, piece))
            if len(pending) > threads():
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
