"""The remaining cost of reported claims, cohort by cohort (Neuhaus, chapter 6).

`Revisions` works from reported cost and `Dirichlet` from payments. Both estimate a cohort's average
claim by credibility, and differ in the noise with which the position shows that average:

    average claim = z * position / (N * share developed) + (1 - z) * xi
    z             = sigma^2 / (sigma^2 + noise)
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
    """N."""
    age: Integers
    position: Vector
    """The latest cumulative amount: incurred or paid."""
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
    """The mean squared error of `ultimate`."""
    z: Vector
    """The credibility of the cohort's own position."""


@dataclass(frozen=True, eq=False)
class Revisions:
    """Reported cost develops by compound Poisson revisions (section 6.3).

    Given a cohort's cost, its revision at delay t has the mean omega[t] and the variance eta[t],
    each times that cost. Below, omega(<=t) and eta(>t) are sums over those delays.
    """

    omega: Pattern
    eta: Vector

    @classmethod
    def estimate(cls, incurred: Matrix, cohorts: Cohorts, omega: Pattern) -> Self:
        """Estimate eta for each delay by moments, from the chain ladder's residuals.

        With f the link ratio into delay t, the residual has the variance

            N xi (eta[t] + (f - 1)^2 eta(<t))

        which is solved for eta[t], delay by delay. The first delay has no residual, and the tail
        no data. There 6.51 holds: eta is proportional to |omega|, as at the other delays together.
        """
        observed = _residual_variances(incurred, cohorts.claims * cohorts.xi)
        increments, growth = abs(omega.increments), omega.factors - 1
        steps = np.flatnonzero(~np.isnan(observed))
        proportion = ratio(observed[steps].sum(), increments[steps + 1] @ abs(1 + growth[steps]))
        eta = increments * proportion
        for step in steps:
            eta[step + 1] = max(observed[step] - growth[step] ** 2 * eta[: step + 1].sum(), 0.0)
        return cls(omega, eta)

    def predict(self, cohorts: Cohorts) -> CohortPrediction:
        """The ultimate of cohorts at age t, and its error (6.42 to 6.46, with 6.52).

            noise    = xi eta(<=t) / omega(<=t)^2
            ultimate = position + N * average claim * omega(>t)
            mse      = N xi eta(>t) + (N omega(>t))^2 r

        r is the mean squared error of the average claim. The book's noise is
        xi / sum(omega^2 / eta), that of 6.43. This is that of 6.52; they agree if 6.51 holds.
        """
        n, xi = cohorts.claims, cohorts.xi
        omega_so_far, eta_so_far = self._sums_to(cohorts.age)
        noise = xi * ratio(eta_so_far, omega_so_far**2)
        z, level, r = _credibility_estimate(cohorts, omega_so_far, noise)
        eta_to_come = np.maximum(self.eta.sum() - eta_so_far, 0.0)
        return CohortPrediction(
            level=level,
            ultimate=cohorts.position + level * (1 - omega_so_far),
            mse=n * xi * eta_to_come + (n * (1 - omega_so_far)) ** 2 * r,
            z=z,
        )

    def result_variance(self, cohorts: Cohorts, periods: int) -> Vector:
        """The variance of the change in the ultimate over the next `periods` (as in 11.22).

        The ultimate is a constant plus b times the position, with b = 1 + z omega(>t) / omega(<=t).
        With 0 for now and 1 for then, and omega and eta summed up to those ages, the variance is

            N xi ((b1 - b0)^2 eta0 + b1^2 (eta1 - eta0)) + N sigma^2 (b1 omega1 - b0 omega0)^2
        """
        later = cohorts.later(periods)
        omega0, eta0 = self._sums_to(cohorts.age)
        omega1, eta1 = self._sums_to(later.age)
        b0 = 1 + self.predict(cohorts).z * ratio(1 - omega0, omega0)
        b1 = 1 + self.predict(later).z * ratio(1 - omega1, omega1)
        of_revisions = cohorts.xi * ((b1 - b0) ** 2 * eta0 + b1**2 * (eta1 - eta0))
        of_size = (b1 * omega1 - b0 * omega0) ** 2 * cohorts.variance
        return cohorts.claims * (of_revisions + of_size)

    def step_variances(self, cohorts: Cohorts) -> Matrix:
        """The variance of the chain ladder's residual, by cohort and step, as in `estimate`."""
        per_unit = self.eta[1:] + (self.omega.factors - 1) ** 2 * self.eta.cumsum()[:-1]
        return np.outer(cohorts.claims * cohorts.xi, per_unit)

    def first_noise(self, xi: Matrix, variance: Matrix) -> Matrix:
        """The variance of a claim's first position, given its size: xi eta[0]."""
        return np.asarray(xi * self.eta[0])

    def _sums_to(self, age: Integers) -> tuple[Vector, Vector]:
        """omega(<=age) and eta(<=age)."""
        return self.omega.at(age), self.eta.cumsum().take(age, mode="clip")


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """Payments divide the ultimate by a Dirichlet distribution (section 6.2).

    `kappa` is 1 / (alpha + 1) for a single claim. A cohort of N independent claims has
    alpha + 1 = (sigma^2 + N xi^2) / (kappa (sigma^2 + xi^2)), which takes N out of 6.14.
    """

    v: Pattern
    kappa: float

    @classmethod
    def estimate(cls, paid: Matrix, cohorts: Cohorts, v: Pattern) -> Self:
        """Estimate kappa by moments, from the chain ladder's residuals. It is at most 1.

        With f the link ratio into delay t, the residual has the variance

            N (sigma^2 + xi^2) kappa v[t] f
        """
        observed = _residual_variances(paid, cohorts.claims * (cohorts.variance + cohorts.xi**2))
        steps = np.flatnonzero(~np.isnan(observed))
        per_unit_of_kappa = abs(v.increments[steps + 1] * v.factors[steps])
        claims = cohorts.claims @ links(paid)[2][:, steps]
        kappa = ratio(claims @ observed[steps], claims @ per_unit_of_kappa, otherwise=1.0)
        return cls(v, min(float(kappa), 1.0))

    def predict(self, cohorts: Cohorts) -> CohortPrediction:
        """The ultimate of cohorts at age t, and its error (6.9 to 6.14).

            noise    = kappa (sigma^2 + xi^2) v(>t) / v(<=t)
            ultimate = N * average claim
            mse      = N^2 q

        q is the mean squared error of the average claim, and v(<=t) the share paid.
        """
        share_paid = self.v.at(cohorts.age)
        second_moment = cohorts.variance + cohorts.xi**2
        noise = self.kappa * second_moment * ratio(abs(1 - share_paid), share_paid)
        z, level, q = _credibility_estimate(cohorts, share_paid, noise)
        return CohortPrediction(level=level, ultimate=level, mse=cohorts.claims**2 * q, z=z)

    def result_variance(self, cohorts: Cohorts, periods: int) -> Vector:
        """The variance of the change in the ultimate over the next `periods`.

        For a best predictor that is the mean squared error now less the one then.
        """
        return np.maximum(self.predict(cohorts).mse - self.predict(cohorts.later(periods)).mse, 0)

    def step_variances(self, cohorts: Cohorts) -> Matrix:
        """The variance of the chain ladder's residual, by cohort and step, as in `estimate`."""
        per_unit = self.kappa * abs(self.v.increments[1:] * self.v.factors)
        return np.outer(cohorts.claims * (cohorts.variance + cohorts.xi**2), per_unit)

    def first_noise(self, xi: Matrix, variance: Matrix) -> Matrix:
        """The variance of a claim's first position, given its size."""
        first_share = self.v.reached[0]
        return np.asarray(self.kappa * (variance + xi**2) * abs(first_share * (1 - first_share)))


def _credibility_estimate(
    cohorts: Cohorts, share_developed: Vector, noise: Vector
) -> tuple[Vector, Vector, Vector]:
    """The credibility z, N times the average claim, and the average claim's mean squared error.

    The first two are as at the top of this module. The error is
    (z^2 noise + (1 - z)^2 sigma^2) / N. A cohort that has not begun to develop gets z = 0.
    """
    n, variance = cohorts.claims, cohorts.variance
    z = np.where(share_developed > 0, ratio(variance, variance + noise, otherwise=1.0), 0.0)
    level = z * ratio(cohorts.position, share_developed) + (1 - z) * n * cohorts.xi
    return z, level, (z**2 * noise + (1 - z) ** 2 * variance) / n


def _residual_variances(positions: Matrix, volume: Vector) -> Vector:
    """The variance of the chain ladder's residuals per unit of volume V, for each step.

        sum((after - link ratio * before)^2) / (sum(V) - sum(V^2) / sum(V))

    The denominator allows for the estimated link ratio. NaN unless two cohorts took the step.
    """
    before, after, linked = links(positions)
    squares = ((after - factors(positions) * before) ** 2).sum(axis=0)
    total = volume @ linked
    denominator = total - ratio(volume**2 @ linked, total)
    return ratio(squares, np.where(linked.sum(axis=0) > 1, denominator, 0.0), otherwise=np.nan)
