"""How a cohort's reported cost and payments develop after it is reported."""

from dataclasses import dataclass, replace

import numpy as np

from runoff.models.core.arrays import Mask, Vector, ratio
from runoff.models.core.cube import Cube, States
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure
from runoff.models.development.patterns import developed, links, oldest, thin_volume, workable_grain
from runoff.models.neuhaus.options import Choices
from runoff.models.neuhaus.pattern import SLOWEST_DECAY, Pattern, extrapolate, split, with_tail


@dataclass(frozen=True, eq=False)
class Group:
    """Cohorts that share their patterns."""

    rows: Mask
    pattern: Pattern
    """Of the measure that is fitted."""
    timing: Pattern
    """Of the payments."""


def groups(
    cube: Cube, measure: Measure, choices: Choices, left_out: dict[Measure, Mask]
) -> list[Group]:
    """All cohorts as one group, or those reported without delay and then the others (6.2.4)."""
    late, result = (cube.delay > 0) & choices.immediate_pattern, []
    for rows in filter(np.any, (~late, late)):
        part = cohorts_of(cube, rows)
        positions = part.positions(measure)
        if not rows.all() and (part.latest(positions).sum() <= 0 or not links(positions)[2].any()):
            raise Refusal(
                f"The claims reported with{'' if rows is late else 'out'} delay show no {measure} "
                "development of their own. Set immediate_pattern = false."
            )
        least = thin_volume(part.by_origin(part.latest(positions)))
        used = split(positions, left_out[measure][rows])[0]
        shares = developed(used, least)
        size, decay = extrapolate(used, cube.calendar.months, least)
        size = (
            _incurred_tail(part, size) if measure == "incurred" else _paid_tail(part, shares, size)
        )
        if choices.tail_factor:
            size = choices.tail_factor - 1
        pattern = timing = with_tail(shares, size if choices.tail else 0.0, decay)
        if measure == "incurred":
            timing = _payment_timing(part, pattern, (left_out["paid"] | left_out[measure])[rows])
        result.append(Group(rows, pattern, timing))
    return result


def is_observed(cube: Cube, measure: Measure) -> bool:
    """Whether any cohort is seen twice. Refuses a history whose extracts are never adjacent."""
    positions = cube.positions(measure)
    cohort, delay = np.nonzero(~np.isnan(positions))
    periods = np.unique((cube.accident + cube.delay)[cohort] + delay)
    if periods.size > 1 and not links(positions)[2].any():
        months = cube.calendar.months
        advice = workable_grain(periods * months, months)
        raise Refusal(f"No two extracts are one period apart, so no development is seen. {advice}")
    return bool(periods.size > 1)


def cohorts_of(cube: Cube, rows: Mask) -> Cube:
    """Some cohorts, with what their patterns need."""
    return replace(
        cube,
        accident=cube.accident[rows],
        delay=cube.delay[rows],
        claims=cube.claims[rows],
        paid=cube.paid[rows],
        incurred=None if cube.incurred is None else cube.incurred[rows],
        incurred_squares=None if cube.incurred_squares is None else cube.incurred_squares[rows],
        states=cube.states and States(**{k: v[rows] for k, v in vars(cube.states).items()}),
    )


def _incurred_tail(cube: Cube, extrapolated: float) -> float:
    """Only open claims develop, so the tail is at most the case estimates then open."""
    old, cost = _oldest(cube)
    still_open = float(np.clip(ratio(cost - cube.latest(cube.paid)[old].sum(), cost), 0.0, 1.0))
    return min(extrapolated, still_open)


def _paid_tail(cube: Cube, shares: Vector, extrapolated: float) -> float:
    """With case estimates, the tail of the payments is incurred over paid at the end."""
    if cube.incurred is None:
        return extrapolated
    old, cost = _oldest(cube)
    projected = ratio(cube.latest(cube.paid), shares[cube.age])[old].sum()
    return float(max(cost / projected - 1, 0.0)) if projected > 0 else extrapolated


def _payment_timing(cube: Cube, omega: Pattern, left_out: Mask) -> Pattern:
    """When reported cost is paid: omega times the share of it that is paid at each delay."""
    from scipy.optimize import isotonic_regression

    incurred = cube.positions("incurred")
    seen = ~np.isnan(incurred)
    seen &= ~left_out | (np.where(seen & ~left_out, incurred, 0.0).sum(axis=0) <= 0)
    cost = np.where(seen, incurred, 0.0).sum(axis=0)
    paid = np.where(seen, cube.paid, 0.0).sum(axis=0)
    delays = np.flatnonzero(cost > 0)
    share = omega.reached[delays] * paid[delays] / cost[delays]
    rising = np.clip(isotonic_regression(share, weights=cost[delays]).x, 0.0, 1.0)
    reached: Vector = np.interp(np.arange(cube.periods), delays, rising)
    last = max(float(reached[-1]), 1e-9)
    return with_tail(reached / last, 1 / last - 1, SLOWEST_DECAY ** (cube.calendar.months / 12))


def _oldest(cube: Cube) -> tuple[Mask, float]:
    """The oldest cohorts, and their reported cost."""
    cost, months = cube.latest(cube.positions("incurred")), cube.calendar.months
    old = oldest(cube.age * months, cost, thin_volume(cube.by_origin(cost)) * 12 / months)
    return old, float(cost[old].sum())
