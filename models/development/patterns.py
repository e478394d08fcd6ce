"""Development patterns from cumulative positions, and reserves spread over time by them."""

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio, widen
from runoff.models.core.periods import PERIOD_LENGTHS
from runoff.models.core.triangle import Measure, Triangle


def steps_a_year(triangle: Triangle) -> int:
    """How many future periods make the next twelve months: at least one."""
    return max(12 // triangle.step, 1)


def links(positions: Matrix) -> tuple[Matrix, Matrix, Mask]:
    """The positions before and after each step, zero unless both are observed; and where so."""
    linked = ~np.isnan(positions[:, 1:] - positions[:, :-1])
    return np.where(linked, positions[:, :-1], 0.0), np.where(linked, positions[:, 1:], 0.0), linked


def movements(amounts: Matrix) -> tuple[Integers, Integers, Integers]:
    """The origin, first age and last age of each move from one observed cell to the next."""
    origin, last = np.nonzero(~np.isnan(amounts))
    follows = np.diff(origin, prepend=-1) == 0
    return origin, np.where(follows, np.roll(last, 1) + 1, 0), last


def movement_amounts(
    positions: Matrix, origin: Integers, first: Integers, last: Integers
) -> Vector:
    """The amount of each of the `movements`."""
    return positions[origin, last] - np.where(first > 0, positions[origin, first - 1], 0.0)


def bridged_links(positions: Matrix) -> tuple[Matrix, Matrix, Mask]:
    """The links, and for a step that has none, its even share of the movements that span it."""
    before, after, linked = links(positions)
    lacking = ~linked.any(axis=0)
    if not lacking.any() or not linked.any():
        return before, after, linked
    filled, ages = positions.copy(), np.arange(positions.shape[1])
    for row, seen in zip(filled, ~np.isnan(positions), strict=True):
        if seen.any():
            row[:] = np.interp(ages, ages[seen], row[seen], left=np.nan, right=np.nan)
    for own, spanning in zip((before, after, linked), links(filled), strict=True):
        own[:, lacking] = spanning[:, lacking]
    return before, after, linked


def bridged_steps(positions: Matrix) -> int:
    """How many steps rest on movements across unknown periods alone."""
    return int((bridged_links(positions)[2].any(axis=0) & ~links(positions)[2].any(axis=0)).sum())


def factors(positions: Matrix) -> Vector:
    """Volume-weighted development factors (Neuhaus 4.17), 1 where there is no volume."""
    before, after, _ = bridged_links(positions)
    return ratio(after.sum(axis=0), before.sum(axis=0), otherwise=1.0)


def developed(positions: Matrix, least_volume: float = 0.0) -> Vector:
    """The share of the last age's position that is reached at each age (Neuhaus 4.14, 4.18).

    A step with less than `least_volume` behind it counts by the square of its share of that, so
    that a stray old claim cannot set a factor for the whole book.
    """
    before, after, _ = bridged_links(positions)
    change, position = (after - before).sum(axis=0), after.sum(axis=0)
    shares = np.ones(positions.shape[1])
    for step in reversed(range(len(change))):
        reached = shares[step + 1]
        if abs(position[step]) < least_volume * abs(reached):
            shares[step] = reached - change[step] * abs(position[step] / reached) / least_volume**2
        elif position[step] != 0:
            shares[step] = reached * (position[step] - change[step]) / position[step]
        else:
            shares[step] = reached
    return shares


def thin_volume(latest: Vector) -> float:
    """Half the size of a typical origin. Less than that says little about the whole book."""
    return float(np.median(latest[latest > 0]) / 2) if (latest > 0).any() else 0.0


def robust_pattern(triangle: Triangle, measure: Measure) -> Vector:
    """The share `developed` at each age, in which a thin step counts for little."""
    return developed(triangle.amounts(measure), thin_volume(triangle.latest(measure)))


def oldest(ages: Integers, cost: Vector, least_cost: float) -> Mask:
    """The rows of the oldest twelve months, strays aside, and younger ones up to `least_cost`."""
    order = np.argsort(-ages, kind="stable")

    def age_at(total: float) -> int:
        return int(ages[order][np.argmax(np.append(np.cumsum(cost[order])[:-1] >= total, True))])

    return np.asarray(ages >= min(age_at(least_cost / 20) - 11, age_at(least_cost)))


def outstanding(triangle: Triangle, measure: Measure) -> Vector:
    """The share still to come at each age, for timing only: never negative, never rising."""
    share = np.clip(robust_pattern(triangle, measure), 0, 1)
    return 1.0 - np.minimum.accumulate(share[::-1])[::-1]


def spread(amounts: Vector, weights: Matrix, periods_a_year: int) -> Matrix:
    """Spread each amount over future periods by its row of weights, or else over the next year."""
    weights = widen(weights, periods_a_year)
    weights[weights.sum(axis=1) <= 0, :periods_a_year] = 1.0
    return np.asarray(amounts[:, None] * weights / weights.sum(axis=1, keepdims=True))


def by_paid_pattern(triangle: Triangle, reserve: Vector) -> Matrix:
    """Payments by origin and future period that add up to `reserve`, which has no tail."""
    increments = -np.diff(outstanding(triangle, "paid"), prepend=1.0)
    cells = np.broadcast_to(increments, triangle.future.shape)
    return spread(reserve, triangle.by_period(cells, "paid"), steps_a_year(triangle))


def after_last_age(triangle: Triangle, steps: Matrix) -> Matrix:
    """Amounts by origin and step after the last age, as amounts by origin and future period."""
    wait = triangle.future.sum(axis=1)
    flows = np.zeros((len(steps), int(wait.max()) + steps.shape[1]))
    np.put_along_axis(flows, wait[:, None] + np.arange(steps.shape[1]), steps, axis=1)
    return flows


def grain_advice(triangle: Triangle, measure: Measure) -> str:
    """`workable_grain` for the dates at which a triangle is observed."""
    dates = (triangle.starts[:, None] + triangle.ages)[triangle.observed(measure)]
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
