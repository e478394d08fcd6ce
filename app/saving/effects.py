"""What each entry of the draft does to the reserve of its line."""

import time
from dataclasses import dataclass

from runoff.app.choices.endings import in_file
from runoff.app.draft.entries import KINDS, Draft, Entry, Stated
from runoff.app.review import Review
from runoff.models.core.errors import Refusal
from runoff.warehouse.errors import InputError
from runoff.warehouse.rows import grouped, less
from runoff.warehouse.segments import under

SECONDS_AT_A_TIME = 0.7
"""A long draft is measured over several requests, between which others are answered."""


@dataclass(frozen=True)
class Effect:
    entry: Entry
    amount: float | None
    is_pending: bool = False


@dataclass(frozen=True)
class LineEffects:
    """The steps from the run's reserve to the draft's. Each comes on top of those before it."""

    line: str
    of_file: float | None
    """Of what runoff.toml says already, and the run lacks."""
    effects: list[Effect]
    reserve: float | None
    change: float | None


def measure(review: Review) -> list[LineEffects]:
    entries = grouped(review.draft.entries, lambda entry: review.whole_line(entry.line))
    lines = sorted({*entries, *review.now.lines_to_rerun})
    deadline = time.monotonic() + SECONDS_AT_A_TIME
    return [_of_line(review, line, entries.get(line, []), deadline) for line in lines]


def measured_later(review: Review, entry: Entry) -> list[Stated]:
    """The judgements in runoff.toml that a close measures after the entry, and the draft before.

    Their stored effects may move, and the entry's then differs from the draft's. An included
    model, an amount on top and an acceptance have the same effect in any order.
    """
    of_reserve = ("weights", "exclude", "override", "estimate")
    if entry.kind not in of_reserve:
        return []
    later: list[Stated] = []
    for line in under(entry.line, review.now.settings.segments) or [entry.line]:
        if line not in review.opening.runs:
            continue
        try:
            judgements = review.now.plan(line).basis.judgements
        except (InputError, Refusal):
            continue
        later += [
            stated
            for judgement, stated in in_file(review, line, judgements)
            if stated.kind in of_reserve[of_reserve.index(entry.kind) + 1 :]
            # A segment's own judgements come after those of the same kind that it inherits.
            or (stated.kind == entry.kind and judgement.given_for == line != entry.line)
        ]
    return list(dict.fromkeys(later))


def losing_parts(review: Review) -> list[str]:
    """The lines and segments whose reserves will no longer be split into RBNS and IBNR."""
    return [
        line
        for line, result in review.now.changed.items()
        if result.reserve is not None
        and not (result.has_parts or result.is_stale)
        and review.refits(line).stored(line).has_parts
    ]


def _of_line(review: Review, line: str, entries: list[Entry], deadline: float) -> LineEffects:
    ordered = sorted(entries, key=lambda entry: KINDS.index(entry.kind))
    if line not in (it.name for it in review.report.tree.whole_lines):
        return LineEffects(line, None, [Effect(entry, None) for entry in ordered], None, None)
    stored = review.stored(line)
    final, is_sampled = review.now.reserve([stored]), _rests_on_sampling(review, line)
    reserves, pending = [], set()
    for count in range(len(ordered)):
        draft = Draft(entries=tuple(it for it in entries if it in ordered[:count]))
        key = line, draft.without_reasons().model_dump_json()
        if key not in review.measured and not is_sampled:
            if time.monotonic() < deadline:
                review.measured[key] = _reserve(review, draft, line)
            else:
                pending |= {count - 1, count}
        reserves.append(review.measured.get(key))
    reserves.append(final)
    effects = [
        Effect(entry, less(reserves[at + 1], reserves[at]), at in pending)
        for at, entry in enumerate(ordered)
    ]
    of_file, change = (less(reserve, stored.reserve) for reserve in (reserves[0], final))
    return LineEffects(line, of_file, effects, final, change)


def _rests_on_sampling(review: Review, line: str) -> bool:
    """Then a fit for each entry would take minutes, and is left to the rerun."""
    names = [name for name in review.opening.runs if review.whole_line(name) == line]
    try:
        return any(fit.is_sampled for name in names for fit in review.now.plan(name).members)
    except (InputError, Refusal):
        return False


def _reserve(review: Review, draft: Draft, line: str) -> float | None:
    try:
        trial = review.trial(draft)
        return None if trial.is_stale else trial.reserve([review.stored(line)])
    except (InputError, Refusal):  # An entry may need one that comes after it.
        return None
