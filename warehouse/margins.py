"""The rows of a table that are not records: totals, a repeated header, notes at the foot."""

import re
from collections.abc import Mapping

from runoff.warehouse.headers import Found, key

KEYS = ("accident_date", "reporting_date", "claim_id", "origin", "period", "maturity")
_TOTAL = re.compile(
    r"\W*((grand|sub)[ -]?)?(totals?|totalt|totaal|totale|sum|summe|summa|gesamt(ergebnis)?|i alt)\b.*"
    r"|.* total\W*",
    re.IGNORECASE,
)


def keys_of(found: Found) -> list[int]:
    """The columns without which a row is no record. The first never holds free text."""
    own = [found.columns[name][0] for name in KEYS if name in found.columns]
    return own or found.columns.get("valuation_date", [])


def is_header(found: Found, cells: list[str]) -> bool:
    return [key(cell.lstrip("\ufeff")) for cell in cells] == list(map(key, found.header.names))


def is_total(found: Found, cells: list[str], figures: Mapping[int, tuple[float, float]]) -> bool:
    """No key has a value, and the row says it is a total or is the sum of those above.

    `figures` has each of its numbers with that sum.
    """
    if any(cells[index] and not _TOTAL.fullmatch(cells[index]) for index in keys_of(found)):
        return False
    return any(_TOTAL.fullmatch(cell[:100]) for cell in cells) or (
        any(total for _, total in figures.values())
        and all(abs(own - total) <= 0.005 + 1e-12 * abs(total) for own, total in figures.values())
    )


def is_note(cells: list[str]) -> bool:
    """One cell of several words, such as "Printed by Ann" or "(3 rows affected)"."""
    filled = [cell for cell in cells if cell]
    return len(filled) == 1 and len(re.findall(r"[^\W\d]{2,}", filled[0])) > 1
