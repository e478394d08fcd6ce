"""How a cohort's reported cost and payments develop after it is reported."""

import numpy as np

from runoff.models.arrays import Vector, ratio
from runoff.models.cube import Cube
from runoff.models.neuhaus.pattern import SLOWEST_DECAY, Pattern, extrapolate, with_tail
from runoff.models.patterns import developed, links, workable_grain
from runoff.models.refusal import Refusal
from runoff.models.triangle import Measure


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


def incurred_pattern(cube: Cube, tail: bool) -> Pattern:
    """Omega. Only open claims develop, so the tail is at most the case estimates then open."""
    incurred = cube.positions("incurred")
    size, decay = extrapolate(incurred, cube.calendar.months)
    return with_tail(developed(incurred), min(size, _open_share(cube)) if tail else 0.0, decay)


def paid_pattern(cube: Cube, tail: bool) -> Pattern:
    """The payment pattern v. Where there are case estimates, those still open are its tail."""
    size, decay = extrapolate(cube.paid, cube.calendar.months)
    if cube.incurred is not None and (still_open := _open_share(cube)) < 1:
        size = still_open / (1 - still_open)
    return with_tail(developed(cube.paid), size if tail else 0.0, decay)


def payment_timing(cube: Cube, omega: Pattern) -> Pattern:
    """When reported cost is paid: omega times the share of it that is paid at each delay."""
    from scipy.optimize import isotonic_regression

    incurred = cube.positions("incurred")
    seen = ~np.isnan(incurred)
    cost = np.where(seen, incurred, 0.0).sum(axis=0)
    paid = np.where(seen, cube.paid, 0.0).sum(axis=0)
    delays = np.flatnonzero(cost > 0)
    share = omega.reached[delays] * paid[delays] / cost[delays]
    rising = np.clip(isotonic_regression(share, weights=cost[delays]).x, 0.0, 1.0)
    reached: Vector = np.interp(np.arange(cube.periods), delays, rising)
    last = max(float(reached[-1]), 1e-9)
    return with_tail(reached / last, 1 / last - 1, SLOWEST_DECAY ** (cube.calendar.months / 12))


def _open_share(cube: Cube) -> float:
    """Case estimates as a share of reported cost, in the cohorts of the oldest twelve months."""
    oldest = cube.age > cube.age.max() - 12 // cube.calendar.months
    cost = cube.latest(cube.positions("incurred"))[oldest].sum()
    return float(np.clip(ratio(cost - cube.latest(cube.paid)[oldest].sum(), cost), 0.0, 1.0))
