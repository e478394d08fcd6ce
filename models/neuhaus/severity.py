"""The size of a claim at ultimate, by reporting delay and accident period (Neuhaus 5.2, 5.4)."""

from dataclasses import dataclass

import numpy as np

from runoff.models.arrays import Array, Integers, Vector, ratio
from runoff.models.credibility import credibility, de_vylder
from runoff.models.cube import Cube

STEEPEST_TREND = 0.25
"""The largest yearly change of claim size, as a logarithm, that is taken for a trend."""


@dataclass(frozen=True, eq=False)
class Severity:
    by_delay: Vector
    """The mean size xi of a claim of the latest accident period. The last holds from there on."""
    index: Vector
    """Each accident period's level of claim size, relative to the latest."""
    variation: float
    """The squared coefficient of variation of a claim's size, the same for every delay."""
    trend: float

    def mean(self, accident: Integers, delay: Integers) -> Array:
        return self.index[accident] * self.by_delay[np.minimum(delay, len(self.by_delay) - 1)]


def estimate(
    cube: Cube,
    position: Vector,
    squares: Vector,
    reached: Vector,
    mature: Vector,
    trend: float | None,
) -> Severity:
    """Gross up each cohort's latest `position` by the share `reached`, and pool the cohorts.

    The spread of sizes comes from the `squares` of cohorts in proportion to how `mature` they
    are, because early case estimates and payments are not spread as final costs are.
    """
    years = (np.arange(cube.periods) - cube.periods + 1) * cube.calendar.months / 12
    volume = cube.claims * reached
    slope = _slope(cube, position, volume, years) if trend is None else float(np.log1p(trend))
    index = np.exp(slope * years)
    level = index[cube.accident]
    pooled = position.sum() / (volume @ level)
    second_moment = ratio(
        mature @ squares, mature @ (cube.claims * (pooled * level * reached) ** 2)
    )
    variation = max(float(second_moment) - 1, 0.0)

    weight = np.bincount(cube.delay, volume)
    own = ratio(np.bincount(cube.delay, position), np.bincount(cube.delay, volume * level))
    common, between = de_vylder(own, weight, within=lambda mean: variation * mean**2)
    z = credibility(weight, between, variation * common**2)
    by_delay = np.maximum(np.append(z * own + (1 - z) * common, common), 0.0)
    return Severity(by_delay, index, variation, float(np.expm1(slope)))


def _slope(cube: Cube, position: Vector, volume: Vector, years: Vector) -> float:
    """The yearly growth of claim size within each delay, shrunk by its own uncertainty.

    It solves the Poisson likelihood equations, and is zero if it is within one standard error.
    """
    time = years[cube.accident]
    if np.unique(time).size * cube.calendar.months < 36 or np.unique(time).size < 4:
        return 0.0

    def fit(slope: float) -> tuple[Vector, Vector]:
        weight = volume * np.exp(slope * time)
        total = np.bincount(cube.delay, weight)
        fitted = weight * ratio(np.bincount(cube.delay, position), total)[cube.delay]
        return fitted, time - ratio(np.bincount(cube.delay, weight * time), total)[cube.delay]

    low, high = -STEEPEST_TREND, STEEPEST_TREND
    for _ in range(50):
        slope = (low + high) / 2
        fitted, centred = fit(slope)
        low, high = (slope, high) if (position - fitted) @ centred > 0 else (low, slope)
    scores = np.bincount(cube.accident, (position - fitted) * centred)
    variance = ratio(scores @ scores, (fitted @ centred**2) ** 2)
    return slope * max(1 - float(ratio(variance, slope**2, otherwise=1.0)), 0.0)
