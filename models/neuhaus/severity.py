"""The size of a claim at ultimate, by delay and accident period (Neuhaus, sections 5.2, 5.4).

    mean size = xi[reporting delay] * index[accident period]

The book has xi only. The index is a trend, which may bend. Throughout, `variation` is the squared
coefficient of variation of a claim's size, sigma^2 / xi^2, and a cohort's `volume` is its number of
claims times its share developed, so that position / volume is its average claim at ultimate.
"""

from dataclasses import dataclass, field

import numpy as np

from runoff.models.base.credibility import credibility, de_vylder
from runoff.models.core.arrays import Array, Integers, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.neuhaus.options import Family, NeuhausOptions

STEEPEST_TREND = 0.25
"""The largest yearly change of claim size, as a logarithm, that is taken for a trend."""
OUTLYING = 10.0
"""A delay has its full weight while its mean square is within this multiple of all claims'."""
TREND_SD = 0.05
"""The prior standard deviation of the yearly trend."""
BEND_SD = 0.015
"""The prior standard deviation of the trend's change, every second year."""
DELAY_POWER_SD = 0.3
"""The prior standard deviation of b in: size is proportional to (1 + delay in years)^b."""


@dataclass(frozen=True, eq=False)
class Severity:
    """The fitted distribution of a claim's size."""

    by_delay: Vector
    """The mean size xi in the latest accident period. The last entry serves all longer delays."""
    variations: Vector
    """The squared coefficient of variation of a claim's size, by delay in the same way."""
    family: Family
    trend: float
    """The latest yearly growth of claim size, such as 0.03."""
    latest: int
    """The number of the latest accident period."""
    months: int
    """The length of a period."""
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
        """E[X^3] of a claim's size X."""
        variation = self.variations.take(delay, mode="clip")
        return self.mean(accident, delay) ** 3 * _moment(3, variation, self.family)

    def skewness(self, delay: Integers) -> Array:
        variation = self.variations.take(delay, mode="clip")
        return np.sqrt(variation) * (2 if self.family == "gamma" else 3 + variation)


def _moment(order: int, variation: Array | float, family: Family) -> Array:
    """E[X^order] of a claim whose mean is 1."""
    if family == "lognormal":
        return np.asarray((1 + variation) ** (order * (order - 1) / 2))
    return np.asarray(np.prod([1 + k * variation for k in range(order)], axis=0))


def estimate(
    cube: Cube,
    position: Vector,
    squares: Vector,
    share_developed: Vector,
    maturity: Vector,
    choices: NeuhausOptions,
) -> Severity:
    """Estimate the trend in claim size, then the mean size by delay, then the variation.

    The vectors are by cohort. `squares` is the sum of the claims' squared positions. `maturity` is
    the cohort's weight in the variation, because early case estimates and payments are not spread
    as final costs are.

    A cohort's `level` is its mean size relative to its delay's own mean: at first a straight trend,
    then the bending trend times a smooth curve by delay. The bending fit needs a variation, so that
    is estimated twice: around the straight trend, and around the final level.
    """
    # The time of each accident period: 0 for the latest, and negative before it.
    years = (np.arange(cube.periods) - cube.periods + 1) * cube.calendar.months / 12
    volume = cube.claims * share_developed

    def variation_around(level: Vector) -> float:
        """sum(maturity * squares) / sum(maturity * N * expected position of a claim^2) - 1."""
        expected = position.sum() / (volume @ level) * level * share_developed
        second_moment = ratio(maturity @ squares, maturity @ (cube.claims * expected**2))
        return max(float(second_moment) - 1, 0.0)

    if choices.severity_trend is None:
        slope = _straight_trend(cube, position, volume, years)
    else:
        slope = float(np.log1p(choices.severity_trend))
    straight_level = np.exp(slope * years)[cube.accident]
    variation = variation_around(straight_level)

    bends, delay_curve = np.zeros(cube.periods), np.ones(cube.delay.max() + 2)
    delay_weight = np.ones(cube.delay.max() + 1)
    if choices.severity_drift:
        delay_weight = _outlier_weights(cube, squares, straight_level * share_developed)
        if choices.severity_trend is None and variation > 1e-9 and _can_show_trend(cube):
            weight = delay_weight[cube.delay]
            slope, bends, delay_curve = _bending_trend(
                cube, weight * position, weight * volume, years, variation
            )
    level = np.exp(slope * years + bends)[cube.accident] * delay_curve[cube.delay]
    variation = variation_around(level)

    means = _means_by_delay(
        cube, position, volume, level, delay_weight, variation, rebalance=choices.severity_drift
    )
    variations = np.full(len(means), variation)
    if choices.severity_variation == "by-delay":
        squared_mean = (means[cube.delay] * level * share_developed) ** 2
        variations = _variations_by_delay(
            cube, maturity * squares, maturity * squared_mean, variation, choices.severity_family
        )
    return Severity(
        by_delay=means * delay_curve,
        variations=variations,
        family=choices.severity_family,
        trend=float(np.expm1(slope)),
        latest=cube.periods - 1,
        months=cube.calendar.months,
        bends=bends,
    )


def _means_by_delay(
    cube: Cube,
    position: Vector,
    volume: Vector,
    level: Vector,
    delay_weight: Vector,
    variation: float,
    rebalance: bool,
) -> Vector:
    """The mean size of each reporting delay at `level` 1, by Bühlmann-Straub credibility.

        observed = sum(position) / sum(volume * level)
        mean     = z * observed + (1 - z) * common mean

    One more entry, the common mean, serves longer delays. `rebalance` scales the means to the cost
    of all claims, which puts back what `delay_weight` took from the outlying delays.
    """
    delay_volume = np.bincount(cube.delay, volume)
    observed = ratio(np.bincount(cube.delay, position), np.bincount(cube.delay, volume * level))
    weighted_volume = delay_volume * delay_weight
    common, between = de_vylder(observed, weighted_volume, within=lambda mean: variation * mean**2)
    z = credibility(weighted_volume, between, variation * common**2)
    means: Vector = np.maximum(np.append(z * observed + (1 - z) * common, common), 0.0)
    if rebalance:
        means *= ratio(delay_volume @ observed, delay_volume @ means[:-1], 1.0)
    return means


def _outlier_weights(cube: Cube, squares: Vector, scale: Vector) -> Vector:
    """Each delay's weight: min(1, OUTLYING / (its mean square over that of all claims)).

    So one large late claim does not set its delay's size. Claims are measured relative to `scale`.
    """
    observed = np.bincount(cube.delay, squares)
    expected = np.bincount(cube.delay, cube.claims * scale**2)
    relative_square = ratio(observed * expected.sum(), expected * observed.sum())
    return 1 / np.maximum(relative_square / OUTLYING, 1.0)


def _can_show_trend(cube: Cube) -> bool:
    """Whether the claims come from at least four accident periods and three years."""
    periods = np.unique(cube.accident).size
    return periods >= 4 and periods * cube.calendar.months >= 36


def _straight_trend(cube: Cube, position: Vector, volume: Vector, years: Vector) -> float:
    """The yearly growth of claim size within each delay, as a logarithm.

    The model is E[position] = volume * a[delay] * exp(slope * time). Bisection solves its Poisson
    likelihood equation. The slope is then multiplied by max(1 - variance / slope^2, 0), so it is
    zero if it is within one standard error. The variance is the sandwich estimate, with the
    accident periods as independent groups.
    """
    if not _can_show_trend(cube):
        return 0.0
    time = years[cube.accident]

    def fitted_and_centred_time(slope: float) -> tuple[Vector, Vector]:
        weight = volume * np.exp(slope * time)
        total = np.bincount(cube.delay, weight)
        fitted = weight * ratio(np.bincount(cube.delay, position), total)[cube.delay]
        return fitted, time - ratio(np.bincount(cube.delay, weight * time), total)[cube.delay]

    low, high = -STEEPEST_TREND, STEEPEST_TREND
    for _ in range(50):
        slope = (low + high) / 2
        fitted, centred_time = fitted_and_centred_time(slope)
        low, high = (slope, high) if (position - fitted) @ centred_time > 0 else (low, slope)
    scores = np.bincount(cube.accident, (position - fitted) * centred_time)
    variance = ratio(scores @ scores, (fitted @ centred_time**2) ** 2)
    return slope * max(1 - float(ratio(variance, slope**2, otherwise=1.0)), 0.0)


def _bending_trend(
    cube: Cube, position: Vector, volume: Vector, years: Vector, variation: float
) -> tuple[float, Vector, Vector]:
    """The latest slope, each accident period's log distance from it, and the curve by delay.

    They come from a log-linear model of the cohorts' mean sizes, with a knot every second year:

        log size = a + b log(1 + delay in years) + c time + sum over knots of d max(time, knot)

    b, c and each d have normal priors around zero. The latest slope is c + sum(d).
    """
    knots = np.arange(-2, years[0], -2)
    time_columns = np.c_[years, np.maximum(years[:, None] - knots, 0) + knots]
    log_delay = np.log1p(np.arange(cube.delay.max() + 2) * cube.calendar.months / 12)
    design = np.c_[np.ones(len(volume)), log_delay[cube.delay], time_columns[cube.accident]]
    prior_precision = [0, DELAY_POWER_SD**-2, TREND_SD**-2, *[BEND_SD**-2] * len(knots)]
    # In units of the mean claim, a cohort's cost has the variance `variation` times its mean.
    cost = position * volume.sum() / position.sum()
    terms = penalised_poisson_fit(design, cost, volume, variation * np.diag(prior_precision))
    delay_power, time_terms = terms[1], terms[2:]
    slope = float(np.clip(time_terms.sum(), -STEEPEST_TREND, STEEPEST_TREND))
    return slope, time_columns @ time_terms - slope * years, np.exp(delay_power * log_delay)


def penalised_poisson_fit(
    design: Matrix, observed: Vector, volume: Vector, penalty: Matrix
) -> Vector:
    """The terms of E[observed] = volume * exp(design @ terms), by Newton's method.

    No step changes a fitted logarithm by more than 1.
    """
    terms = np.zeros(design.shape[1])
    for _ in range(30):
        fitted = volume * np.exp(design @ terms)
        score = design.T @ (observed - fitted) - penalty @ terms
        step = np.linalg.lstsq((design.T * fitted) @ design + penalty, score)[0]
        terms += step / max(abs(design @ step).max(), 1.0)
        if abs(step).max() < 1e-12:
            break
    return terms


def _variations_by_delay(
    cube: Cube, squares: Vector, squared_mean: Vector, variation: float, family: Family
) -> Vector:
    """Each delay's variation, credibility-weighted with the common one.

    The credibility is applied to E[X^2] = 1 + variation of a claim X with mean 1, whose sampling
    variance is E[X^4] - E[X^2]^2. By cohort, `squares` is the sum of the claims' squares and
    `squared_mean` the square of one claim's mean, both weighted by maturity.
    """
    total = np.bincount(cube.delay, cube.claims * squared_mean)
    effective_claims = ratio(total**2, np.bincount(cube.delay, cube.claims * squared_mean**2))
    observed = ratio(np.bincount(cube.delay, squares), total)
    within = float(_moment(4, variation, family)) - (1 + variation) ** 2
    common, between = de_vylder(observed, effective_claims, within=lambda _: within)
    z = credibility(effective_claims, between, within)
    second_moment: Vector = np.append(z * observed + (1 - z) * common, common)
    return np.maximum(second_moment - 1, 0.0)
