"""What the first cells of a column look like. This serves to choose columns, not to read data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from runoff.models.core.arrays import Vector
from runoff.warehouse.formats.dates import TIME_OF_DAY, age, day, period, serial_number
from runoff.warehouse.formats.excel_scan import UNSAVED
from runoff.warehouse.questions import toml
from runoff.warehouse.readers.synonyms import Notions, mentions, notions, status_of

MOST_CODES = 30
"""A column with more values than this holds no statuses."""

_DATE = re.compile(
    r"(\d{1,4}[-/. ]+(\d{1,2}|[^\W\d]{3,}\.?)[-/. ]+\d{1,4}|\d{1,2}[^\W\d]{3}\d{2,4}"
    r"|[^\W\d]{3,}\.? \d{1,2}\w*,? \d{4}|\d{8}|[2-7]\d{4}([.,]\d+)?)([ T:].*)?"
)
_NUMBER = re.compile(
    r"[-\u2212(]?\D{0,4}?[-\u2212(]?(\d[\d.,'\u2019]*(e[-+]?\d+)?)\D{0,5}", re.IGNORECASE
)
_DECIMAL_COMMA = re.compile(r",(\d{1,2}|\d{4,})(?![\d.,])")


@dataclass(frozen=True, eq=False)
class ColumnSample:
    name: str
    cells: tuple[str, ...]

    @property
    def says(self) -> Notions:
        """The notions in the column's heading (see synonyms.py)."""
        return notions(self.name)

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def numbers(self) -> Vector:
        """The cells as numbers: zero for an empty cell, and NaN for text."""
        comma = any(_DECIMAL_COMMA.search(cell) for cell in self.filled)
        return np.array([_number(cell, comma) for cell in self.cells])

    @cached_property
    def is_date(self) -> bool:
        return _most([bool(_DATE.fullmatch(cell)) for cell in self.filled])

    @cached_property
    def is_periods(self) -> bool:
        """Whether it holds periods such as 2021 or 2021Q3, which may stand in place of dates."""
        return not self.is_date and _most([period(cell) is not None for cell in self.filled])

    @property
    def is_years(self) -> bool:
        return self.is_periods and self.is_number and bool(np.nanmax(self.numbers) < 2200)

    @property
    def is_dated(self) -> bool:
        return self.is_date or self.is_periods

    @cached_property
    def is_month_ends(self) -> bool:
        return self.is_periods or (self.is_date and all(map(_is_late_in_month, set(self.filled))))

    @cached_property
    def is_period_edges(self) -> bool:
        """Whether its dates all start, or all end, months."""
        days = (day(re.sub(TIME_OF_DAY, "", cell)) for cell in set(self.filled))
        are_firsts = all(any(d and d.day == 1 for d in (read.dmy, read.mdy)) for read in days)
        return self.is_month_ends or are_firsts

    @property
    def is_whole(self) -> bool:
        return self.is_number and not np.nansum(self.numbers % 1)

    @property
    def is_number(self) -> bool:
        """Whether most cells are numbers. An unsaved formula counts, so a close reports it."""
        is_finite = zip(self.cells, np.isfinite(self.numbers).tolist(), strict=True)
        return bool(self.filled) and _most(
            [finite or cell == UNSAVED for cell, finite in is_finite]
        )

    def could_be(self, standard: str) -> bool:
        """Whether the cells suit that standard column, whatever the heading says."""
        is_full = len(self.filled) >= 0.8 * len(self.cells)
        distinct = set(self.filled)
        if standard.endswith("_date"):
            return self.is_dated and (is_full or standard == "transaction_date")
        if standard == "status":
            is_known = any(map(status_of, distinct))
            return 0 < len(distinct) <= MOST_CODES and (is_known or "state" not in self.says)
        if standard == "line":
            return is_full and len(distinct) <= max(len(self.cells) / 3, 3)
        if standard == "claim_id":
            return is_full and (len(distinct) > 1 or len(self.cells) < 100)
        if standard == "origin":
            return self.is_dated or _most([serial_number(cell) is not None for cell in self.filled])
        if standard == "age":
            return self.is_dated or _most([age(cell) is not None for cell in self.filled])
        if standard == "claims":  # A loss run's column of ones does not make it grouped.
            return self.is_number and bool((self.numbers > 1).any())
        return self.is_number


def columns_of(header: Sequence[str], rows: Sequence[Sequence[str | None]]) -> list[ColumnSample]:
    cells = [[(cell or "").strip() for cell in row] + [""] * len(header) for row in rows]
    cells = [row for row in cells if any(row)]
    return [ColumnSample(name, tuple(row[i] for row in cells)) for i, name in enumerate(header)]


def mixed_kinds_problem(amount: ColumnSample, columns: Sequence[ColumnSample]) -> str | None:
    """A message if another column marks some rows of `amount` as reserves or recoveries."""
    other_kinds = {"reserve", "recovery", "subrogation", "salvage"}
    for column in columns:
        if column is amount or len(set(column.filled)) > MOST_CODES or "status" in column.says:
            continue
        codes = {code for code, n in zip(column.cells, amount.numbers, strict=True) if n > 0}
        other_codes = [
            code for code in sorted(codes) if mentions(code) & other_kinds and not status_of(code)
        ]
        if other_codes:
            return (
                f"{toml(amount.name)} is not only payments: {toml(column.name)} has rows of "
                f"{', '.join(map(toml, other_codes))}. In the file, give payments, recoveries "
                "and changes of the estimate a column each. Map them as payment, recoveries and "
                "case_change."
            )
    return None


def _most(flags: Sequence[bool]) -> bool:
    """Whether at least 70% are true. A few bad cells are left for the close to report."""
    return bool(flags) and sum(flags) >= 0.7 * len(flags)


def _is_late_in_month(cell: str) -> bool:
    parts = re.findall(r"\d+", re.split(r"[ T:]\d+:", cell)[0]) or ["0"]
    if len(parts[0]) == 5:  # Excel's serial number
        days = [str((date(1899, 12, 30) + timedelta(int(parts[0]))).day)]
    elif len(parts[0]) == 8:
        days = [parts[0][-2:], parts[0][:2]]
    else:
        days = parts[-1:] if len(parts[0]) == 4 else parts[:-1]
    return any(number in ("25", "26", "27", "28", "29", "30", "31") for number in days)


def _number(cell: str, decimal_comma: bool) -> float:
    text = re.sub(r"\s", "", cell)
    if not text.strip("-.$£€"):
        return 0.0
    if not (match := _NUMBER.fullmatch(text)):
        return np.nan
    digits = re.sub(r"[.'\u2019]" if decimal_comma else r"[,'\u2019]", "", match[1]).replace(
        ",", "."
    )
    try:
        value = float(digits)
    except ValueError:
        return np.nan
    is_negative = re.search(r"[-\u2212(]", text.replace(match[1], ""))
    return np.nan if value > 1e18 else -value if is_negative else value
