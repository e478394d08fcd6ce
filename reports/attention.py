"""The points under "What needs a look": plain sentences, the most serious first.

Each rule is a function that yields the points of one line or segment. `points` lists the rules.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from enum import IntEnum
from math import inf
from statistics import NormalDist

import pyarrow.compute as pc

from runoff.models.core.periods import first_day, month_of
from runoff.models.core.text import listing
from runoff.models.diagnostics.claims_handling import Practice, changes
from runoff.reports.data.trail import Trail
from runoff.reports.line_data import LineData, grouped, model_name
from runoff.reports.style import Style, date_text
from runoff.reports.tree.line_sum import EndedSegment, LineSum
from runoff.warehouse.claims.line_claims import Ranking
from runoff.warehouse.config.judgements import Accept
from runoff.warehouse.results import method_change, tree
from runoff.warehouse.results.portfolio import Row
from runoff.warehouse.segments import Segments

Z90 = NormalDist().inv_cdf(0.95)
"""A normal 90% range reaches this many standard errors (1.645) to each side of the mean."""

_MATERIAL = 0.02
"""An amount is material if it exceeds this share of the line's reserve."""
_LARGE = 0.1
"""A new claim, a gap between models or a judgement is large above this share of the reserve."""
_UNPREDICTED = {
    "restatement": "restated data",
    "judgement": "judgement",
    "method": "the change of method",
}
"""The causes of a run-off result that are not the claims' development."""
_SHOWN_BY: dict[Practice, Ranking] = {
    "settlement_speed": "closed",
    "case_strength": "case_estimate",
    "share_paid": "paid",
}
_OPEN_CLAIMS, _MOVEMENTS = Trail("reserves"), Trail()


class Rank(IntEnum):
    """How serious a point is. The lowest number comes first."""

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
    """The amount at stake, which orders the points of one rank. An unknown one comes first."""
    trail: Trail = _MOVEMENTS
    """What leads to the claims behind it."""


def points(
    lines: Sequence[LineData], absent: Sequence[str], ended: Sequence[Row], style: Style
) -> list[Point]:
    """Apply every rule to every line of business, and sort the points by rank and then by amount.

    `absent` names the lines that have not been closed at this date. `ended` has the bridge of each
    line that the prior close had and the data no longer have.
    """
    text = "The line has not been closed at this date, and the totals leave it out."
    raised = [Point(Rank.NO_RESULT, line, text) for line in absent]
    raised += [point for line in lines for point in _failures(line)]
    raised += [_ended_line(bridge, style) for bridge in ended]
    rules = (
        _unexpected_run_off,
        _method_change,
        _large_claims,
        claims_handling,
        _disagreement,
        _unreliable_results,
        _judgements,
        _warnings,
    )
    for line in lines:
        if isinstance(line, LineSum):
            raised += _of_split_line(line, style)
        elif line.reserve is not None:
            raised += [point for rule in rules for point in rule(line, style)]
    # Drop amounts that round to zero: beside a nil reserve, even rounding noise looks material.
    measured = (Rank.OUTSIDE_RANGE, Rank.MATERIAL)
    raised = [
        point for point in raised if point.rank not in measured or round(point.amount, style.digits)
    ]
    return sorted(raised, key=lambda point: (point.rank, -abs(point.amount)))


def said_once(raised: Sequence[Point], segments: Segments) -> list[Point]:
    """The points, with one under the line's name for what several of its segments share.

    Material points must be the same to the letter. Others may differ in their figures.
    """

    def gist(point: Point) -> object:
        is_material = point.rank in (Rank.OUTSIDE_RANGE, Rank.MATERIAL)
        return point.rank, point.text if is_material else tree.wording(point.line, point.text)

    merged = []
    for first, *others in tree.repeats(raised, segments, lambda point: point.line, gist):
        if not others:
            merged.append(first)
            continue
        text = tree.said_once([(point.line, point.text) for point in (first, *others)])
        amount = sum(abs(point.amount) for point in (first, *others))
        trail = replace(first.trail, line=first.trail.line or first.line)
        merged.append(Point(first.rank, segments[first.line].line, text, amount, trail))
    return sorted(merged, key=lambda point: (point.rank, -abs(point.amount)))


def _of_split_line(line: LineSum, style: Style) -> Iterator[Point]:
    """The points of a line as a whole, and then those of its segments.

    A segment's point is only a warning if its amount is not material to the line.
    """
    if line.reserve is None:
        return
    of_line = [*_judgements(line, style)]
    rules = [_large_claims, claims_handling, _disagreement, _unreliable_results, _warnings]
    rules += [] if of_line else [_judgements]
    yield from (*of_line, *_unexpected_run_off(line, style), *_warnings(line, style))
    checks = [check for member in line.reserved for check in member.failed_checks]
    yield from _method_change(line, style, checks)
    raised = [point for member in line.reserved for rule in rules for point in rule(member, style)]
    for part in line.parts:
        if isinstance(part, EndedSegment):
            opening = sum(row["reserve"] for row in part.opening)
            text = (
                f"The segment had a reserve of {style.amount(opening)}, and has no claims now. "
                "That is restated data in its line's run-off."
            )
            raised.append(Point(Rank.MATERIAL, part.name, text, opening, Trail(line=line.name)))
        elif len(line.parts) > 1:
            raised += _unexpected_run_off(part, style)
        if part.members:
            raised += _large_claims(part, style)
    for point in raised:
        is_small = abs(point.amount) <= _MATERIAL * _reserve_size(line)
        if not is_small or point.rank == Rank.WARNING or point.text.startswith(Accept.PREFIX):
            yield point
        elif round(point.amount, style.digits):
            yield replace(point, rank=Rank.WARNING)


def _ended_line(bridge: Row, style: Style) -> Point:
    """Report a line that has left the data: its file may only be missing from the inbox."""
    text = (
        f"The line had a reserve of {style.amount(bridge['opening'])} at "
        f"{date_text(bridge['since'])}, but is no longer in the data. Unless it has been renamed "
        "or has ended, the totals lack it."
    )
    rank = Rank.NO_RESULT if round(bridge["opening"], style.digits) else Rank.WARNING
    return Point(rank, bridge["line"], text, bridge["opening"])


def _failures(line: LineData) -> Iterator[Point]:
    """Report a line that has no result or no reserve, or whose latest rerun failed.

    What has stopped a whole line is said of the line, and not of each segment.
    """
    if line.members and not line.errors:
        yield from (point for member in line.members for point in _failures(member))
        return
    why = " ".join(line.errors[:1])
    if line.total is None:
        text = f"The {line.noun} has no result, and the totals leave it out. {why}"
    elif line.reserve is None:
        text = "The line has no paid amounts and so no reserve. The totals leave it out."
    elif line.attempt.id != line.run.id:
        text = (
            f"The {line.noun} failed in run {line.attempt.id}, so run {line.run.id} still stands. "
            f"{why}"
        )
    else:
        return
    yield Point(Rank.NO_RESULT, line.name, text, trail=Trail("findings", checks=line.stopped_by))


def _reserve_size(line: LineData) -> float:
    return abs(line.reserve or 0.0)


def _before_exchange(run_off: Row) -> Row:
    return run_off | {"result": run_off["result"] - (run_off["exchange"] or 0.0)}


def _unexpected_run_off(line: LineData, style: Style) -> Iterator[Point]:
    """Report a run-off result outside the 90% range that the prior close predicted.

    If it is not outside, report a material restatement of the data, and the origin with the largest
    result among those that are material and beyond three standard errors.
    """
    if (run_off := line.run_off) is None or run_off["prior_as_of"] is None:
        return
    result, standard_error = _before_exchange(run_off)["result"], run_off["result_se"]
    trail = Trail("run_off", f"..{run_off['prior_as_of']}")
    if standard_error and abs(result) > Z90 * standard_error:
        text = (
            f"The run-off {style.result(result)} is outside the 90% range predicted at "
            f"{date_text(run_off['prior_as_of'])}, of {style.amount(Z90 * standard_error)} "
            "either way."
        )
        for cause, name in _UNPREDICTED.items():
            if (run_off[cause] or 0.0) / result >= 0.5:
                text += f" A {style.result(run_off[cause])} comes from {name}."
        yield Point(Rank.OUTSIDE_RANGE, line.name, text, result, trail)
        return
    if abs(restated := run_off["restatement"]) > _MATERIAL * _reserve_size(line):
        text = (
            f"A {style.result(restated)} comes from restated data: the amounts at "
            f"{date_text(run_off['prior_as_of'])} are no longer those that were closed then."
        )
        yield Point(Rank.MATERIAL, line.name, text, restated, trail)
    outlying = [
        row
        for row in map(_before_exchange, line.run_off_by_origin)
        if row["result_se"]
        and abs(row["result"]) > max(3 * row["result_se"], _MATERIAL * _reserve_size(line))
    ]
    if outlying:
        row = max(outlying, key=lambda row: abs(row["result"]))
        text = (
            f"Accidents of {row['origin']} made a run-off {style.result(row['result'])}, far "
            f"beyond the {style.amount(Z90 * row['result_se'])} either way that was predicted."
        )
        yield Point(Rank.MATERIAL, line.name, text, row["result"], Trail("run_off", row["origin"]))


def _method_change(line: LineData, style: Style, checks: Sequence[Row] = ()) -> Iterator[Point]:
    """Report a change of default method, however small: its effect, and how to undo it.

    A split line has one point for all the `checks` of its segments.
    """
    named = [it for it in checks or line.failed_checks if it["check_name"] == method_change.CHECK]
    for check in named[:1] if checks else named:
        effect = sum(row["effect"] for row in line.rows("method_effects"))
        if not round(effect, style.digits):
            yield Point(Rank.WARNING, line.name, check["message"], _reserve_size(line))
            continue
        direction = "raises" if effect > 0 else "lowers"
        text = f"The upgrade {direction} the reserve by {style.amount(abs(effect))}"
        if line.run_off:
            text += f" (on earlier accidents, a {style.result(line.run_off['method'])})"
        yield Point(Rank.MATERIAL, line.name, f"{text}. {check['message']}", effect)


def _large_claims(line: LineData, style: Style) -> Iterator[Point]:
    """Name up to three claims that explain half the run-off result, and any large new ones."""
    if line.prior is None:
        return
    since = pc.field("period_end") > line.prior.as_of
    since_then = f"{line.prior.as_of + timedelta(1)}.."
    earlier_origins = {row["origin"] for row in line.run_off_by_origin}
    on_earlier_origins: dict[str, float] = {}
    on_new_origins: dict[str, float] = {}
    for claim, rows in grouped(
        line.rows("claim_movements", since), lambda row: row["claim_id"]
    ).items():
        change = float(sum(row["paid"] + row["case_change"] for row in rows))
        if rows[0]["origin"] in earlier_origins:
            on_earlier_origins[claim] = change
        else:
            on_new_origins[claim] = change

    def largest(
        changes_by_claim: dict[str, float], sign: float, threshold: float
    ) -> tuple[str, float, tuple[str, ...]]:
        """Name the three largest rises (sign 1) or falls (-1) above `least`, and sum them."""
        ranked = sorted(changes_by_claim.items(), key=lambda item: -sign * item[1])[:3]
        named = [(claim, abs(change)) for claim, change in ranked if sign * change > threshold]
        text = ", ".join(f"{claim} ({style.amount(change)})" for claim, change in named)
        noun = "claims" if len(named) > 1 else "claim"
        return f"{noun} {text}", sum(change for _, change in named), tuple(dict(named))

    result = _before_exchange(line.run_off)["result"] if line.run_off else 0.0
    names, change, claims = largest(on_earlier_origins, 1 if result < 0 else -1, abs(result) / 10)
    is_material = abs(result) > _MATERIAL * _reserve_size(line)
    if is_material and change >= abs(result) / 2 and _movements_start_at(line, line.prior.as_of):
        amount_name = "incurred amount" if "incurred" in line.data.measures else "paid amount"
        text = (
            f"Behind the run-off {style.result(result)} is a {'rise' if result < 0 else 'fall'} in "
            f"the {amount_name} of {names}."
        )
        trail = Trail("moved", f"..{line.prior.as_of}", since_then, claims=claims)
        yield Point(Rank.MATERIAL, line.name, text, result, trail)
    names, change, claims = largest(on_new_origins, 1, _LARGE * _reserve_size(line))
    if change:
        text = f"The new accidents include the large {names}."
        trail = Trail("moved", since_then, since_then, claims=claims)
        yield Point(Rank.MATERIAL, line.name, text, change, trail)


def _movements_start_at(line: LineData, since: date) -> bool:
    """Whether the stored claim movements measure the change since the prior close.

    They do not if that close is over twelve months ago, or if its extract is missing: the next
    movement then includes all of a claim's earlier amounts.
    """
    known_column = "case_known" if "incurred" in line.data.measures else "known"
    prior_periods = line.rows("periods", (pc.field("period_end") == since) & pc.field(known_column))
    return bool(prior_periods) and month_of(line.run.as_of) - month_of(since) <= 12


def claims_handling(line: LineData, _: Style) -> Iterator[Point]:
    """Report changes in claims handling (the Berquist-Sherman diagnostics)."""
    for change in changes(line.as_fitted.data):
        size, up = f"{abs(change.size):.0%}", change.size > 0
        text = {
            "settlement_speed": f"Claims close {size} {'faster' if up else 'slower'} than a year "
            f"ago, so projections of paid may be too {'high' if up else 'low'}.",
            "case_strength": f"The case estimate of an open claim is {size} "
            f"{'above' if up else 'below'} the trend of earlier years, so projections of "
            f"incurred may be too {'high' if up else 'low'}.",
            "share_paid": f"The paid share of incurred is {size} {'higher' if up else 'lower'} "
            f"than a year ago: claims are paid {'faster' if up else 'more slowly'}, or case "
            f"estimates are {'weaker' if up else 'stronger'}.",
        }[change.practice]
        text += {
            "settlement_speed": " The model berquist-sherman:paid corrects for that.",
            "case_strength": " The model berquist-sherman:incurred corrects for that.",
            "share_paid": " Given claim counts, the model berquist-sherman corrects for either.",
        }[change.practice]
        last_year = f"{first_day(month_of(line.run.as_of) - 11)}.."
        trail = Trail(periods=last_year, by=_SHOWN_BY[change.practice])
        yield Point(Rank.MATERIAL, line.name, text, change.size * _reserve_size(line), trail)


def disagrees(reserve: float, selected: Row) -> bool:
    """Whether `reserve` is over a tenth from the `selected` total's, and outside its 90% range."""
    low, high = (
        selected["reserve"] if selected[quantile] is None else selected[quantile]
        for quantile in ("q05", "q95")
    )
    is_far = abs(reserve - selected["reserve"]) > _LARGE * abs(selected["reserve"])
    return is_far and not low <= reserve <= high


def _disagreement(line: LineData, style: Style) -> Iterator[Point]:
    """Report each model that `disagrees` with the reserve.

    Doubtful fits are left out, and so is the model on which the reserve is based.
    """
    selected = line.models[0]
    outlying_reserves = {
        model_name(row): row["reserve"]
        for row in line.models[1:]
        if not row["doubtful"]
        and model_name(row) != line.run.base_model(line.name)
        and disagrees(row["reserve"], selected)
    }
    if outlying_reserves:
        names = sorted(
            outlying_reserves, key=lambda name: -abs(outlying_reserves[name] - selected["reserve"])
        )
        comparison = ", ".join(
            f"{name} gives {style.amount(outlying_reserves[name])}" for name in names[:3]
        )
        text = (
            f"The models disagree: against the reserve of {style.amount(selected['reserve'])}, "
            f"{comparison}."
        )
        gap = outlying_reserves[names[0]] - selected["reserve"]
        yield Point(Rank.MATERIAL, line.name, text, gap, _OPEN_CLAIMS)


def _unreliable_results(line: LineData, style: Style) -> Iterator[Point]:
    """Report doubtful fits, a standard error above the reserve, and negative reserves."""
    if doubtful := [model_name(row) for row in line.models if row["doubtful"]]:
        text = f"The fit of {listing(doubtful)} is doubtful. The reserve does not rest on it."
        yield Point(Rank.WARNING, line.name, text, _reserve_size(line))
    if (standard_error := line.models[0]["se"] or 0.0) > _reserve_size(line) > 0:
        text = f"The standard error of {style.amount(standard_error)} is larger than the reserve."
        yield Point(Rank.MATERIAL, line.name, text, standard_error, _OPEN_CLAIMS)
    negative_years = [
        row for row in line.by_year if line.sign * row["reserve"] < -_MATERIAL * _reserve_size(line)
    ]
    if negative_years:
        amount = sum(row["reserve"] for row in negative_years)
        years = listing([row["year"] for row in negative_years])
        text = f"The reserve of {years} is negative: {style.amount(amount)}."
        if line.sign < 0:
            text = f"Recoveries of {years} are expected to be paid back: {style.amount(amount)}."
        trail = Trail("reserves", f"{negative_years[0]['year']}..{negative_years[-1]['year']}")
        yield Point(Rank.MATERIAL, line.name, text, amount, trail)


def _judgements(line: LineData, style: Style) -> Iterator[Point]:
    """Report judgements that together move the reserve by more than a tenth."""
    selected = line.models[0]
    unjudged = selected["reserve_without_judgements"]
    if unjudged is not None and abs(
        effect := selected["reserve"] - unjudged
    ) > _LARGE * _reserve_size(line):
        text = (
            f"Judgement {'raises' if effect > 0 else 'lowers'} the reserve by "
            f"{style.amount(abs(effect))}, from {style.amount(unjudged)}."
        )
        yield Point(Rank.MATERIAL, line.name, text, effect, _OPEN_CLAIMS)


def _warnings(line: LineData, _: Style) -> Iterator[Point]:
    """Report failed checks, and the warnings of the selected model.

    The suites "records" and "models" are left to the table of checks: every close has some odd
    records within their tolerance.
    """
    model_warnings = [row["text"] for row in line.warnings if row["selected"]]
    checks = [
        row["message"]
        for row in line.failed_checks
        if row["suite"] not in ("records", "models") and row["check_name"] != method_change.CHECK
    ]
    for text in [*checks, *model_warnings]:
        rank = Rank.MATERIAL if text.startswith(Accept.PREFIX) else Rank.WARNING
        yield Point(rank, line.name, text, _reserve_size(line))
