"""The rows of a table that are not records: totals, a repeated header, notes at the foot."""

import re
from collections.abc import Mapping

from runoff.warehouse.readers.columns import MatchedTable, key

KEYS = ("accident_date", "reporting_date", "claim_id", "origin", "period", "maturity")
_WORD = r"((grand|sub)[ -]?)?(totals?|totalt|totaal|totale|sum|summe|summa|gesamt(ergebnis)?|i alt)"
_TOTAL = re.compile(rf"\W*{_WORD}\W*", re.IGNORECASE)
_LABEL = re.compile(rf"\W*{_WORD}(\W*|:? .*)|.* total\W*", re.IGNORECASE)
"""Such as "Total motor". It counts only at the head of a row or as a key, unlike "Total loss"."""
_FACTORS = re.compile(
    r"(?i)\D*\b(age[ -]to[ -]age|factors?|ldfs?|cdfs?|link ratios?|average|mean|selected)\b"
)
"""The rows that an actuary works out below a triangle."""
_SUM = re.compile(r"[1-9][\d,.' ]{3,}(e0)?")
"""What adding up a column of years or claim numbers gives."""


def keys_of(matched: MatchedTable) -> list[int]:
    """The positions of the columns that every record fills. The first never holds free text."""
    positions = [matched.columns[name][0] for name in KEYS if name in matched.columns]
    return positions or matched.columns.get("valuation_date", [])


def is_header(matched: MatchedTable, cells: list[str]) -> bool:
    return [key(cell.lstrip("\ufeff")) for cell in cells] == list(map(key, matched.header.names))


def is_total(
    matched: MatchedTable, cells: list[str], figures: Mapping[int, tuple[float, float]]
) -> bool:
    """Whether the row is a total, or a row of link ratios below a wide triangle.

    A total's key columns are empty, or hold only a sum or a label such as "Total". It is also
    either labelled as a total, or equal to the sum of the rows above. `figures` pairs each of the
    row's numbers with that sum.
    """
    keys = [cells[index][:100] for index in keys_of(matched) if cells[index]]
    if matched.is_wide and keys and sum(map(bool, cells)) > 1 and _FACTORS.match(keys[0]):
        return True
    labels = [text for text in keys if not _SUM.fullmatch(text)]
    if not all(map(_LABEL.fullmatch, labels)):
        return False
    is_named = labels or _LABEL.fullmatch(cells[0][:100]) or any(map(_TOTAL.fullmatch, cells))
    return bool(is_named) or (
        any(total for _, total in figures.values())
        and all(
            abs(number - total) <= 0.005 + 1e-12 * abs(total) for number, total in figures.values()
        )
    )


def is_note(cells: list[str]) -> bool:
    """Whether the row is one cell of several words, such as "(3 rows affected)"."""
    filled = [cell for cell in cells if cell]
    return len(filled) == 1 and len(re.findall(r"[^\W\d]{2,}", filled[0])) > 1
