"""The reserves that were booked before runoff, from inbox/booked*."""

import logging
from collections.abc import Collection, Iterable
from datetime import date

from runoff.models.core.periods import Calendar, day_before, month_of, parse_label
from runoff.warehouse.db import Connection, insert
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.formats.input_schemas import ONLY_LINE
from runoff.warehouse.rows import Row
from runoff.warehouse.staging.ingest import Load, placed_rows

log = logging.getLogger(__name__)


def register(
    db: Connection, loads: Iterable[Load], calendar: Calendar, lines: Collection[str], as_of: date
) -> None:
    """Create the table `booked_figures`, of the rows dated before `as_of`."""
    given = [row for load in loads if load.kind == "booked" for row in placed_rows(db, load)]
    rows = [_placed(row, calendar, lines) for row in given if row["valuation_date"] < as_of]
    if later := len(given) - len(rows):
        log.info("The %s booked figures dated %s or later are not used.", f"{later:,}", as_of)
    distinct = _without_repeats(rows)
    _require_no_overlap(distinct)
    db.execute("""create table booked_figures (
        line text, whole_line text, valuation_date date, origin text, origin_end date,
        paid double, reserve double)""")
    columns = ("line", "whole_line", "valuation_date", "origin", "origin_end", "paid", "reserve")
    insert(db, "booked_figures", [[row[name] for name in columns] for row in distinct])


def _placed(row: Row, calendar: Calendar, lines: Collection[str]) -> Row:
    """The row with its line of business, and its origin's months and standard label."""
    place, day = row["place"], row["valuation_date"]
    whole_line = row["line"]
    while whole_line and whole_line not in lines:
        whole_line = whole_line.rpartition("/")[0]
    if not whole_line and row["line"] == ONLY_LINE:
        raise InputError(
            f"{place} names no line. Add a column line, or map yours under [booked], as in "
            f'columns.line = "your name". {suggestion("", lines)}'
        )
    if not whole_line:
        raise InputError(
            f'{place}, line: no claim is in a line "{row["line"]}". '
            f"{suggestion(row['line'], lines)} Correct the name, or remove the line's rows."
        )
    if not calendar.is_end(day):
        raise InputError(
            f"{place}, valuation_date: {day} ends no period of {calendar.months} months, as "
            f"{calendar.end(calendar.period(day))} does. Correct the date, or remove its rows."
        )
    if (span := parse_label(row["origin"], calendar.year_end)) is None:
        raise InputError(
            f'{place}, origin: "{row["origin"]}" is not a period. Write it as 2021, 2021Q3 or '
            "2021-07."
        )
    start, months = span
    if start > month_of(day):
        raise InputError(
            f"{place}, origin: {row['origin']} starts after the valuation date, {day}. Correct one "
            "of the two, or remove the row: only accidents that have occurred are reserved."
        )
    periods = Calendar(months, calendar.year_end)
    origin_end = day_before(start + months)
    return row | {
        "whole_line": whole_line,
        "origin": periods.label(periods.period(origin_end)),
        "origin_end": origin_end,
        "months": range(start, start + months),
        "paid": float(row["paid"]),
        "reserve": float(row["reserve"]),
    }


def _without_repeats(rows: list[Row]) -> list[Row]:
    """A row may be repeated, as in a second file, and counts once."""
    distinct: dict[tuple[str, date, str], Row] = {}
    for row in rows:
        first = distinct.setdefault((row["line"], row["valuation_date"], row["origin"]), row)
        if (first["paid"], first["reserve"]) != (row["paid"], row["reserve"]):
            raise InputError(
                f"{first['place']} and {row['place']} both give the figures of {row['line']} for "
                f"{row['origin']} at {row['valuation_date']}. Keep one row for each line, "
                "valuation date and origin."
            )
    return [distinct[key] for key in sorted(distinct)]


def _require_no_overlap(rows: list[Row]) -> None:
    """Neither a year beside its quarters, nor a line beside its segments."""
    by_month: dict[tuple[str, date, int], Row] = {}
    by_name = {(row["line"], row["valuation_date"]): row for row in rows}
    for row in rows:
        name, day = row["line"], row["valuation_date"]
        others = [by_month.setdefault((name, day, month), row) for month in row["months"]]
        while name != row["whole_line"]:
            name = name.rpartition("/")[0]
            others.append(by_name.get((name, day), row))
        if other := next((other for other in others if other is not row), None):
            raise InputError(
                f"{other['place']} ({other['line']}, {other['origin']}) and {row['place']} "
                f"({row['line']}, {row['origin']}) overlap at {day}, and would be counted twice. "
                "Keep either the total or its parts."
            )
