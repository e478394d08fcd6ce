"""Which columns and tables of a triangle file hold numbers of claims, by their names.

A name is plain if it says that it counts, as "Closed claim counts" does. "Reported claims" is
vague: it may as well be amounts, so triangles/counts.py tests it against the cells.
"""

import re
from collections.abc import Sequence

from runoff.warehouse.formats.input_schemas import AMOUNTS, CLAIM_COUNTS, Count
from runoff.warehouse.readers.file_names import line_in, role_in, words_in

_STATES: dict[Count, re.Pattern[str]] = {
    "reported_claims": re.compile(r"reported|rep|rept|rptd?|notified|meldte?|gemeldete?"),
    "closed_claims": re.compile(r"closed|clsd|settled|finali[sz]ed|avsluttede?|geschlossene?"),
    "open_claims": re.compile(r"open|pending|outstanding|os|offene?"),
}
_COUNT = re.compile(r"counts?|cnts?|antall?|anzahl|aantal|nclaims|numclaims")
_NUMBER = re.compile(r"numbers?|num|nbr?|nos?|nr|n")
"""These count only beside a word for claims or their state."""
_CLAIMS = re.compile(r"claims?|clms?|skader|schaden")
_FILLER = re.compile(r"of|total|to|date|cumulative|cum|incremental|incr")
_OTHER = re.compile(
    r"paid|payments?|incurred|amounts?|and|with|without|nil|zero|non|cwo?p|cnp|reopen.*|large|"
    r"polic(y|ies)|exposures?|ultimates?|ibnr|projected|expected|factors?|[lc]dfs?|ratios?|rates?|"
    r"averages?|frequency|severity|patterns?|links?|reserves?|costs?"
)
"""With one of these words it is a count of something else, or no count."""


def count_in(name: str, may_be_vague: bool = False) -> Count | None:
    """The count that a name stands for. One that names no state is of the reported claims."""
    words = _words(name)
    states = [count for count, known in _STATES.items() if any(map(known.fullmatch, words))]
    if len(states) > 1 or any(map(_OTHER.fullmatch, words)):
        return None
    is_of_claims = bool(states) or "claims" in words or {"claim", "numbers"} <= set(words)
    is_plain = any(map(_COUNT.fullmatch, words)) or (
        is_of_claims and any(map(_NUMBER.fullmatch, words))
    )
    is_vague = bool(states) and not {"outstanding", "os"} & set(words)
    if is_plain or (may_be_vague and is_vague):
        return states[0] if states else "reported_claims"
    return None


def is_plain(name: str) -> bool:
    return name in CLAIM_COUNTS or count_in(name) is not None


def count_of_heading(heading: str) -> Count | None:
    """As `count_in`, for a name that says nothing else: "Motor claim counts" is no heading."""
    words = _words(heading)
    if not all(map(_is_known, words)):
        return None
    return "reported_claims" if words == ["claims"] else count_in(heading, may_be_vague=True)


def counts_among(names: Sequence[str]) -> list[Count | None]:
    """The count of each of a file's tables or kinds of row, given the names of the others.

    "Closed" and "Open" are counts beside named amounts or counts, and "Reported" is one beside
    the incurred of its line. Alone, "Reported" is the incurred.
    """
    roles = [role_in(name) for name in names]
    incurred = {
        line_in(name, "incurred").casefold()
        for name, role in zip(names, roles, strict=True)
        if role == "incurred" and not count_in(name, may_be_vague=True)
    }
    is_any_named = any(role in AMOUNTS for role in roles) or any(map(count_in, names))

    def count(name: str, role: str | None) -> Count | None:
        is_free = line_of(name).casefold() in incurred if role else is_any_named
        return count_in(name, may_be_vague=is_free)

    return [count(name, role) for name, role in zip(names, roles, strict=True)]


def line_of(name: str) -> str:
    """The line in the name of a table of counts."""
    apart = re.split(r"[\s_]+|(?<=[a-z])(?=[A-Z])", line_in(name.replace("#", " ")))
    kept = (word for word in apart if not (said := _words(word)) or not all(map(_is_known, said)))
    return " ".join(kept).strip(" -")


def _is_known(word: str) -> bool:
    return any(it.fullmatch(word) for it in (*_STATES.values(), _COUNT, _NUMBER, _CLAIMS, _FILLER))


def _words(name: str) -> list[str]:
    name = re.sub(r"(?i)incurred(?=[ _]?(claims?[ _]?)?(count|number))", "reported ", name)
    return words_in(re.sub(r"(?i)\bo/s\b", "os", name).replace("#", " number "))
