"""What needs a look, in plain sentences, the gravest first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from math import inf
from statistics import NormalDist

import pyarrow.compute as pc

from runoff.models.core.periods import month_of
from runoff.models.core.text import listing
from runoff.models.diagnostics.claims_handling import changes
from runoff.reports.line_data import LineData, grouped, model_name
from runoff.reports.style import Style, date_text
from runoff.warehouse.config.judgements import Accept
from runoff.warehouse.results.portfolio import Row
from runoff.warehouse.store.runs import Run

Z90 = NormalDist().inv_cdf(0.95)
"""Standard errors to each side of a 90% range."""

_MATERIAL = 0.02
"""Of the line's reserve."""
_APART = 0.1
_UNPREDICTED = {"restatement": "restated data", "judgement": "judgement"}
"""The causes of a run-off result that are not the claims' development."""


class Rank(IntEnum):
    NO_RESULT = 0
    OUTSIDE_RANGE = 1
    MATERIAL = 2
    WARNING = 3


@dataclass(frozen=True)
class Point:
    rank: Rank
    line: str
    text: str
    amount: float = inf
    """What is at stake, which orders the points of one rank. An unknown amount comes first."""


def points(
    lines: Sequence[LineData], absent: Sequence[str], ended: Sequence[Row], style: Style
) -> list[Point]:
    """`absent` names the lines that are still to be closed, and `ended` has bridges."""
    text = "The line has not been closed at this date, and the totals leave it out."
    found = [Point(Rank.NO_RESULT, line, text) for line in absent]
    found += [point for line in lines for point in _failures(line)]
    found += [_ended(bridge, style) for bridge in ended]
    rules = (_range, _claims, _practice, _disagreement, _doubts, _judgements, _warnings)
    for line in (line for line in lines if line.reserve is not None):
        found += [point for rule in rules for point in rule(line, style)]
    # Where nothing is left to pay, the noise of floats is large beside the reserve and its range.
    measured = (Rank.OUTSIDE_RANGE, Rank.MATERIAL)
    found = [p for p in found if p.rank not in measured or round(p.amount, style.digits)]
    return sorted(found, key=lambda point: (point.rank, -abs(point.amount)))


def _ended(bridge: Row, style: Style) -> Point:
    """A file that was left out of the inbox looks just the same."""
    text = (
        f"The line had a reserve of {style.amount(bridge['opening'])} at "
        f"{date_text(bridge['since'])}, but is no longer in the data. Unless it has been renamed "
        "or has ended, the totals lack it."
    )
    rank = Rank.NO_RESULT if round(bridge["opening"], style.digits) else Rank.WARNING
    return Point(rank, bridge["line"], text, bridge["opening"])


def _failures(line: LineData) -> Iterator[Point]:
    why = " ".join(line.errors[:1])
    if line.total is None:
        text = f"The line has no result, and the totals leave it out. {why}"
    elif line.reserve is None:
        text = "The line has no paid amounts and so no reserve. The totals leave it out."
    elif line.attempt.id != line.run.id:
        text = f"The line failed in run {line.attempt.id}, so run {line.run.id} still stands. {why}"
    else:
        return
    yield Point(Rank.NO_RESULT, line.name, text)


def _size(line: LineData) -> float:
    return abs(line.reserve or 0.0)


def _range(line: LineData, style: Style) -> Iterator[Point]:
    if (whole := line.run_off) is None:
        return
    result, error = whole["result"], whole["result_se"]
    if error and abs(result) > Z90 * error:
        text = (
            f"The run-off {style.result(result)} is outside the 90% range predicted at "
            f"{date_text(whole['prior_as_of'])}, of {style.amount(Z90 * error)} either way."
        )
        for cause, name in _UNPREDICTED.items():
            if whole[cause] / result >= 0.5:
                text += f" A {style.result(whole[cause])} comes from {name}."
        yield Point(Rank.OUTSIDE_RANGE, line.name, text, result)
        return
    if abs(restated := whole["restatement"]) > _MATERIAL * _size(line):
        text = (
            f"A {style.result(restated)} comes from restated data: the amounts at "
            f"{date_text(whole['prior_as_of'])} are no longer those that were closed then."
        )
        yield Point(Rank.MATERIAL, line.name, text, restated)
    far = [
        row
        for row in line.run_off_by_origin
        if row["result_se"]
        and abs(row["result"]) > max(3 * row["result_se"], _MATERIAL * _size(line))
    ]
    if far:
        row = max(far, key=lambda row: abs(row["result"]))
        text = (
            f"Accidents of {row['origin']} made a run-off {style.result(row['result'])}, far "
            f"beyond the {style.amount(Z90 * row['result_se'])} either way that was predicted."
        )
        yield Point(Rank.MATERIAL, line.name, text, row["result"])


def _claims(line: LineData, style: Style) -> Iterator[Point]:
    """Up to three claims that make half the run-off result, and any very large new one."""
    if line.prior is None:
        return
    since = pc.field("period_end") > line.prior.as_of
    earlier = {row["origin"] for row in line.run_off_by_origin}
    old: dict[str, float] = {}
    new: dict[str, float] = {}
    for claim, rows in grouped(
        line.rows("claim_movements", since), lambda r: r["claim_id"]
    ).items():
        moved = float(sum(row["paid"] + row["case_change"] for row in rows))
        (old if rows[0]["origin"] in earlier else new)[claim] = moved

    def largest(moves: dict[str, float], sign: float, least: float) -> tuple[str, float]:
        ranked = sorted(moves.items(), key=lambda item: -sign * item[1])[:3]
        named = [(claim, abs(moved)) for claim, moved in ranked if sign * moved > least]
        text = ", ".join(f"{claim} ({style.amount(moved)})" for claim, moved in named)
        return f"claim{'s' * (len(named) > 1)} {text}", sum(moved for _, moved in named)

    result = line.run_off["result"] if line.run_off else 0.0
    names, moved = largest(old, 1 if result < 0 else -1, abs(result) / 10)
    if moved >= abs(result) / 2 > _MATERIAL * _size(line) / 2 and _are_since(line, line.prior):
        what = "reported cost" if "incurred" in line.data.measures else "paid amount"
        text = (
            f"Behind the run-off {style.result(result)} is a {'rise' if result < 0 else 'fall'} in "
            f"the {what} of {names}."
        )
        yield Point(Rank.MATERIAL, line.name, text, result)
    names, moved = largest(new, 1, _APART * _size(line))
    if moved:
        text = f"The new accidents hold the large {names}."
        yield Point(Rank.MATERIAL, line.name, text, moved)


def _are_since(line: LineData, prior: Run) -> bool:
    """Whether the stored movements start at the prior close, and not before or after it.

    Without that date's extract, the next movement holds all that came before.
    """
    known = "case_known" if "incurred" in line.data.measures else "known"
    then = line.rows("periods", (pc.field("period_end") == prior.as_of) & pc.field(known))
    return bool(then) and month_of(line.run.as_of) - month_of(prior.as_of) <= 12


def _practice(line: LineData, _: Style) -> Iterator[Point]:
    for change in changes(line.data):
        size, up = f"{abs(change.size):.0%}", change.size > 0
        text = {
            "settlement_speed": f"Claims close {size} {'faster' if up else 'slower'} than a year "
            f"ago, so models of payments may be too {'high' if up else 'low'}.",
            "case_strength": f"The case estimate of an open claim is {size} "
            f"{'above' if up else 'below'} the trend of earlier years, so models of incurred may "
            f"be too {'high' if up else 'low'}.",
            "share_paid": f"The paid share of incurred is {size} {'higher' if up else 'lower'} "
            f"than a year ago: claims are paid {'faster' if up else 'more slowly'}, or case "
            f"estimates are {'weaker' if up else 'stronger'}.",
        }[change.practice]
        yield Point(Rank.MATERIAL, line.name, text, change.size * _size(line))


def _disagreement(line: LineData, style: Style) -> Iterator[Point]:
    """The sound models that lie a tenth or more from the reserve, and outside its range."""
    own = line.models[0]
    low, high = (own["reserve"] if own[q] is None else own[q] for q in ("q05", "q95"))
    gaps = {
        model_name(row): row["reserve"]
        for row in line.models[1:]
        if not row["doubtful"]
        and model_name(row) != line.run.base_model(line.name)
        and not low <= row["reserve"] <= high
        and abs(row["reserve"] - own["reserve"]) > _APART * _size(line)
    }
    if gaps:
        names = sorted(gaps, key=lambda name: -abs(gaps[name] - own["reserve"]))
        others = ", ".join(f"{name} gives {style.amount(gaps[name])}" for name in names[:3])
        text = (
            f"The models disagree: against the reserve of {style.amount(own['reserve'])}, {others}."
        )
        yield Point(Rank.MATERIAL, line.name, text, gaps[names[0]] - own["reserve"])


def _doubts(line: LineData, style: Style) -> Iterator[Point]:
    if doubtful := [model_name(row) for row in line.models if row["doubtful"]]:
        text = f"The fit of {listing(doubtful)} is doubtful. The reserve does not rest on it."
        yield Point(Rank.WARNING, line.name, text, _size(line))
    if (error := line.models[0]["se"] or 0.0) > _size(line) > 0:
        text = f"The standard error of {style.amount(error)} is larger than the reserve."
        yield Point(Rank.MATERIAL, line.name, text, error)
    below = [row for row in line.by_year if row["reserve"] < -_MATERIAL * _size(line)]
    if below:
        amount = sum(row["reserve"] for row in below)
        years = listing([row["year"] for row in below])
        text = f"The reserve of {years} is negative: {style.amount(amount)}."
        yield Point(Rank.MATERIAL, line.name, text, amount)


def _judgements(line: LineData, style: Style) -> Iterator[Point]:
    own = line.models[0]
    unjudged = own["reserve_without_judgements"]
    if unjudged is not None and abs(effect := own["reserve"] - unjudged) > _APART * _size(line):
        text = (
            f"Judgement {'raises' if effect > 0 else 'lowers'} the reserve by "
            f"{style.amount(abs(effect))}, from {style.amount(unjudged)}."
        )
        yield Point(Rank.MATERIAL, line.name, text, effect)


def _warnings(line: LineData, _: Style) -> Iterator[Point]:
    """Odd records within their tolerance come with every close, and stay among the checks."""
    own = [row["text"] for row in line.warnings if row["selected"]]
    checks = [r["message"] for r in line.failed_checks if r["suite"] not in ("records", "models")]
    for text in [*checks, *own]:
        rank = Rank.MATERIAL if text.startswith(Accept.PREFIX) else Rank.WARNING
        yield Point(rank, line.name, text, _size(line))
