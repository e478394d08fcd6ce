"""What the name of a file or a sheet says: a valuation date, a measure, a line."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Literal

from runoff.models.core.periods import day_before, parse_label
from runoff.models.core.triangle import Measure
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import dates
from runoff.warehouse.formats.input_schemas import Amount, Count

type Role = Amount | Count | Literal["none"]
"""What a triangle holds. One that holds "none" of the amounts is left out."""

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
_ROLE_WORDS: dict[Role, re.Pattern[str]] = {
    "paid": re.compile(r"paid|payments?|(u[td])?betalt|bezahlt|zahlungen|betaald"),
    "incurred": re.compile(r"incurred|incur|incd|reported|aufwand"),
    "case_estimate": re.compile(r"outstandings?|os|oslr?|ocr|case|rbns"),
    "none": re.compile(r"counts?|cnt|numbers?|antall?|anzahl|factors?|ldfs?|cdfs?|ratios?"),
}
_BESIDE_AMOUNTS = re.compile(
    r"ibnr|ultimates?|premiums?|exposures?|frequency|severity|averages?|patterns?|links?|ata|"
    r"recover(y|ies)|salvage|subrogation"
)
"""Other triangles of a workbook. Alone, a table of payments may have such a name too."""
_VAGUE = re.compile(r"inc|pd|res|reserves?|estimates?")
"""Words that may stand for a measure, but do not say which."""
_ASIDES = re.compile(
    r"(?i)reported(?![ _-](loss|claim|amount|cost))|\bcase\b(?![ _-]?(res|est|outst|incur))|"
    r"\b(net|gross) of .*|\b(excl|incl|before|after)\w*\b.*"
)
"""What a title may say that is not about its measure."""
_GENERIC = re.compile(
    r"(sheet|tabelle|feuil|feuille|hoja|foglio|blad|ark|table|page|part|data|export|extract|query|"
    r"report|claims?|loss|losses|transactions|snapshots?|triangles?|cumulative|incremental|cum|incr|amounts?|"
    r"exposures?|premiums?|controls?|open|closed|new|old|copy|as|at|of|q|fy|ay)?\d*"
)


def days_in(name: str, year_end: int, order: dates.DateOrder | None) -> tuple[set[date], str]:
    """The dates that a name may mean, a period meaning its last day; and the rest of the name."""
    days: set[date] = set()

    def as_day(match: re.Match[str]) -> str:
        day = dates.day(re.sub("[_. ]", "-", match[0]))
        readings = {candidate for candidate in (day.dmy, day.mdy) if candidate}
        chosen = day.under(order)
        days.update({chosen} if chosen else readings)
        return " " if readings else match[0]

    def as_period(match: re.Match[str]) -> str:
        span = parse_label(dates.period(match[0]) or "", year_end)
        if span is None or span[1] == 12:
            return match[0]
        days.add(day_before(sum(span)))
        return " "

    for patterns, read in ((_DAYS, as_day), (_PERIODS, as_period)):
        for pattern in patterns:
            name = re.sub(rf"(?<!\d)(?:{pattern})(?!\d)", read, name)
    return days, name


def dates_in_titles(titles: Iterable[str]) -> list[str]:
    """What follows "as at" and the like."""
    valued = r"(?i)\b(?:as (?:of|at)|valued|valuation|evaluated|evaluation)\b(.*)"
    return [match[1].replace("/", "-") for title in titles if (match := re.search(valued, title))]


def scale_in(titles: Iterable[str]) -> str:
    """The unit that a table's titles state."""
    text = " ".join(titles)
    if re.search(r"(?i)millions?|\b[mM](EUR|USD|GBP|NOK|SEK|DKK)\b|[£$€]m\b", text):
        return "millions"
    thousands = r"(?i)thousands?|['\u2019£$€(]0{3}|\b0{3}s?\b|\b[kt](EUR|USD|GBP|NOK|SEK|DKK)\b"
    return "thousands" if re.search(thousands, text) else "units"


def role_in(name: str, among_others: bool = False) -> Role | None:
    """What a table holds by its name; None if that says nothing, or more than one thing."""
    words = words_in(re.sub(r"(?i)\bnos?\.? of\b|# of\b", " number ", _joined_signs(name)))
    roles = {role for role, known in _ROLE_WORDS.items() if any(map(known.fullmatch, words))}
    is_projected = "ultimate" in words or (
        "ibnr" in words and bool({"incl", "including"} & set(words))
    )
    if (
        "none" in roles
        or (among_others and is_projected)
        or (among_others and not roles and any(map(_BESIDE_AMOUNTS.fullmatch, words)))
    ):
        return "none"
    if {"incurred", "case_estimate"} <= roles:  # "Case incurred", or "Incurred (paid plus case)"
        return "incurred"
    return roles.pop() if len(roles) == 1 else None


def short_role_in(name: str) -> Role | None:
    """The measure of a name ending in Pd or Inc. These may also be property damage or a company."""
    roles: dict[str, Role] = {"pd": "paid", "inc": "incurred"}
    return roles.get("".join(words_in(name)[-1:]))


def role_in_title(title: str, among_others: bool = False) -> Role | None:
    return role_in(_ASIDES.sub(" ", title), among_others)


def role_in_path(path: str) -> Role | None:
    """What a table holds by its file's name, or else by the nearest folder's that says."""
    parts = re.sub(r"(?i)numbers?|ratios?", "", path).split("/")  # Too vague in a file's name.
    return measure_in(path) or next(filter(None, map(role_in_title, reversed(parts))), None)


def measure_in(name: str) -> Measure | None:
    """Paid or incurred, by the last part of "folder/file, sheet name" that spells out just one."""
    for part in reversed(re.split(r"/|, sheet ", name)):
        if len(measures := {_MEASURES[w] for w in words_in(part) if w in _MEASURES}) == 1:
            return measures.pop()
    return None


def line_in(sheet: str, measure: Amount | Count | None = None) -> str:
    """The line in a sheet's name: the name less its date, `measure` and words like Sheet1."""

    def says_measure(word: str) -> bool:
        if measure not in _ROLE_WORDS:
            return False
        is_vague = role_in(sheet) is None or measure == "case_estimate"
        return bool(_ROLE_WORDS[measure].fullmatch(word) or (is_vague and _VAGUE.fullmatch(word)))

    def is_filler(word: str) -> bool:
        is_case = measure == "incurred" and word == "case"
        return word in _MEASURES or bool(_GENERIC.fullmatch(word)) or says_measure(word) or is_case

    kept = []
    for word in re.split(r"[\s_]+", _joined_signs(days_in(sheet, 12, None)[1])):
        parts = re.findall(r"[^\W_]+", _apart(word))
        if any(says_measure(part.lower()) for part in parts):  # MotorPaid, or motor-paid
            kept += [part for part in parts if not is_filler(part.lower())]
        elif not all(map(is_filler, _keys(word))):
            kept.append(word)
    return " ".join(kept)


def require_one_spelling(lines: Mapping[str, str]) -> None:
    """Refuse to make two lines of "Motor" and "MOTOR". `lines` gives a file for each line."""
    seen: dict[str, str] = {}
    for line in sorted(lines):
        bare = " ".join(unicodedata.normalize("NFKC", line).casefold().split()).rstrip(".")
        if (earlier := seen.setdefault(bare, line)) != line:
            raise InputError(
                f'The line "{earlier}" in {lines[earlier]} is spelled "{line}" in {lines[line]}. '
                "Spell it one way, or give two lines names that differ by more."
            )


def _keys(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def words_in(name: str) -> list[str]:
    return re.findall(r"[a-z]+", _apart(name).lower())


def _apart(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)


def _joined_signs(name: str) -> str:
    name = re.sub(r"(?i)reported,? but not settled", "rbns", name)
    return re.sub(r"(?i)\bo/s\b", "os", name)
