"""A run's errors and warnings for a person to read: the most serious first, and each kind once."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

from runoff.warehouse.db import connect, records, script
from runoff.warehouse.results import like_messages, tree
from runoff.warehouse.segments import Segments, line_of
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.query import create_views
from runoff.warehouse.store.schemas import PLAUSIBILITY

ROUTINE = {
    "reopened_claims": "reopenings",
    "falling_paid": "falls in paid",
    "late_entries": "late entries",
    "negative_amounts": "negative amounts",
    "closed_with_case_estimate": "closed rows with a case estimate",
    "open_without_case_estimate": "open claims without a case estimate",
    "vanished_claims": "vanished claims",
    "returned_claims": "returned claims",
    "repeated_rows": "repeated rows",
    "changed_accident_date": "changes of accident date",
    "changed_line": "changes of line",
    "changed_dimension": "changes of a dimension",
    "changed_counts": "changed counts",
}
"""The oddities that every claims system has. Unless they are many, they are left to the report."""
_MOST_ROUTINE_SHARE, _ALWAYS_ROUTINE = 0.1, 10

_DOUBTS = {
    "causes_add_up",
    "claims_add_up",
    "comparable_with_prior",
    "earlier_control_totals",
    "earlier_rates",
    "few_new_claims",
    "missing_origins",
    "no_movement",
    "no_payments",
    "same_method",
    "settled_only",
    "stale_origins",
    "transactions_end_early",
    "vanished_open_claims",
    PLAUSIBILITY,
}
"""The warnings that the booked number may be wrong, or not what it was."""
_FEW = 3
"""Up to this many errors or doubts of a kind are each given with their own figures."""
_EXAMPLE = re.compile(r" \((latest|first): .*")


class Rank(IntEnum):
    """How serious a message is. The lowest number comes first."""

    ERROR = 0
    DOUBT = 1
    SETTING = 2
    RESULT = 3
    DATA = 4
    OTHER_MODEL = 5
    ROUTINE = 6


@dataclass(frozen=True)
class Message:
    line: str
    text: str
    rank: Rank
    check: str | None = None
    offenders: int = 1

    @classmethod
    def of(cls, row: dict[str, Any]) -> Self:
        """From a row of messages.sql."""
        return cls(row["line"], row["message"], _rank(row), row["check_name"], row["offenders"])

    @classmethod
    def parsed(cls, said: str, lines: Collection[str]) -> Self:
        """From a warning of `check`. The name of a line may have a colon in it."""
        named = (line for line in lines if said.startswith(f"{line}: "))
        line = max(named, key=len, default=said.partition(": ")[0])
        return cls(line, said.removeprefix(f"{line}: "), Rank.DOUBT)

    def __str__(self) -> str:
        return f"{self.line}: {self.text}"


def read_messages(project: Project, run_id: str) -> list[Message]:
    """All of them, by line."""
    with connect() as db:
        create_views(db, project, "checks diagnostics", only=run_id)
        return [Message.of(row) for row in records(db, script(__package__, "messages"), run_id)]


def by_kind(
    messages: Iterable[Message], lines: Collection[str], segments: Segments | None = None
) -> list[str]:
    """An entry for each kind, which names its lines. Those of a kind differ only in figures."""
    kinds: dict[object, list[Message]] = {}
    seen = Counter[object]()
    for message in sorted(messages, key=lambda message: message.rank):
        kind = message.rank, like_messages.wording(message.line, _EXAMPLE.sub("", message.text))
        seen[message.line, kind] += 1  # Two messages of one line stay two.
        kinds.setdefault((kind, seen[message.line, kind]), []).append(message)
    entries: list[str] = []
    for first, *others in kinds.values():
        is_same = all(other.text == first.text for other in others)
        if not others or (first.rank <= Rank.DOUBT and len(others) < _FEW and not is_same):
            entries += map(str, (first, *others))
        else:
            names = _names([it.line for it in (first, *others)], lines, segments or {})
            whose = "" if is_same else f" (The figures are those of {first.line}.)"
            entries.append(f"{names}: {first.text}{whose}")
    return entries


def routine_oddities(messages: Iterable[Message]) -> list[str]:
    """Such as "reopenings (171)", the most frequent first."""
    counts = Counter[str]()
    for message in messages:
        if message.rank == Rank.ROUTINE and message.check:
            counts[ROUTINE[message.check]] += message.offenders
    return [f"{name} ({count:,})" for name, count in counts.most_common()]


def _names(among: Sequence[str], lines: Collection[str], segments: Segments) -> str:
    names, whole_lines = tree.in_short(among, segments), {line_of(it, segments) for it in lines}
    if len(names) > _FEW and set(names) == whole_lines:
        return f"all {len(names)} lines"
    return ", ".join(names)


def _rank(row: dict[str, Any]) -> Rank:
    check = row["check_name"]
    if row["severity"] == "error":
        return Rank.ERROR
    if check in _DOUBTS:
        return Rank.DOUBT
    if check in ROUTINE:
        most = max(_ALWAYS_ROUTINE, _MOST_ROUTINE_SHARE * row["population"])
        return Rank.ROUTINE if row["offenders"] <= most else Rank.DATA
    if row["suite"] == "judgements" or check == "unused_option":
        return Rank.SETTING
    if row["suite"] == "models" and ":" in check:  # A fit's own check has its name, as mack:paid.
        return Rank.OTHER_MODEL
    return Rank.DATA if row["suite"] in ("records", "controls") else Rank.RESULT
