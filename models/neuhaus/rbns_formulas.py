"""The remaining cost of reported claims, cohort by cohort (Neuhaus, chapter 6).

Both models estimate a cohort's average claim as z * (its position grossed up) + (1 - z) * xi.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.development.patterns import factors, links
from runoff.models.neuhaus.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Cohorts:
    """What is known of each cohort at the valuation date."""

    claims: Vector
    age: Integers
    position: Vector
    xi: Vector
    """The prior mean of a claim's size."""
    variance: Vector
    """The variance sigma squared of a claim's size."""

    def __getitem__(self, rows: Mask | Integers) -> "Cohorts":
        return Cohorts(**{name: values[rows] for name, values in vars(self).items()})

    def later(self, periods: int) -> Self:
        return replace(self, age=self.age + periods)


@dataclass(frozen=True, eq=False)
class CohortPrediction:
    level: Vector
    """N times the estimated average claim: the cost that the pattern is applied to."""
    ultimate: Vector
    mse: Vector
    z: Vector


@dataclass(frozen=True, eq=False)
class Revisions:
    """Reported cost develops by compound Poisson revisions (6.3)."""

    omega: Pattern
    eta: Vector

    @classmethod
    def estimate(cls, incurred: Matrix, cohorts: Cohorts, omega: Pattern) -> Self:
        """Eta for each delay, by moments.

        A step's residual from the chain ladder has the variance N xi (eta_t + g^2 eta_<t), where g
        is the factor less one. The first delay has no residual, and the tail no data: there 6.51
        holds, with the proportion of eta to omega that the other delays show.
        """
        spread = _residual_variances(incurred, cohorts.claims * cohorts.xi)
        size, growth = abs(omega.increments), omega.factors - 1
        steps = np.flatnonzero(~np.isnan(spread))
        eta = size * ratio(spread[steps].sum(), size[steps + 1] @ abs(1 + growth[steps]))
        for step in steps:
            eta[step + 1] = max(spread[step] - growth[step] ** 2 * eta[: step + 1].sum(), 0.0)
        return cls(omega, eta)

    def predict(self, cohorts: Cohorts) -> CohortPrediction:
        """6.42 to 6.46, with 6.52."""
        n, xi = cohorts.claims, cohorts.xi
        reached, so_far = self._at(cohorts.age)
        z, level, r = _credibility(cohorts, reached, xi * ratio(so_far, reached**2))
        to_come = np.maximum(self.eta.sum() - so_far, 0.0)
        return CohortPrediction(
            level=level,
            ultimate=cohorts.position + level * (1 - reached),
            mse=n * xi * to_come + (n * (1 - reached)) ** 2 * r,
            z=z,
        )

    def result_variance(self, cohorts: Cohorts, periods: int) -> Vector:
        """Of the change in the ultimate over `periods` (11.22). It is linear in the position."""
        both = cohorts, cohorts.later(periods)
        (reached, so_far), (then, by_then) = (self._at(c.age) for c in both)
        old, new = (
            1 + self.predict(c).z * ratio(1 - share, share)
            for c, share in zip(both, (reached, then), strict=True)
        )
        process = cohorts.xi * ((new - old) ** 2 * so_far + new**2 * (by_then - so_far))
        return cohorts.claims * (process + (new * then - old * reached) ** 2 * cohorts.variance)

    def step_variances(self, cohorts: Cohorts) -> Matrix:
        """Of each step's residual from the chain ladder."""
        each = self.eta[1:] + (self.omega.factors - 1) ** 2 * self.eta.cumsum()[:-1]
        return np.outer(cohorts.claims * cohorts.xi, each)

    def first_noise(self, xi: Matrix, variance: Matrix) -> Matrix:
        """The variance of a claim's first position, given its size."""
        return np.asarray(xi * self.eta[0])

    def _at(self, age: Integers) -> tuple[Vector, Vector]:
        return self.omega.at(age), self.eta.cumsum().take(age, mode="clip")


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """Payments divide the ultimate by a Dirichlet distribution (6.2).

    `kappa` is 1 / (alpha + 1) for a single claim. A cohort of N independent claims has
    alpha + 1 = (sigma^2 + N xi^2) / (kappa (sigma^2 + xi^2)), which takes N out of 6.14.
    """

    v: Pattern
    kappa: float

    @classmethod
    def estimate(cls, paid: Matrix, cohorts: Cohorts, v: Pattern) -> Self:
        """Kappa by moments: a step's residual has the variance N rho kappa v_t times the factor."""
        spread = _residual_variances(paid, cohorts.claims * (cohorts.variance + cohorts.xi**2))
        steps = np.flatnonzero(~np.isnan(spread))
        expected = abs(v.increments[steps + 1] * v.factors[steps])
        weight = cohorts.claims @ links(paid)[2][:, steps]
        kappa = ratio(weight @ spread[steps], weight @ expected, otherwise=1.0)
        return cls(v, min(float(kappa), 1.0))

    def predict(self, cohorts: Cohorts) -> CohortPrediction:
        """6.9 to 6.14."""
        reached = self.v.at(cohorts.age)
        noise = self.kappa * (cohorts.variance + cohorts.xi**2) * ratio(abs(1 - reached), reached)
        z, level, q = _credibility(cohorts, reached, noise)
        return CohortPrediction(level=level, ultimate=level, mse=cohorts.claims**2 * q, z=z)

    def result_variance(self, cohorts: Cohorts, periods: int) -> Vector:
        """Of the change in the ultimate over `periods`: the fall in a best predictor's error."""
        return np.maximum(self.predict(cohorts).mse - self.predict(cohorts.later(periods)).mse, 0)

    def step_variances(self, cohorts: Cohorts) -> Matrix:
        """Of each step's residual from the chain ladder."""
        each = self.kappa * abs(self.v.increments[1:] * self.v.factors)
        return np.outer(cohorts.claims * (cohorts.variance + cohorts.xi**2), each)

    def first_noise(self, xi: Matrix, variance: Matrix) -> Matrix:
        """The variance of a claim's first position, given its size."""
        first = self.v.reached[0]
        return np.asarray(self.kappa * (variance + xi**2) * abs(first * (1 - first)))


def _credibility(cohorts: Cohorts, reached: Vector, noise: Vector) -> tuple[Vector, Vector, Vector]:
    """The credibility, the level, and the error of the average claim."""
    n, variance = cohorts.claims, cohorts.variance
    z = np.where(reached > 0, ratio(variance, variance + noise, otherwise=1.0), 0.0)
    level = z * ratio(cohorts.position, reached) + (1 - z) * n * cohorts.xi
    return z, level, (z**2 * noise + (1 - z) ** 2 * variance) / n


def _residual_variances(positions: Matrix, volume: Vector) -> Vector:
    """Each step's squared residuals per unit of volume; NaN where only one cohort took it."""
    before, after, linked = links(positions)
    squares = ((after - factors(positions) * before) ** 2).sum(axis=0)
    total = volume @ linked
    freedom = total - ratio(volume**2 @ linked, total)
    return ratio(squares, np.where(linked.sum(axis=0) > 1, freedom, 0.0), otherwise=np.nan)
