"""Exposure and premium by line and period, from origins that may be longer or shorter."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from itertools import chain
from typing import Any

from runoff.models.core.periods import Calendar, parse_label
from runoff.warehouse.db import Connection
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.options import CURRENCY_COLUMN, dimension_column
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.rows import sums
from runoff.warehouse.segments import ANY, EVENT, PARTS, UNKNOWN, Segment, Segments
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.ingest import Load, placed_rows

COLUMNS = ("exposure", "premium", "unexpired")


type _Book = tuple[str, tuple[tuple[str, str], ...]]
"""The column `line` of a row, and its value of each dimension."""
type Rows = list[dict[str, Any]]


def by_period(
    db: Connection,
    loads: list[Load],
    calendar: Calendar,
    dimensions: Sequence[str] = (),
    currencies: Currencies | None = None,
    as_of: date = date.max,
) -> Rows:
    """A row per line, `values` of those `dimensions` that the file has, and period.

    An origin's volume is spread evenly over its months.

    A volume is null unless every month of the period has one. Unexpired risk is a balance, and is
    not spread: a period has that of its last month.
    """
    monthly: dict[tuple[_Book, str, int], tuple[float, str]] = {}
    for load in loads:
        columns, rows = describe(load.path).columns, placed_rows(db, load)
        if currencies:
            rows = list(map(_converted, currencies.rows(db, load, as_of)))
            columns += [CURRENCY_COLUMN] if currencies.loads[load.key].is_stated else []
        stated = [name for name in dimensions if dimension_column(name) in columns]
        for row in rows:
            place = row["place"]
            span = parse_label(row["origin"], calendar.year_end)
            if span is None:
                raise InputError(
                    f'{place}, origin: "{row["origin"]}" is not a period. '
                    "Write it as 2021, 2021Q3 or 2021-07."
                )
            start, months = span
            book = (row["line"], tuple((d, row[dimension_column(d)] or UNKNOWN) for d in stated))
            for volume in (name for name in COLUMNS if row[name] is not None):
                for month in range(start, start + months):
                    entry = (row[volume] / (1 if volume == "unexpired" else months), place)
                    earlier = monthly.setdefault((book, volume, month), entry)
                    if earlier is not entry:
                        raise InputError(
                            f"{earlier[1]} and {place} both give the {volume} of {row['line']} "
                            f"in {row['origin']}. Keep one row for each line and origin."
                        )
    parts: dict[tuple[_Book, int], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for (book, volume, month), (value, _) in sorted(monthly.items()):
        parts[book, (month - calendar.offset) // calendar.months][volume].append(value)
    return [
        {"line": book[0], "values": dict(book[1]), "period": period}
        | {
            name: sum(volumes[name]) if len(volumes[name]) == calendar.months else None
            for name in COLUMNS
        }
        | {"unexpired": monthly.get((book, "unexpired", calendar.start(period + 1) - 1), [None])[0]}
        for (book, period), volumes in parts.items()
    ]


def _converted(row: dict[str, Any]) -> dict[str, Any]:
    """Premium at the closing rate, and unexpired risk where that is premium. Not exposure."""
    money = ["premium"] + (["unexpired"] if row["exposure"] is None else [])
    return row | {name: row["rate"] and row[name] * row["rate"] for name in money if row[name]}


def of_lines(rows: Rows, lines: Collection[str], segments: Segments) -> Rows:
    """A row per line or segment, and period: the sum of those `rows` that are its own.

    Each amount, layer and event gets the whole. A segment has none if the file lacks another of its
    dimensions, unless the column `line` names its branch.
    """
    books: dict[_Book, Rows] = defaultdict(list)
    for row in rows:
        books[row["line"], tuple(row["values"].items())].append(row)
    summed = []
    for line in sorted(lines):
        own = [of_book for book, of_book in books.items() if book[0] == line]
        if line in segments:
            own = _of_segment(books, segments[line])
        if len({tuple(of_book[0]["values"]) for of_book in own}) > 1:
            raise InputError(
                f"The exposure files give {line} by different dimensions, so it could count twice. "
                "Give them all the same columns."
            )
        periods: dict[int, Rows] = defaultdict(list)
        for row in chain.from_iterable(own):
            periods[row["period"]].append(row)
        summed += [
            {"line": line, "period": period} | sums(parts, COLUMNS)
            for period, parts in periods.items()
        ]
    return summed


def without_claims(rows: Rows, segments: Segments) -> set[str]:
    """The branches of split lines that have a premium or exposure in `rows`, and no segment."""
    splits = {segment.line: segment.values.keys() for segment in segments.values()}
    named = {
        "/".join([row["line"], *(row["values"].get(name, ANY) for name in splits[row["line"]])])
        for row in rows
        if row["line"] in splits and (row["premium"] or row["exposure"])
    }
    return named - {name for segment in segments.values() for name in segment.branches}


def _of_segment(books: Mapping[_Book, Rows], segment: Segment) -> list[Rows]:
    """The books under the narrowest of the segment's branches that has any of its own."""
    for branch, fixed in reversed(segment.branches.items()):
        wanted = {d: v for d, v in segment.values.items() if d not in (*PARTS, EVENT, *fixed)}
        if own := [
            of_book
            for (name, values), of_book in books.items()
            if name == branch and wanted.items() <= set(values)
        ]:
            return own
    return []
