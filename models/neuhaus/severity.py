"""The size of a claim at ultimate, by reporting delay and accident period (Neuhaus 5.2, 5.4)."""

from dataclasses import dataclass

import numpy as np

from runoff.models.arrays import Array, Integers, Vector, ratio
from runoff.models.credibility import credibility, de_vylder
from runoff.models.cube import Cube
from runoff.models.neuhaus.options import Choices, Family

STEEPEST_TREND = 0.25
"""The largest yearly change of claim size, as a logarithm, that is taken for a trend."""


@dataclass(frozen=True, eq=False)
class Severity:
    by_delay: Vector
    """The mean size xi of a claim of the latest accident period. The last holds from there on."""
    variations: Vector
    """The squared coefficient of variation of a claim's size, by delay in the same way."""
    family: Family
    trend: float
    latest: int
    months: int

    def index(self, accident: Integers) -> Array:
        """Each accident period's level of claim size, relative to the latest."""
        return np.asarray((1 + self.trend) ** ((accident - self.latest) * self.months / 12))

    def mean(self, accident: Integers, delay: Integers) -> Array:
        return self.index(accident) * self.by_delay.take(delay, mode="clip")

    def variance(self, accident: Integers, delay: Integers) -> Array:
        return self.mean(accident, delay) ** 2 * self.variations.take(delay, mode="clip")

    def third_moment(self, accident: Integers, delay: Integers) -> Array:
        """About zero."""
        variation = self.variations.take(delay, mode="clip")
        return self.mean(accident, delay) ** 3 * _moment(3, variation, self.family)

    def skewness(self, delay: Integers) -> Array:
        variation = self.variations.take(delay, mode="clip")
        return np.sqrt(variation) * (2 if self.family == "gamma" else 3 + variation)


def _moment(order: int, variation: Array | float, family: Family) -> Array:
    """A moment about zero of a claim whose mean is 1."""
    if family == "lognormal":
        return np.asarray((1 + variation) ** (order * (order - 1) / 2))
    return np.asarray(np.prod([1 + k * variation for k in range(order)], axis=0))


def estimate(
    cube: Cube,
    position: Vector,
    squares: Vector,
    reached: Vector,
    mature: Vector,
    choices: Choices,
) -> Severity:
    """Gross up each cohort's latest `position` by the share `reached`, and pool the cohorts.

    The spread of sizes comes from the `squares` of cohorts in proportion to how `mature` they
    are, because early case estimates and payments are not spread as final costs are.
    """
    years = (np.arange(cube.periods) - cube.periods + 1) * cube.calendar.months / 12
    volume, trend, family = cube.claims * reached, choices.severity_trend, choices.severity_family
    slope = _slope(cube, position, volume, years) if trend is None else float(np.log1p(trend))
    level = np.exp(slope * years)[cube.accident]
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
    variations = np.full(len(by_delay), variation)
    if choices.severity_variation == "by-delay":
        expected = (by_delay[cube.delay] * level * reached) ** 2
        variations = _variations(cube, mature * squares, mature * expected, variation, family)
    growth = float(np.expm1(slope))
    return Severity(by_delay, variations, family, growth, cube.periods - 1, cube.calendar.months)


def _variations(
    cube: Cube, squares: Vector, each: Vector, variation: float, family: Family
) -> Vector:
    """Each delay's own variation, leaning on the common one as far as chance could explain it.

    `squares` are the cohorts' weighted sums of squares, and `each` one mean claim's square.
    """
    total = np.bincount(cube.delay, cube.claims * each)
    claims = ratio(total**2, np.bincount(cube.delay, cube.claims * each**2))
    own = ratio(np.bincount(cube.delay, squares), total)
    within = float(_moment(4, variation, family)) - (1 + variation) ** 2
    common, between = de_vylder(own, claims, within=lambda _: within)
    z = credibility(claims, between, within)
    smoothed: Vector = np.append(z * own + (1 - z) * common, common)
    return np.maximum(smoothed - 1, 0.0)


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
