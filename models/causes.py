"""Why a result may be implausible, and what to do about it."""

import numpy as np

from runoff.models.arrays import Vector, ratio
from runoff.models.late_start import period_name
from runoff.models.options import Options
from runoff.models.patterns import links
from runoff.models.periods import day_before, first_day
from runoff.models.triangle import Measure
from runoff.models.yardsticks import Yardsticks

_GIVEN = {
    "loss_ratio": "the prior loss_ratio that is given. Check it against the premium, and its unit",
    "factors": "the chosen factors. Check them, and their ages",
    "pattern": "the given pattern. Check it",
    "tail_factor": "the given tail_factor. Check it",
    "trend": "the given trend. Check it: 0.05 is 5% a year",
    "severity_trend": "the given severity_trend. Check it: 0.05 is 5% a year",
}


def break_in_history(yardsticks: Yardsticks) -> str | None:
    """A late start or a flood of reporting dates that the models take for development."""
    triangle, start = yardsticks.triangle, yardsticks.overlooked
    if start and start.missing.any():
        return (
            f"The history seems to start in {start.period}: older origins lack about "
            f"{start.missing.sum():,.0f} of earlier payments, which inflates their link ratios. In "
            f"a close, set history_from = {start.first_day} for the line."
        )
    if not yardsticks.floods:
        return None
    end, claims = max(yardsticks.floods.items())
    remedy = f"Exclude the diagonal {day_before(end)}"
    if triangle.valuation - end >= 12:
        remedy = f"Set history_from = {first_day(end - triangle.step)} for the line"
    return (
        f"{period_name(triangle, end)} has a flood of reporting dates: {claims:,.0f} claims of "
        f"much older accidents, as after a change of system or a transfer. {remedy}, unless such "
        "floods will recur."
    )


def likely_cause(
    yardsticks: Yardsticks, measure: Measure, reserve: Vector, tail: float, model: Options | None
) -> str:
    """The first that fits, of the causes that are known to make wrong reserves."""
    case, pace, triangle = yardsticks.case_estimates, yardsticks.pace, yardsticks.triangle
    if case and case.never_released:
        return (
            "Origins that have finished paying still hold large case estimates. If those amounts "
            "include the payments, map them as incurred; if they were never released, select a "
            "model of payments on data without them."
        )
    excess = reserve - (pace.by_origin if pace else 0.0)
    if abs(tail) > abs(excess.sum()) / 2 and tail * excess.sum() > 0:
        return f"The likely cause is the tail, of {tail:,.0f}. Check it, or choose another."
    for option, cause in _GIVEN.items():
        if getattr(model, option, None) or (
            option == "loss_ratio" and getattr(model, option, 1) == 0
        ):
            return f"The likely cause is {cause}."
    if excess.sum() > 0 and (thin := _thin_factor(yardsticks, measure, excess.sum())):
        return thin
    origin = int(np.argmax(excess * np.sign(excess.sum())))
    if ratio(excess[origin], excess.sum()) > 0.5:
        return (
            f"Most of the gap is in {triangle.origins[origin]}, whose reserve of "
            f"{reserve[origin]:,.0f} rests on {triangle.latest(measure)[origin]:,.0f} {measure}. "
            "Exclude a large claim, or give that origin's weight to cape-cod."
        )
    return "Look at the link ratios and the case estimates, and compare the other models."


def _thin_factor(yardsticks: Yardsticks, measure: Measure, excess: float) -> str | None:
    """The step with the least behind it, if it can have made half the `excess`."""
    triangle = yardsticks.triangle
    before, after, _ = links(triangle.amounts(measure))
    base, latest = before.sum(axis=0), triangle.latest(measure)
    factors = ratio(after.sum(axis=0), base, otherwise=1.0)
    if not factors.size:
        return None
    ahead = triangle.ahead(measure)[:, 1:]
    ultimate = latest * np.where(ahead, factors, 1.0).prod(axis=1)
    effect = (ultimate @ ahead) * (1 - ratio(1.0, factors))
    thin = (abs(base) < 0.2 * abs(latest).mean()) & (abs(factors) > 2) & (effect > excess / 2)
    if not thin.any():
        return None
    step = int(np.flatnonzero(thin)[-1])
    origin = triangle.origins[int(np.argmax(after[:, step] - before[:, step]))]
    return (
        f"The factor of {factors[step]:,.2f} from age {triangle.ages[step]} months rests on only "
        f"{base[step]:,.0f} {measure}, and is mostly that of {origin}. Exclude that ratio, choose "
        "the factor, or use longer periods."
    )
