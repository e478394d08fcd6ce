"""Exposure and premium by line and period, from origins that may be longer or shorter."""

from collections import defaultdict
from typing import Any

from runoff.models.core.periods import Calendar, parse_label
from runoff.warehouse.db import Connection
from runoff.warehouse.errors import InputError
from runoff.warehouse.staging.ingest import Load, placed_rows

COLUMNS = ("exposure", "premium", "unexpired")


def by_period(db: Connection, loads: list[Load], calendar: Calendar) -> list[dict[str, Any]]:
    """A row per line and period. An origin's volume is spread evenly over its months.

    A volume is null unless every month of the period has one. Unexpired risk is a balance, and is
    not spread: a period has that of its last month.
    """
    monthly: dict[tuple[str, str, int], tuple[float, str]] = {}
    for load in loads:
        for row in placed_rows(db, load):
            place = row["place"]
            span = parse_label(row["origin"], calendar.year_end)
            if span is None:
                raise InputError(
                    f'{place}, origin: "{row["origin"]}" is not a period. '
                    "Write it as 2021, 2021Q3 or 2021-07."
                )
            start, months = span
            for volume in (name for name in COLUMNS if row[name] is not None):
                for month in range(start, start + months):
                    entry = (row[volume] / (1 if volume == "unexpired" else months), place)
                    earlier = monthly.setdefault((row["line"], volume, month), entry)
                    if earlier is not entry:
                        raise InputError(
                            f"{earlier[1]} and {place} both give the {volume} of {row['line']} "
                            f"in {row['origin']}. Keep one row for each line and origin."
                        )
    parts: dict[tuple[str, int], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for (line, volume, month), (value, _) in sorted(monthly.items()):
        parts[line, (month - calendar.offset) // calendar.months][volume].append(value)
    return [
        {"line": line, "period": period}
        | {
            name: sum(volumes[name]) if len(volumes[name]) == calendar.months else None
            for name in COLUMNS
        }
        | {"unexpired": monthly.get((line, "unexpired", calendar.start(period + 1) - 1), [None])[0]}
        for (line, period), volumes in parts.items()
    ]
