"""Tables with a column for each age: triangles, and claims with a row for each."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import dates
from runoff.warehouse.formats.input_schemas import AMOUNTS, CLAIM_COUNTS, TRIANGLE, Layout
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.formats.sources import Batch, Header, Table
from runoff.warehouse.readers.columns import MatchedTable, key, mapped_names

_VOLUMES = ("exposure", "premium")
NUMBER = "{n}"
"""Stands for the development period in a mapped name, as in Pay{n}."""


def age_columns(names: Collection[str], year_end: int = 12) -> dict[int, str]:
    """By position, age_12 for a heading that is an age, and at_<month> for a valuation date."""
    ages = {i: f"age_{age}" for i, name in enumerate(names) if (age := dates.age(name)) is not None}
    ends = {i: dates.month_after(name, year_end) for i, name in enumerate(names) if i not in ages}
    dated = {i: f"at_{month}" for i, month in ends.items() if month}
    return dated if len(dated) > max(len(ages), 1) else ages


def first_run(columns: dict[int, str]) -> dict[int, str]:
    """The age columns of the first table, where others beside it start at the same age."""
    first, *later = columns or [0]
    restart = next(
        (i for i in later if columns[i] == columns[first] and i - 1 not in columns), None
    )
    return {i: name for i, name in columns.items() if restart is None or i < restart}


def is_origin(cell: str) -> bool:
    return dates.is_dated(cell) or dates.serial_number(cell) is not None


def as_wide(long: MatchedTable) -> MatchedTable:
    """The table as a triangle with a column for each age, if it is one."""
    header = long.header
    ages = first_run(age_columns(header.names, long.options.year_end or 12))
    figures = (*AMOUNTS, "amount", *CLAIM_COUNTS)
    columns = {c: at for c, at in long.columns.items() if c not in figures}
    columns.pop("valuation_date", None)
    is_free = "origin" not in columns and "origin" not in long.options.columns
    if is_free and len(ages) > 1 and _has_origins_before(header, ages):
        columns["origin"] = [min(ages) - 1]
    if not ages or "origin" not in columns:
        return long
    kinds = {name: TRIANGLE.kinds[name] for name in ("line", "origin", "measure", *_VOLUMES)}
    for index, name in ages.items():
        if name in kinds:
            raise InputError(
                f'{long.table.name} has two columns of age "{header.names[index]}". Remove one.'
            )
        kinds[name], columns[name] = "number", [index]
    return replace(long, layout=Layout(None, kinds, (("origin",),)), columns=columns)


def _has_origins_before(header: Header, ages: dict[int, str]) -> bool:
    """Whether the row is a header whose corner has no known name, and not a row of amounts."""
    if (corner := min(ages) - 1) < 0:
        return False
    steps = [int(name.partition("_")[2]) for name in ages.values()]
    below = header.cells(corner)[:2]
    if not below or not all(map(is_origin, below)) or steps != sorted(set(steps)):
        return False
    if any(is_origin(name.strip()) for name in header.names[: corner + 1]):
        return False
    is_even = len(set(np.diff(steps))) == 1
    return steps[0] <= 24 or (steps[0] > 1900 and is_even)


def require_only_ages(matched: MatchedTable, leave_out: Callable[[str], None]) -> None:
    """Refuse, or report, each column of figures among the ages that would not be read."""
    names, table = matched.header.names, matched.table.name
    used = {index for places in matched.columns.values() for index in places}
    for index, name in enumerate(names):
        if name.strip()[:1].isdecimal() and index not in used:
            raise InputError(f'{table}: the column "{name}" is not an age. Give it as a number.')
    last = max(at[0] for name, at in matched.columns.items() if name.startswith(("age_", "at_")))
    for index in range(matched.columns["origin"][0], min(last + 2, len(names))):
        if index not in used and (below := matched.header.cells(index)):
            if not names[index].strip() and any(sign.isdigit() for sign in below[0]):
                raise InputError(
                    f"{table}: column {index + 1} has figures but no heading. Give it its age, "
                    "or remove it."
                )
            leave_out(f'{table}: "{names[index]}" is not an age, and is not read.')


@dataclass(frozen=True, kw_only=True)
class Lengthened(Table):
    """A table with a row per claim, read as one with a row per claim and development period."""

    wide: Table
    wide_header: Header
    periods: tuple[int, ...]
    sources: tuple[tuple[int | None, ...], ...]
    """`sources[column][period]` is a cell's position in the wide row; `development` has none."""

    @property
    def day_zero(self) -> date:
        return self.wide.day_zero

    def row_number(self, header: Header, index: int) -> int:
        return self.wide.row_number(self.wide_header, index // len(self.periods))

    def batches(self, header: Header, wanted: Collection[int]) -> Iterator[Batch]:
        read = [self.sources[index] for index in wanted if index < len(self.sources)]
        needed = sorted({place for places in read for place in places if place is not None})
        count = len(self.periods)
        for batch in self.wide.batches(self.wide_header, needed):
            rows = len(batch.columns[0])
            blank = pa.repeat("", rows)
            order = (np.arange(rows)[:, None] + rows * np.arange(count)).ravel()
            is_blank = pc.equal(pc.binary_join_element_wise(*batch.columns, ""), "")
            parts = [
                [blank if place is None else batch.columns[place] for place in places]
                for places in self.sources
            ]
            parts.append([pc.if_else(is_blank, "", str(period)) for period in self.periods])
            columns = [pa.concat_arrays(part).take(order) for part in parts]
            extra = len(header.names) - len(self.wide_header.names)
            widths = {count * row: width + extra for row, width in batch.widths.items()}
            yield Batch(columns, widths, batch.is_guessed)


def lengthened(table: Table, header: Header, options: ReadOptions) -> tuple[Table, Header]:
    """The table in long form if names such as Pay{n} are mapped and present; else unchanged."""
    names = (name for column in options.columns for name in mapped_names(column, options))
    series = {name: _series(name, header) for name in names if NUMBER in name}
    if not series or not all(series.values()):
        return table, header
    periods = tuple(sorted({period for places in series.values() for period in places}))
    taken = {place for places in series.values() for place in places.values()}
    fixed = [place for place in range(len(header.names)) if place not in taken]
    sources = [(place,) * len(periods) for place in fixed]
    by_period = [tuple(map(places.get, periods)) for places in series.values()]
    long = Lengthened(
        table.path,
        table.name,
        table.encoding,
        table.sheet,
        wide=table,
        wide_header=header,
        periods=periods,
        sources=(*sources, *by_period),
    )
    headings = (*(header.names[place] for place in fixed), *series, "development")
    rows = takewhile(lambda row: len(row) > max(fixed, default=0), header.sample)
    sample = [[row[place] for place in fixed] for row in rows]
    return long, replace(header, names=headings, sample=sample, delimiter="")


def _series(pattern: str, header: Header) -> dict[int, int]:
    """The position of each development period's column."""
    wanted = re.compile(r"(\d{1,4})".join(map(re.escape, key(pattern).split(NUMBER, 1))))
    matches = (wanted.fullmatch(key(name)) for name in header.names)
    return {int(match[1]): place for place, match in enumerate(matches) if match}
