"""The calendar. A month is counted as 12 * year + month - 1, and a period by its first month."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import numpy as np

PERIOD_LENGTHS = (1, 3, 4, 6, 12)
_LETTERS = {3: "Q", 4: "T", 6: "H"}
_LABEL = re.compile(r"(?:FY)?(\d{4})(?:[ -]?([QTH])(\d)|-(\d\d))?", re.IGNORECASE)


def month_of(day: date) -> int:
    return 12 * day.year + day.month - 1


def first_day(month: int) -> date:
    return date(month // 12, month % 12 + 1, 1)


@cache
def day_before(month: int) -> date:
    return first_day(month) - timedelta(days=1)


@dataclass(frozen=True)
class Calendar:
    """Periods of `months` months, in years that end with the month `year_end`."""

    months: int = 3
    year_end: int = 12

    @property
    def offset(self) -> int:
        """Months from January to the start of a year."""
        return self.year_end % 12

    @property
    def periods_a_year(self) -> int:
        return 12 // self.months

    def period(self, day: date) -> int:
        return (month_of(day) - self.offset) // self.months

    def start(self, period: int) -> int:
        """The period's first month."""
        return period * self.months + self.offset

    def end(self, period: int) -> date:
        """The period's last day."""
        return day_before(self.start(period + 1))

    def is_end(self, day: date) -> bool:
        return self.end(self.period(day)) == day

    def label(self, period: int) -> str:
        """2021, 2021H1, 2021T2, 2021Q3 or 2021-07. FY2021 is a year that ends in 2021."""
        if self.months == 1:
            return first_day(self.start(period)).strftime("%Y-%m")
        year, part = divmod(period, self.periods_a_year)
        name = f"FY{year + 1}" if self.offset else str(year)
        return name if self.months == 12 else f"{name}{_LETTERS[self.months]}{part + 1}"


def parse_label(label: str, year_end: int = 12) -> tuple[int, int] | None:
    """The first month and the length of the period that a label names, if it names one."""
    match = _LABEL.fullmatch(label.strip())
    if match is None:
        return None
    year, letter, part, month = match.groups()
    if month:
        return (12 * int(year) + int(month) - 1, 1) if 1 <= int(month) <= 12 else None
    start = 12 * int(year) + year_end - 12
    if not letter:
        return start, 12
    months = next(
        length for length, period_letter in _LETTERS.items() if period_letter == letter.upper()
    )
    return (start + (int(part) - 1) * months, months) if 1 <= int(part) <= 12 // months else None


def parse_span(text: str, year_end: int = 12) -> range:
    """The months of a period, of a date's month, or of a range of either with an open end."""

    def months(part: str) -> range:
        dated = re.fullmatch(r"(\d{4}-\d\d)-\d\d", part)
        period = parse_label(dated[1] if dated else part, year_end)
        if period is None:
            raise ValueError(
                f'"{text}" is not a period. Write it as "2021", "2021Q3" or "2021-07", and a range '
                'as "2019..2021" or "2024..".'
            )
        start, length = period
        return range(start, start + length)

    first, dots, last = (part.strip() for part in text.partition(".."))
    if not dots:
        return months(first)
    span = range(months(first).start if first else 0, months(last).stop if last else 12 * 10_000)
    if not span:
        raise ValueError(f'"{text}" ends before it starts. Put the earlier period first.')
    return span


def span_between(first: int, stop: int, year_end: int = 12) -> str:
    """The span of the months from `first` up to `stop`, in years, quarters or months."""
    for months in (12, 3, 1):
        calendar = Calendar(months, year_end)
        if (first - calendar.offset) % months == 0 == (stop - first) % months:
            break
    ends = (calendar.period(first_day(month)) for month in (first, stop - 1))
    return "..".join(dict.fromkeys(map(calendar.label, ends)))


def is_as_good_as(day: date, end: date) -> bool:
    """Whether `day` can stand for the period end `end`: at most two weekdays are missing.

    Those two may be holidays, as at Easter.
    """
    return day >= end or bool(np.busday_count(day + timedelta(1), end + timedelta(1)) <= 2)
