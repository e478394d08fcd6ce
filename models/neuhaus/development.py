"""How a cohort's reported cost and payments develop after it is reported."""

from dataclasses import dataclass, replace

import numpy as np

from runoff.models.core.arrays import Mask, Vector, ratio
from runoff.models.core.cube import Cube, States
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure
from runoff.models.development.patterns import (
    developed,
    links,
    low_volume_threshold,
    oldest,
    workable_grain,
)
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.pattern import SLOWEST_DECAY, Pattern, extrapolate, split, with_tail


@dataclass(frozen=True, eq=False)
class Group:
    """Cohorts that share their patterns."""

    rows: Mask
    """Which of the cube's cohorts belong to it."""
    pattern: Pattern
    """The development pattern of the measure that is fitted: omega, or v for payments."""
    timing: Pattern
    """The payment pattern."""


def groups(
    cube: Cube, measure: Measure, choices: NeuhausOptions, left_out: dict[Measure, Mask]
) -> list[Group]:
    """Estimate the patterns, with their tails, for each group of cohorts.

    All cohorts are one group. With `immediate_pattern` there are two: the claims reported without
    delay, and then the others (section 6.2.4).
    """
    late, fitted_groups = (cube.delay > 0) & choices.immediate_pattern, []
    for rows in filter(np.any, (~late, late)):
        group_cube = cohorts_of(cube, rows)
        positions = group_cube.positions(measure)
        if not rows.all() and (
            group_cube.latest(positions).sum() <= 0 or not links(positions)[2].any()
        ):
            raise Refusal(
                f"The claims reported with{'' if rows is late else 'out'} delay show no {measure} "
                "development of their own. Set immediate_pattern = false."
            )
        least_volume = low_volume_threshold(group_cube.by_origin(group_cube.latest(positions)))
        pieces = split(positions, left_out[measure][rows])[0]
        shares = developed(pieces, least_volume)
        tail, decay = extrapolate(pieces, cube.calendar.months, least_volume)
        tail = (
            _incurred_tail(group_cube, tail)
            if measure == "incurred"
            else _paid_tail(group_cube, shares, tail)
        )
        if choices.tail_factor:
            tail = choices.tail_factor - 1
        pattern = timing = with_tail(shares, tail if choices.tail else 0.0, decay)
        if measure == "incurred":
            timing = _payment_timing(
                group_cube, pattern, (left_out["paid"] | left_out[measure])[rows]
            )
        fitted_groups.append(Group(rows, pattern, timing))
    return fitted_groups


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
    """The cube of the cohorts in `rows`. Only the fields that patterns read are cut to them."""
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
    """The payment pattern: omega times paid over incurred at each delay, smoothed so as to rise.

    What is unpaid at the longest delay becomes a tail with the slowest decay.
    """
    from scipy.optimize import isotonic_regression

    incurred = cube.positions("incurred")
    used = ~np.isnan(incurred)
    used &= ~left_out | (np.where(used & ~left_out, incurred, 0.0).sum(axis=0) <= 0)
    cost = np.where(used, incurred, 0.0).sum(axis=0)
    paid = np.where(used, cube.paid, 0.0).sum(axis=0)
    delays = np.flatnonzero(cost > 0)
    share = omega.reached[delays] * paid[delays] / cost[delays]
    rising = np.clip(isotonic_regression(share, weights=cost[delays]).x, 0.0, 1.0)
    reached: Vector = np.interp(np.arange(cube.periods), delays, rising)
    last_share = max(float(reached[-1]), 1e-9)
    return with_tail(
        reached / last_share, 1 / last_share - 1, SLOWEST_DECAY ** (cube.calendar.months / 12)
    )


def _oldest(cube: Cube) -> tuple[Mask, float]:
    """The oldest cohorts, and their reported cost."""
    cost, months = cube.latest(cube.positions("incurred")), cube.calendar.months
    old = oldest(cube.age * months, cost, low_volume_threshold(cube.by_origin(cost)) * 12 / months)
    return old, float(cost[old].sum())
