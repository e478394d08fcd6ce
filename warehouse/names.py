"""What the name of a file or a sheet says: a valuation date, a measure, a line."""

import re
from datetime import date

from runoff.models.periods import day_before, parse_label
from runoff.models.triangle import Measure
from runoff.warehouse import dates

_GAP = "[-_. ]"
_WORD = r"(?<![^\W\d_])[^\W\d_]{3,9}"
_DAYS = (
    rf"\d{{4}}{_GAP}\d\d?{_GAP}\d\d?|\d\d?{_GAP}\d\d?{_GAP}\d{{4}}|\d{{8}}",
    rf"(?<![qthQTH])\d\d?{_GAP}?{_WORD}{_GAP}?\d{{4}}|{_WORD}{_GAP}\d\d?,?{_GAP}\d{{4}}",
)
_PERIODS = (
    rf"\d{{4}}{_GAP}?[QTHqth]\d|(?<![a-zA-Z])[QTHqth]\d{_GAP}?\d{{4}}",
    rf"\d{{4}}{_GAP}?\d\d|\d\d{_GAP}\d{{4}}",
    rf"{_WORD}{_GAP}?\d{{4}}",
    rf"\d{{4}}{_GAP}?{_WORD}",
)
_MEASURES: dict[str, Measure] = {
    "paid": "paid",
    "payments": "paid",
    "incurred": "incurred",
    "reported": "incurred",
}
_NOT_AMOUNTS = re.compile(r"outstanding|os|case|counts?|numbers?|factors?|ldfs?|ratios?")
_GENERIC = re.compile(
    r"(sheet|tabelle|feuil|feuille|hoja|foglio|blad|ark|table|page|part|data|export|extract|query|"
    r"report|claims?|loss|losses|transactions|snapshots?|triangles?|cumulative|incremental|"
    r"exposures?|premiums?|controls?|open|closed|new|old|copy|as|at|of|q|fy|ay)?\d*"
)


def days_in(name: str, year_end: int, order: dates.DateOrder | None) -> tuple[set[date], str]:
    """The dates that a name may mean, a period meaning its last day; and the rest of the name."""
    found: set[date] = set()

    def as_day(match: re.Match[str]) -> str:
        day = dates.day(re.sub("[_. ]", "-", match[0]))
        own = {one for one in (day.dmy, day.mdy) if one}
        chosen = day.under(order)
        found.update({chosen} if chosen else own)
        return " " if own else match[0]

    def as_period(match: re.Match[str]) -> str:
        span = parse_label(dates.period(match[0]) or "", year_end)
        if span is None or span[1] == 12:
            return match[0]
        found.add(day_before(sum(span)))
        return " "

    for patterns, read in ((_DAYS, as_day), (_PERIODS, as_period)):
        for pattern in patterns:
            name = re.sub(rf"(?<!\d)(?:{pattern})(?!\d)", read, name)
    return found, name


def measure_in(name: str) -> Measure | None:
    """By the last part of "folder/file, sheet name" that names exactly one."""
    for part in reversed(re.split(r"/|, sheet ", name)):
        if len(measures := {_MEASURES[w] for w in _words(part) if w in _MEASURES}) == 1:
            return measures.pop()
    return None


def holds_no_amounts(name: str) -> bool:
    """Whether a wide triangle is, by its name, of case estimates, counts or factors."""
    return any(map(_NOT_AMOUNTS.fullmatch, _words(name)))


def line_in(sheet: str) -> str:
    """A sheet's name without its date, its measure, and words such as Sheet1 or claims."""
    words = re.split(r"[\s_]+", days_in(sheet, 12, None)[1])
    own = [w for w in words if not all(k in _MEASURES or _GENERIC.fullmatch(k) for k in _keys(w))]
    return " ".join(own)


def _keys(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
