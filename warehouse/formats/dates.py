"""Dates, periods and ages as people and spreadsheets write them."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from math import gcd
from typing import Literal

from runoff.models.core.periods import PERIOD_LENGTHS, Calendar, month_of, parse_label
from runoff.warehouse.formats.input_schemas import EARLIEST, LATEST
from runoff.warehouse.formats.origin_names import without_basis

type DateOrder = Literal["dmy", "mdy"]

TIME_OF_DAY = r"(?i)(,? +|T|:)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? *([ap]m)? *(Z|UTC|[-+]\d\d:?\d*)?$"
DAY_ZERO = date(1899, 12, 30)
_SERIALS = range(25_569, 73_051)
"""Excel's days of 1970 to 2099. SAS and Stata count from 1960, and so stay below."""
_NAMES = (
    "january januar janvier januari enero jänner",
    "february februar février februari febrero",
    "march märz mrz mars maart mrt marts marzo",
    "april avril abril",
    "may mai mei maj mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août augustus augusti agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember desember décembre diciembre",
)
_AGE_WORDS = "age|development|dev|lag|period|months?|quarter|qtr|year|yr|dy|dq|[dmqvxy]"
_WEEKDAY = r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b"


@dataclass(frozen=True)
class Day:
    """The date that a text means with the day first, and with the month first."""

    dmy: date | None = None
    mdy: date | None = None
    style: str | None = None
    """The separator, where day and month could be swapped; "yy" is added for a two-digit year."""

    def under(self, order: DateOrder | None) -> date | None:
        """The date in that order. Without an order, it is None unless both readings agree."""
        if order is None:
            return self.dmy if self.dmy == self.mdy else None
        return self.dmy if order == "dmy" else self.mdy


def month_named(word: str) -> int | None:
    months = [
        month
        for month, names in enumerate(_NAMES, start=1)
        if any(name.startswith(word.lower()) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(word) > 2 else None


@lru_cache(1 << 17)
def day(text: str, day_zero: date = DAY_ZERO) -> Day:
    """Parse a date that has no time of day. A serial number counts from `day_zero`."""
    if len(text) > 40:
        return Day()
    if parts := re.fullmatch(r"(\d{5})(?:[.,]\d+(?:e0)?)?", text):
        serial = int(parts[1])
        return _certain(day_zero + timedelta(serial) if serial in _SERIALS else None)
    parts = re.fullmatch(r"(\d{4})([-/. ])(\d\d?)\2(\d\d?)", text) or re.fullmatch(
        r"(\d{4})()(0\d|1[012])(\d\d)(?:\.0|T?\d{6})?", text
    )
    if parts:
        return _certain(_date(parts[1], parts[3], parts[4]))
    parts = re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text) or re.fullmatch(
        r"(\d\d?)()(\d\d)(\d{4})", text
    )
    if parts:
        first, style, second, year = parts.groups()
        style = (style or "compact") + ("yy" if len(year) == 2 else "")
        return Day(_date(year, second, first), _date(year, first, second), style)
    bare = re.sub(rf"{_WEEKDAY}|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", "", text.lower())
    words, numbers = re.findall(r"[^\W\d]+", bare), re.findall(r"\d+", bare)
    if len(words) == 1 and len(numbers) == 2 and (month := month_named(words[0])):
        year, number = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _certain(_date(year, month, number))
    return Day()


def _certain(value: date | None) -> Day:
    return Day(value, value)


def _year(text: str) -> int:
    """A two-digit year lies in 1950 to 2049."""
    year = int(text)
    if len(text) != 2:
        return year
    return year + (2000 if year < 50 else 1900)


def _date(year: str, month: str | int, number: str) -> date | None:
    try:
        value = date(_year(year), int(month), int(number))
    except (ValueError, OverflowError):
        return None
    return value if EARLIEST <= value.isoformat() <= LATEST else None


def period(text: str) -> str | None:
    """The standard label of a period, such as 2021Q3 for "Q3 2021"; None if the text is none."""
    text = re.sub(r"(?<=^\d{4})[.,]0+$", "", without_basis(text).upper())
    text = re.sub(r"^([12])[,.'\s](\d{3})(?:[.,]0+)?$", r"\1\2", text)  # Formatted as an amount.
    text, gap = re.sub(r"^FY (?=\d)", "FY", text), r"[-_/. ]*"
    if parts := re.fullmatch(rf"([QTH]\d|\dQ){gap}'?(\d{{4}}|\d\d)", text):
        text = f"{_year(parts[2])}{''.join(sorted(parts[1], reverse=True))}"
    elif parts := re.fullmatch(rf"((?:FY)?\d{{4}}){gap}([QTH]\d)", text):
        text = parts[1] + parts[2]
    elif parts := re.fullmatch(r"(\d{4})(?:[-_/. ]?M?(\d\d)|[-/M](\d))", text):
        text = f"{parts[1]}-{parts[2] or parts[3]:0>2}"
    elif parts := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        text = f"{parts[2]}-{parts[1]:0>2}"
    elif parts := re.fullmatch(rf"([^\W\d]+){gap}(\d{{4}}|\d\d)", text):
        text = f"{_year(parts[2])}-{month:02}" if (month := month_named(parts[1])) else text
    elif parts := re.fullmatch(rf"(\d{{4}}){gap}([^\W\d]+)", text):
        text = f"{parts[1]}-{month:02}" if (month := month_named(parts[2])) else text
    span = parse_label(text)
    return text if span and int(EARLIEST[:4]) <= span[0] // 12 <= int(LATEST[:4]) else None


def serial_number(text: str) -> int | None:
    """The number of an origin that is numbered, not dated: 1, 1.0, "AY 1" or "Origin 1"."""
    parts = re.fullmatch(r"(?i)(?:(?:ay|origin|year|period)[-_ ]?)?(\d{1,3})(?:\.0)?", text)
    return None if parts is None else int(parts[1])


def month_after(text: str, year_end: int = 12) -> int | None:
    """The first month after a period, or after a date that can only be a month's end."""
    text = re.sub(TIME_OF_DAY, "", text.strip())
    if span := parse_label(period(text) or "", year_end):
        return sum(span)
    ends = {
        candidate
        for candidate in (day(text).dmy, day(text).mdy)
        if candidate and Calendar(1).is_end(candidate)
    }
    return month_of(ends.pop()) + 1 if len(ends) == 1 else None


def is_dated(text: str) -> bool:
    """Whether a cell is a period or a date."""
    text = re.sub(TIME_OF_DAY, "", text.strip())
    return bool(period(text) or day(text).dmy or day(text).mdy)


def spacing(days: Collection[date]) -> int | None:
    """The length in months of the periods that all start, or all end, on these days."""
    months = gcd(*(month_of(edge) - month_of(min(days)) for edge in days))
    on_edge = all(edge.day == 1 for edge in days) or all(map(Calendar(1).is_end, days))
    return gcd(months, 12) if on_edge and months and gcd(months, 12) in PERIOD_LENGTHS else None


def period_at(edge: date, months: int, year_end: int | None) -> str | None:
    """The label of the period that starts or ends on that day, if the calendar has one."""
    start = month_of(edge) if edge.day == 1 else month_of(edge) + 1 - months
    calendar = Calendar(months, year_end or start % months or 12)
    number = calendar.period(edge)
    return calendar.label(number) if calendar.start(number) == start else None


def age(text: str) -> int | None:
    """The number in 12, 12.0, 12m, "12 months", Dev1 or "Lag 0"; and 12 for 1y."""
    if re.fullmatch(r"\d(\.\d+)?[eE]\+0?[0-3]", text) and float(text).is_integer():
        return int(float(text))
    parts = re.fullmatch(
        rf"(?:(?:{_AGE_WORDS})[-_. ]?){{0,2}}(\d{{1,4}})(?:[.,]0{{1,2}})? ?"
        r"(?:m|mos?|mths?|months?|(y|yrs?|years?))?\.?",
        text.strip().lower(),
    )
    return None if parts is None else int(parts[1]) * (12 if parts[2] else 1)
