"""The range about `blend`'s mean, by each method. benchmarks/blend.py derives the constants."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, ratio, standard_errors
from runoff.models.core.triangle import Measure

DRAWS = 4000
SIZE_POWER = 0.25
"""The shared factor's width grows with this power of the members' relative standard error."""
CALENDAR_WEIGHT = 0.5
"""The share of a book's past mean squared calendar-year error in the shared factor's variance."""
WIDTH_SIGMA = 0.9
"""The standard deviation of log W, where W multiplies the variance of a draw."""
FREEDOM = 4
"""The degrees of freedom of Student's t distribution, which the noise of "fixed" follows."""


@dataclass(frozen=True)
class FixedSpread:
    """The same shared factor for every book, which is lognormal. The noise is symmetric."""

    noise: float
    """The variance of the noise, as a multiple of the members' own."""
    shared: float
    """The coefficient of variation of a factor on all the development to come."""

    def shared_error(self, to_come: Vector, within: Matrix, calendar_error: float) -> Vector:
        """Each origin's standard error from the shared factor."""
        return self.shared * to_come

    def draw(self, noise: Matrix, shared: Vector, seed: int) -> Matrix:
        """Student's t in pairs of opposite sign, and a lognormal factor. Their mean is zero."""
        rng = np.random.default_rng(seed)
        size = 1 / rng.chisquare(FREEDOM, (DRAWS // 2, 1))
        normal = rng.standard_normal((len(size), len(shared)))
        half = np.sqrt(size / size.mean()) * normal @ _root(noise)
        factor = rng.lognormal(0.0, np.sqrt(np.log1p(self.shared**2)), DRAWS)
        surprise = (factor / factor.mean() - 1) / self.shared
        return np.asarray(np.vstack([half, -half]) + np.outer(surprise, shared))


@dataclass(frozen=True)
class Spread:
    """A shared factor that follows the book, and errors that are skewed upward."""

    noise: float
    """The variance of the noise, as a multiple of the members' own."""
    shared: float
    """The shared factor's coefficient of variation, if the members' own were 1."""
    skew: float
    """The correlation of the total's error with W: bad outcomes are also the uncertain ones."""

    def shared_error(self, to_come: Vector, within: Matrix, calendar_error: float) -> Vector:
        """Each origin's standard error from the shared factor."""
        relative_se = ratio(np.sqrt(max(within.sum(), 0.0)), abs(to_come).sum())
        return np.asarray(self.width(relative_se, calendar_error) * abs(to_come))

    def width(self, relative_se: Vector, calendar_error: Vector | float) -> Vector:
        """The shared factor's coefficient of variation."""
        by_size = self.shared * relative_se**SIZE_POWER
        return np.asarray(np.sqrt(by_size**2 + CALENDAR_WEIGHT * calendar_error**2))

    def draw(self, noise: Matrix, shared: Vector, seed: int) -> Matrix:
        """Errors with the mean zero and the covariance C = noise + shared shared'.

        They are d (W - 1) / sd(W) + sqrt(W) N(0, C - d d'), with d = skew C 1 / sqrt(1' C 1). The
        normal part is drawn in pairs of opposite sign.
        """
        rng, covariance = np.random.default_rng(seed), noise + np.outer(shared, shared)
        lean = self.skew * ratio(covariance.sum(axis=1), np.sqrt(max(covariance.sum(), 0.0)))
        widths = rng.permutation(width_quantiles(DRAWS // 2, WIDTH_SIGMA))[:, None]
        normal = rng.standard_normal((len(widths), len(shared)))
        half = np.sqrt(widths) * normal @ _root(covariance - np.outer(lean, lean))
        centres = lean * (widths - 1) / widths.std()
        return np.vstack([centres + half, centres - half])


FIXED_SPREADS: dict[tuple[Measure, ...], FixedSpread] = {
    ("paid", "incurred"): FixedSpread(noise=0.95, shared=0.14),
    ("paid",): FixedSpread(noise=2.01, shared=0.19),
    ("incurred",): FixedSpread(noise=1.30, shared=0.56),
}
SPREADS: dict[tuple[Measure, ...], Spread] = {
    ("paid", "incurred"): Spread(noise=0.34, shared=0.29, skew=0.38),
    ("paid",): Spread(noise=0.90, shared=0.48, skew=0.50),
    ("incurred",): Spread(noise=0.79, shared=0.83, skew=0.19),
}


@cache
def width_quantiles(count: int, sigma: float) -> Vector:
    """Evenly spaced quantiles of the lognormal W, with the mean 1."""
    widths = np.exp([sigma * NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)])
    return np.asarray(widths / widths.mean())


def _root(covariance: Matrix) -> Matrix:
    """A matrix R with R' R = `covariance`, which does not depend on the unit of the amounts."""
    se = standard_errors(covariance)
    values, vectors = np.linalg.eigh(ratio(covariance, np.outer(se, se)))
    return np.asarray((vectors * np.sqrt(np.where(values > 1e-12, values, 0.0))) @ vectors.T * se)
