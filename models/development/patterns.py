"""Development patterns from cumulative amounts, and reserves spread over time by them.

`positions` are cumulative amounts by origin and age. A "step" is a development period, from one age
to the next, and a "movement" the increment from one observed cell of an origin to the next.
"""

import numpy as np

from runoff.models.core.arrays import Array, Integers, Mask, Matrix, Vector, ratio, widen
from runoff.models.core.periods import PERIOD_LENGTHS
from runoff.models.core.triangle import Measure, Triangle, cell_ends


def steps_a_year(triangle: Triangle) -> int:
    """How many future periods make the next twelve months: at least one."""
    return max(12 // triangle.step, 1)


def links(positions: Matrix) -> tuple[Matrix, Matrix, Mask]:
    """The two sides of each link ratio, C[k] and C[k + 1], and whether both are observed.

    Where they are not, both amounts are zero.
    """
    linked = ~np.isnan(positions[:, 1:] - positions[:, :-1])
    return np.where(linked, positions[:, :-1], 0.0), np.where(linked, positions[:, 1:], 0.0), linked


def movements(amounts: Matrix) -> tuple[Integers, Integers, Integers]:
    """The origin, first column and last column of each increment between observed cells.

    First and last differ where the increment spans unknown cells.
    """
    origin, last = np.nonzero(~np.isnan(amounts))
    follows = np.diff(origin, prepend=-1) == 0
    return origin, np.where(follows, np.roll(last, 1) + 1, 0), last


def movement_amounts(
    positions: Matrix, origin: Integers, first: Integers, last: Integers
) -> Vector:
    """The amount of each of the `movements`."""
    return positions[origin, last] - np.where(first > 0, positions[origin, first - 1], 0.0)


def bridged_links(positions: Matrix) -> tuple[Matrix, Matrix, Mask]:
    """As `links`, but a development period with no observed link ratio is interpolated.

    Each increment that spans such a period is shared evenly among the periods that it covers.
    """
    before, after, linked = links(positions)
    lacking = ~linked.any(axis=0)
    if not lacking.any() or not linked.any():
        return before, after, linked
    for observed_links, interpolated_links in zip(
        (before, after, linked), links(interpolated(positions)), strict=True
    ):
        observed_links[:, lacking] = interpolated_links[:, lacking]
    return before, after, linked


def interpolated(positions: Matrix) -> Matrix:
    """The positions, with straight lines across the unknown cells between two observed ones."""
    filled, ages, known = positions.copy(), np.arange(positions.shape[1]), ~np.isnan(positions)
    for row in np.flatnonzero((known[:, 1:] > known[:, :-1]).any(axis=1)):
        seen = ages[known[row]]
        filled[row] = np.interp(ages, seen, positions[row, seen], left=np.nan, right=np.nan)
    return filled


def bridged_increments(positions: Matrix) -> Matrix:
    """Each step's movement, or its even share of one that spans unknown cells."""
    return np.diff(interpolated(positions), prepend=0.0)


def bridged_steps(positions: Matrix) -> int:
    """How many development periods have only interpolated link ratios."""
    return int((bridged_links(positions)[2].any(axis=0) & ~links(positions)[2].any(axis=0)).sum())


def factors(positions: Matrix) -> Vector:
    """Volume-weighted development factors (Neuhaus 4.17), 1 where there is no volume."""
    before, after, _ = bridged_links(positions)
    return volume_weighted(before, after)


def volume_weighted(before: Array, after: Array) -> Array:
    """f[k] = sum(C[k + 1]) / sum(C[k]) over the origins, or 1 where the denominator is zero.

    Here and in the next two functions, any leading axes are a stack of triangles.
    """
    return ratio(after.sum(axis=-2), before.sum(axis=-2), otherwise=1.0)


def cumulative_factors(factors: Array) -> Array:
    """The factor from each age to the last (CDF): f[k] f[k + 1] ..., and 1 at the last age."""
    products = factors[..., ::-1].cumprod(axis=-1)[..., ::-1]
    return np.concatenate([products, np.ones((*factors.shape[:-1], 1))], axis=-1)


def growth_ahead(factors: Array, ahead: Mask) -> Array:
    """By origin and age, the product of the factors into the cells `ahead`, up to that age."""
    into_age = np.concatenate([np.ones((*factors.shape[:-1], 1)), factors], axis=-1)
    return np.where(ahead, into_age[..., None, :], 1.0).cumprod(axis=-1)


def developed(positions: Matrix, least_volume: float = 0.0, used: Mask | bool = True) -> Vector:
    """The share of the last age's amount that is developed at each age (Neuhaus 4.14, 4.18).

    Backward from 1 at the last age, share[k] = share[k + 1] / f[k]. If the origins behind a factor
    have a volume v (at the last age) below `least_volume`, that period's development is multiplied
    by (v / least_volume)^2. So one outlying old claim cannot set a factor for the whole portfolio.
    Only the link ratios that are `used` count.
    """
    before, after = (amounts * used for amounts in bridged_links(positions)[:2])
    change, amount_after = (after - before).sum(axis=0), after.sum(axis=0)
    shares = np.ones(positions.shape[1])
    for step in reversed(range(len(change))):
        next_share = shares[step + 1]
        if abs(amount_after[step]) < least_volume * abs(next_share):
            shares[step] = (
                next_share - change[step] * abs(amount_after[step] / next_share) / least_volume**2
            )
        elif amount_after[step] != 0:
            shares[step] = next_share * (amount_after[step] - change[step]) / amount_after[step]
        else:
            shares[step] = next_share
    return shares


def low_volume_threshold(latest: Vector) -> float:
    """The volume below which a factor is given less weight: half the median origin's amount."""
    return float(np.median(latest[latest > 0]) / 2) if (latest > 0).any() else 0.0


def robust_pattern(triangle: Triangle, measure: Measure) -> Vector:
    """The share `developed` at each age, with less weight on low-volume development periods."""
    return developed(triangle.amounts(measure), low_volume_threshold(triangle.latest(measure)))


def oldest(ages: Integers, cost: Vector, least_cost: float) -> Mask:
    """Select the rows of the oldest twelve months, and younger ones until they hold `least_cost`.

    The twelve months start where the cost, summed from the oldest row, reaches 5% of `least_cost`.
    Still older rows are selected too, but a few outlying claims do not set the start.
    """
    order = np.argsort(-ages, kind="stable")

    def age_at(total: float) -> int:
        return int(ages[order][np.argmax(np.append(np.cumsum(cost[order])[:-1] >= total, True))])

    return np.asarray(ages >= min(age_at(least_cost / 20) - 11, age_at(least_cost)))


def outstanding(triangle: Triangle, measure: Measure) -> Vector:
    """The share still to come at each age, for timing only: never negative, never rising."""
    share = np.clip(robust_pattern(triangle, measure), 0, 1)
    return 1.0 - np.minimum.accumulate(share[::-1])[::-1]


def shares_by_age(triangle: Triangle, measure: Measure) -> Vector:
    """The share that emerges at each age: the falls in `outstanding`. None is negative."""
    return -np.diff(outstanding(triangle, measure), prepend=1.0)


def spread(amounts: Vector, weights: Matrix, periods_a_year: int) -> Matrix:
    """Spread each amount over future periods by its row of weights, or else over the next year."""
    weights = widen(weights, periods_a_year)
    weights[weights.sum(axis=1) <= 0, :periods_a_year] = 1.0
    return np.asarray(amounts[:, None] * weights / weights.sum(axis=1, keepdims=True))


def paid_timing(triangle: Triangle) -> Matrix:
    """The share of each origin's cost at the last age that is paid in each future period."""
    cells = np.broadcast_to(shares_by_age(triangle, "paid"), triangle.future.shape)
    return triangle.by_period(cells, "paid")


def by_paid_pattern(triangle: Triangle, reserve: Vector) -> Matrix:
    """Payments by origin and future period that add up to `reserve`, which has no tail."""
    return spread(reserve, paid_timing(triangle), steps_a_year(triangle))


def after_last_age(triangle: Triangle, steps: Matrix) -> Matrix:
    """Turn amounts by origin and period after the last age into amounts by future period."""
    wait = triangle.future.sum(axis=1)
    flows = np.zeros((len(steps), int(wait.max()) + steps.shape[1]))
    np.put_along_axis(flows, wait[:, None] + np.arange(steps.shape[1]), steps, axis=1)
    return flows


def grain_advice(triangle: Triangle, measure: Measure) -> str:
    """`workable_grain` for the dates at which a triangle is observed."""
    dates = cell_ends(triangle)[triangle.observed(measure)]
    return workable_grain(dates, triangle.step)


def workable_grain(valuations: Integers, months: int) -> str:
    """Advice for data in which no two valuations, given as months, are one period apart."""
    gaps = np.diff(np.unique(valuations))
    if gaps.size == 0:
        return "Development needs at least two valuations: add earlier ones."
    longer = [length for length in PERIOD_LENGTHS if length > months and length in gaps]
    if longer:
        return f"Valuations are {longer[0]} months apart: use periods of months = {longer[0]}."
    return "Add the valuations that are missing."
