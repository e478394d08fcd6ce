"""The size of a claim at ultimate, by reporting delay and accident period (Neuhaus 5.2, 5.4)."""

from dataclasses import dataclass, field

import numpy as np

from runoff.models.base.credibility import credibility, de_vylder
from runoff.models.core.arrays import Array, Integers, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.neuhaus.options import Choices, Family

STEEPEST_TREND = 0.25
"""The largest yearly change of claim size, as a logarithm, that is taken for a trend."""
FAR_OUT = 10.0
"""A delay's mean square counts in full up to this multiple of that of all claims."""
TREND, BEND, DELAY = 0.05, 0.015, 0.3
"""Prior standard deviations: of the yearly trend, of its change every second year, and of the
power of one plus the reporting delay in years that sizes follow."""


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
    bends: Vector = field(default_factory=lambda: np.zeros(1))
    """How far each accident period lies above the latest trend, as a logarithm."""

    def index(self, accident: Integers) -> Array:
        """Each accident period's level of claim size, relative to the latest."""
        line = (1 + self.trend) ** ((accident - self.latest) * self.months / 12)
        return np.asarray(line * np.exp(self.bends.take(accident, mode="clip")))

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

    def variation_around(level: Vector) -> float:
        expected = position.sum() / (volume @ level) * level * reached
        return max(float(ratio(mature @ squares, mature @ (cube.claims * expected**2))) - 1, 0.0)

    bends, curve = np.zeros(cube.periods), np.ones(cube.delay.max() + 2)
    straight = np.exp(slope * years)[cube.accident]
    variation = variation_around(straight)
    trust = np.ones(cube.delay.max() + 1)
    if choices.severity_drift:
        trust = _trust(cube, squares, straight * reached)
    if choices.severity_drift and trend is None and variation > 1e-9 and _is_long(cube):
        say = trust[cube.delay]
        slope, bends, curve = _drifting(cube, say * position, say * volume, years, variation)
    level = np.exp(slope * years + bends)[cube.accident] * curve[cube.delay]
    variation = variation_around(level)

    weight = np.bincount(cube.delay, volume)
    own = ratio(np.bincount(cube.delay, position), np.bincount(cube.delay, volume * level))
    trusted = weight * trust
    common, between = de_vylder(own, trusted, within=lambda mean: variation * mean**2)
    z = credibility(trusted, between, variation * common**2)
    by_delay = np.maximum(np.append(z * own + (1 - z) * common, common), 0.0)
    by_delay *= ratio(weight @ own, weight @ by_delay[:-1], 1.0) if choices.severity_drift else 1.0
    variations = np.full(len(by_delay), variation)
    if choices.severity_variation == "by-delay":
        expected = (by_delay[cube.delay] * level * reached) ** 2
        variations = _variations(cube, mature * squares, mature * expected, variation, family)
    growth, months = float(np.expm1(slope)), cube.calendar.months
    return Severity(by_delay * curve, variations, family, growth, cube.periods - 1, months, bends)


def _trust(cube: Cube, squares: Vector, scale: Vector) -> Vector:
    """A delay whose claims have a far larger mean square than all is so much less sure."""
    own, expected = (
        np.bincount(cube.delay, squares),
        np.bincount(cube.delay, cube.claims * scale**2),
    )
    return 1 / np.maximum(ratio(own * expected.sum(), expected * own.sum()) / FAR_OUT, 1.0)


def _is_long(cube: Cube) -> bool:
    """Whether there are accident periods enough to show a trend."""
    periods = np.unique(cube.accident).size
    return periods >= 4 and periods * cube.calendar.months >= 36


def _drifting(
    cube: Cube, position: Vector, volume: Vector, years: Vector, variation: float
) -> tuple[float, Vector, Vector]:
    """The latest trend, the bends before it, and the curve by reporting delay.

    A log-linear model of the cohorts' mean sizes, whose terms lean on zero by their priors.
    """
    knots = np.arange(-2, years[0], -2)
    by_time = np.c_[years, np.maximum(years[:, None] - knots, 0) + knots]
    by_delay = np.log1p(np.arange(cube.delay.max() + 2) * cube.calendar.months / 12)
    design = np.c_[np.ones(len(volume)), by_delay[cube.delay], by_time[cube.accident]]
    penalty = variation * np.diag([0, DELAY**-2, TREND**-2, *[BEND**-2] * len(knots)])
    claims, terms = position * volume.sum() / position.sum(), np.zeros(design.shape[1])
    for _ in range(30):
        fitted = volume * np.exp(design @ terms)
        score = design.T @ (claims - fitted) - penalty @ terms
        step = np.linalg.lstsq((design.T * fitted) @ design + penalty, score)[0]
        terms += step / max(abs(design @ step).max(), 1.0)
        if abs(step).max() < 1e-12:
            break
    slope = float(np.clip(terms[2:].sum(), -STEEPEST_TREND, STEEPEST_TREND))
    return slope, by_time @ terms[2:] - slope * years, np.exp(terms[1] * by_delay)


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
    if not _is_long(cube):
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
