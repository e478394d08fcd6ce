"""The rules on what has changed since the prior close."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import pyarrow.compute as pc

from runoff.models.core.periods import first_day, month_of
from runoff.models.diagnostics.claims_handling import Practice, changes
from runoff.reports.attention.point import (
    LARGE_SHARE,
    MATERIAL_SHARE,
    Z90,
    Point,
    Rank,
    reserve_size,
)
from runoff.reports.data.trail import Trail
from runoff.reports.line_data import LineData
from runoff.reports.style import Style, date_text
from runoff.warehouse.claims.line_claims import RankedBy
from runoff.warehouse.results import method_change
from runoff.warehouse.rows import Row, grouped

_UNPREDICTED = {
    "restatement": "restated data",
    "judgement": "judgement",
    "method": "the change of method",
}
"""The causes of a run-off result that are not the claims' development."""
_SHOWN_BY: dict[Practice, RankedBy] = {
    "settlement_speed": "closed",
    "case_strength": "case_estimate",
    "share_paid": "paid",
}


def ended_line(bridge: Row, style: Style) -> Point:
    """Report a line that has left the data: its file may only be missing from the inbox."""
    text = (
        f"The line had a reserve of {style.amount(bridge['opening'])} at "
        f"{date_text(bridge['since'])}, but is no longer in the data. Unless it has been renamed "
        "or has ended, the totals lack it."
    )
    rank = Rank.NO_RESULT if round(bridge["opening"], style.digits) else Rank.WARNING
    return Point(rank, bridge["line"], text, bridge["opening"])


def _before_exchange(run_off: Row) -> Row:
    return run_off | {"result": run_off["result"] - (run_off["exchange"] or 0.0)}


def unexpected_run_off(line: LineData, style: Style) -> Iterator[Point]:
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
    if abs(restated := run_off["restatement"]) > MATERIAL_SHARE * reserve_size(line):
        text = (
            f"A {style.result(restated)} comes from restated data: the amounts at "
            f"{date_text(run_off['prior_as_of'])} are no longer those that were closed then."
        )
        yield Point(Rank.MATERIAL, line.name, text, restated, trail)
    outlying = [
        row
        for row in map(_before_exchange, line.run_off_by_origin)
        if row["result_se"]
        and abs(row["result"]) > max(3 * row["result_se"], MATERIAL_SHARE * reserve_size(line))
    ]
    if outlying:
        row = max(outlying, key=lambda row: abs(row["result"]))
        text = (
            f"Accidents of {row['origin']} made a run-off {style.result(row['result'])}, far "
            f"beyond the {style.amount(Z90 * row['result_se'])} either way that was predicted."
        )
        yield Point(Rank.MATERIAL, line.name, text, row["result"], Trail("run_off", row["origin"]))


def change_of_method(line: LineData, style: Style, checks: Sequence[Row] = ()) -> Iterator[Point]:
    """Report a change of default method, however small: its effect, and how to undo it.

    A split line has one point for all the `checks` of its segments.
    """
    named = [it for it in checks or line.failed_checks if it["check_name"] == method_change.CHECK]
    if checks:
        named = named[:1]
    for check in named:
        effect = sum(row["effect"] for row in line.rows("method_effects"))
        if not round(effect, style.digits):
            yield Point(Rank.WARNING, line.name, check["message"], reserve_size(line))
            continue
        direction = "raises" if effect > 0 else "lowers"
        text = f"The upgrade {direction} the reserve by {style.amount(abs(effect))}"
        if line.run_off:
            text += f" (on earlier accidents, a {style.result(line.run_off['method'])})"
        yield Point(Rank.MATERIAL, line.name, f"{text}. {check['message']}", effect)


def large_claims(line: LineData, style: Style) -> Iterator[Point]:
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
        """Name the three largest rises (sign 1) or falls (-1) above `threshold`, and sum them."""
        ranked = sorted(changes_by_claim.items(), key=lambda item: -sign * item[1])[:3]
        named = [(claim, abs(change)) for claim, change in ranked if sign * change > threshold]
        text = ", ".join(f"{claim} ({style.amount(change)})" for claim, change in named)
        noun = "claims" if len(named) > 1 else "claim"
        return f"{noun} {text}", sum(change for _, change in named), tuple(dict(named))

    result = _before_exchange(line.run_off)["result"] if line.run_off else 0.0
    names, change, claims = largest(on_earlier_origins, 1 if result < 0 else -1, abs(result) / 10)
    is_material = abs(result) > MATERIAL_SHARE * reserve_size(line)
    if is_material and change >= abs(result) / 2 and _movements_start_at(line, line.prior.as_of):
        amount_name = "incurred amount" if "incurred" in line.data.measures else "paid amount"
        text = (
            f"Behind the run-off {style.result(result)} is a {'rise' if result < 0 else 'fall'} in "
            f"the {amount_name} of {names}."
        )
        trail = Trail("moved", f"..{line.prior.as_of}", since_then, claims=claims)
        yield Point(Rank.MATERIAL, line.name, text, result, trail)
    names, change, claims = largest(on_new_origins, 1, LARGE_SHARE * reserve_size(line))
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
        yield Point(Rank.MATERIAL, line.name, text, change.size * reserve_size(line), trail)
