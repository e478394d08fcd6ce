"""How a cohort's reported cost and payments develop after it is reported."""

import numpy as np

from runoff.models.arrays import Mask, Matrix, Vector, ratio
from runoff.models.cube import Cube
from runoff.models.neuhaus.pattern import SLOWEST_DECAY, Pattern, extrapolate, with_tail
from runoff.models.patterns import developed, links, oldest, thin_volume, workable_grain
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
    shares, size, decay = _observed(cube, cube.positions("incurred"))
    old, cost = _oldest(cube)
    still_open = float(np.clip(ratio(cost - cube.latest(cube.paid)[old].sum(), cost), 0.0, 1.0))
    return with_tail(shares, min(size, still_open) if tail else 0.0, decay)


def paid_pattern(cube: Cube, tail: bool) -> Pattern:
    """The payment pattern v. With case estimates, its tail is incurred over paid at the end."""
    shares, size, decay = _observed(cube, cube.paid)
    if cube.incurred is not None:
        old, cost = _oldest(cube)
        projected = ratio(cube.latest(cube.paid), shares[cube.age])[old].sum()
        size = max(cost / projected - 1, 0.0) if projected > 0 else size
    return with_tail(shares, size if tail else 0.0, decay)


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


def _observed(cube: Cube, positions: Matrix) -> tuple[Vector, float, float]:
    """The shares reached within the data, and the size and decay of their extrapolation."""
    least = thin_volume(cube.by_origin(cube.latest(positions)))
    return developed(positions, least), *extrapolate(positions, cube.calendar.months, least)


def _oldest(cube: Cube) -> tuple[Mask, float]:
    """The oldest cohorts, and their reported cost."""
    cost, months = cube.latest(cube.positions("incurred")), cube.calendar.months
    old = oldest(cube.age * months, cost, thin_volume(cube.by_origin(cost)) * 12 / months)
    return old, float(cost[old].sum())
