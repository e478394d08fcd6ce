"""Why a result may be implausible, and what to do about it."""

import numpy as np

from runoff.models.core.arrays import Vector, ratio
from runoff.models.core.options import Options
from runoff.models.core.periods import day_before, first_day, parse_span
from runoff.models.core.triangle import Measure, cell_ends
from runoff.models.development.exclusions import Excluding
from runoff.models.development.patterns import links
from runoff.models.history.late_start import period_name
from runoff.models.history.yardsticks import Yardsticks

_CAUSE_BY_OPTION = {
    "loss_ratio": "the prior loss_ratio that is given. Check it against the premium, and its unit",
    "prior_ultimate": "the prior_ultimate. Check it against what is paid and incurred by now",
    "rate_changes": "the given rate_changes. Check them: 0.05 is a rise of 5%",
    "factors": "the chosen factors. Check them, and their ages",
    "pattern": "the given pattern. Check it",
    "tail_factor": "the given tail_factor. Check it",
    "trend": "the given trend. Check it: 0.05 is 5% a year",
    "severity_trend": "the given severity_trend. Check it: 0.05 is 5% a year",
}


def break_in_history(yardsticks: Yardsticks, model: Options | None) -> str | None:
    """Describe a late start or a flood of reporting dates that the model takes for development."""
    triangle, start = yardsticks.triangle, yardsticks.overlooked
    if start and start.missing.any():
        return (
            f"The history seems to start in {start.period}: older origins lack about "
            f"{start.missing.sum():,.0f} of earlier payments, which inflates their link ratios. In "
            f"a close, set history_from = {start.first_day} for the line."
        )
    excluded_diagonals = [
        parse_span(exclusion.diagonal, triangle.year_end)
        for exclusion in (model.exclude if isinstance(model, Excluding) else ())
        if exclusion.diagonal
    ]
    floods = [
        end for end in yardsticks.floods if not any(end - 1 in span for span in excluded_diagonals)
    ]
    if not floods:
        return None
    end, claims = floods[-1], yardsticks.floods[floods[-1]]
    remedy = f"Set history_from = {first_day(end - triangle.step)} for the line"
    if triangle.valuation - end < 12:
        paid_before = np.nansum(triangle.amounts("paid")[cell_ends(triangle) < end]) > 0
        remedy = "Correct those dates, or wait for another period's claims"
        remedy = f"Exclude the diagonal {day_before(end)}" if paid_before else remedy
    return (
        f"{period_name(triangle, end)} has a flood of reporting dates: {claims:,.0f} claims of "
        f"much older accidents, as after a change of system or a transfer. {remedy}, unless such "
        "floods will recur."
    )


def likely_cause(
    yardsticks: Yardsticks, measure: Measure, reserve: Vector, tail: float, model: Options | None
) -> str:
    """The likely cause of an implausible reserve, and its remedy.

    It is the first of these that fits: case estimates that are never released, the tail, an option
    that the actuary chose, a link ratio on little volume, or a single origin.
    """
    case, pace, triangle = yardsticks.case_estimates, yardsticks.pace, yardsticks.triangle
    if case and case.never_released:
        return (
            "Origins that have finished paying still hold large case estimates. If those amounts "
            "include the payments, map them as columns.incurred. If they were never released, "
            "correct them, or leave the column out."
        )
    excess = reserve - (pace.by_origin if pace else 0.0)
    if abs(tail) > abs(excess.sum()) / 2 and tail * excess.sum() > 0:
        return f"The likely cause is the tail, of {tail:,.0f}. Check it, or choose another."
    chosen_options = model.model_dump(exclude_defaults=True) if model else {}
    if option := next((option for option in _CAUSE_BY_OPTION if option in chosen_options), None):
        return f"The likely cause is {_CAUSE_BY_OPTION[option]}."
    if excess.sum() > 0 and (cause := _low_volume_factor(yardsticks, measure, excess.sum())):
        return cause
    origin = int(np.argmax(excess * np.sign(excess.sum())))
    if ratio(excess[origin], excess.sum()) > 0.5:
        return (
            f"Most of the gap is in {triangle.origins[origin]}, whose reserve of "
            f"{reserve[origin]:,.0f} rests on {triangle.latest(measure)[origin]:,.0f} {measure}. "
            "Exclude a large claim, or give that origin's weight to cape-cod."
        )
    return "Look at the link ratios and the case estimates, and compare the other models."


def _low_volume_factor(yardsticks: Yardsticks, measure: Measure, excess: float) -> str | None:
    """The last link ratio that is over 2, on little volume, and makes half the `excess`."""
    triangle = yardsticks.triangle
    before, after, _ = links(triangle.amounts(measure))
    volume, latest = before.sum(axis=0), triangle.latest(measure)
    factors = ratio(after.sum(axis=0), volume, otherwise=1.0)
    if not factors.size:
        return None
    ahead = triangle.ahead(measure)[:, 1:]
    ultimate = latest * np.where(ahead, factors, 1.0).prod(axis=1)
    effect = (ultimate @ ahead) * (1 - ratio(1.0, factors))
    suspect = (abs(volume) < 0.2 * abs(latest).mean()) & (abs(factors) > 2) & (effect > excess / 2)
    if not suspect.any():
        return None
    step = int(np.flatnonzero(suspect)[-1])
    origin = triangle.origins[int(np.argmax(after[:, step] - before[:, step]))]
    return (
        f"The factor of {factors[step]:,.2f} from age {triangle.ages[step]} months rests on only "
        f"{volume[step]:,.0f} {measure}, and is mostly that of {origin}. Exclude that ratio, "
        "choose the factor, or use longer periods."
    )
