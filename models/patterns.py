"""Development patterns from cumulative positions, and reserves spread over time by them."""

import numpy as np

from runoff.models.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.periods import PERIOD_LENGTHS
from runoff.models.triangle import Measure, Triangle


def links(positions: Matrix) -> tuple[Matrix, Matrix, Mask]:
    """The positions before and after each step, zero unless both are observed; and where so."""
    linked = ~np.isnan(np.diff(positions))
    return np.where(linked, positions[:, :-1], 0.0), np.where(linked, positions[:, 1:], 0.0), linked


def factors(positions: Matrix) -> Vector:
    """Volume-weighted development factors (Neuhaus 4.17), 1 where there is no volume."""
    before, after, _ = links(positions)
    return ratio(after.sum(axis=0), before.sum(axis=0), otherwise=1.0)


def developed(positions: Matrix) -> Vector:
    """The share of the last age's position that is reached at each age (Neuhaus 4.18)."""
    before, after, _ = links(positions)
    back = ratio(before.sum(axis=0), after.sum(axis=0), otherwise=1.0)
    return np.append(np.cumprod(back[::-1])[::-1], 1.0)


def outstanding(triangle: Triangle, measure: Measure) -> Vector:
    """The share still to come at each age, for timing only: never negative, never rising."""
    share = np.clip(developed(triangle.amounts(measure)), 0.0, 1.0)
    return 1.0 - np.minimum.accumulate(share[::-1])[::-1]


def spread(amounts: Vector, weights: Matrix, periods_a_year: int) -> Matrix:
    """Spread each amount over future periods by its row of weights, or else over the next year."""
    weights = np.pad(weights, [(0, 0), (0, max(periods_a_year - weights.shape[1], 0))])
    weights[weights.sum(axis=1) <= 0, :periods_a_year] = 1.0
    return np.asarray(amounts[:, None] * weights / weights.sum(axis=1, keepdims=True))


def by_paid_pattern(triangle: Triangle, reserve: Vector) -> Matrix:
    """Payments by origin and future period that add up to `reserve`."""
    increments = -np.diff(outstanding(triangle, "paid"), prepend=1.0)
    cells = np.broadcast_to(increments, triangle.future.shape)
    return spread(reserve, triangle.by_period(cells, "paid"), max(12 // triangle.step, 1))


def workable_grain(valuations: Integers, months: int) -> str:
    """Advice for data in which no two valuations, given as months, are one period apart."""
    gaps = np.diff(np.unique(valuations))
    if gaps.size == 0:
        return "Development needs at least two valuations: add earlier ones."
    longer = [length for length in PERIOD_LENGTHS if length > months and length in gaps]
    if longer:
        return f"Valuations are {longer[0]} months apart: use periods of months = {longer[0]}."
    return "Add the valuations that are missing."
