"""The remaining cost of reported claims, cohort by cohort (Neuhaus, chapter 6).

Both models estimate a cohort's average claim as z * (its position grossed up) + (1 - z) * xi.
"""

from dataclasses import dataclass

import numpy as np

from runoff.models.arrays import Integers, Matrix, Vector, ratio
from runoff.models.neuhaus.pattern import Pattern
from runoff.models.patterns import factors, links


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


@dataclass(frozen=True, eq=False)
class Prediction:
    level: Vector
    """N times the estimated average claim: the cost that the pattern is applied to."""
    ultimate: Vector
    mse: Vector
    z: Vector


def from_incurred(cohorts: Cohorts, omega: Pattern, eta: Vector) -> Prediction:
    """Reported cost develops by compound Poisson revisions (6.42 to 6.46, with 6.52)."""
    n, xi, variance = cohorts.claims, cohorts.xi, cohorts.variance
    reached, eta_so_far = omega.reached[cohorts.age], eta.cumsum()[cohorts.age]
    noise = xi * ratio(eta_so_far, reached**2)
    z = np.where(reached > 0, ratio(variance, variance + noise, otherwise=1.0), 0.0)
    level = z * ratio(cohorts.position, reached) + (1 - z) * n * xi
    r = (z**2 * noise + (1 - z) ** 2 * variance) / n
    eta_to_come = np.maximum(eta.sum() - eta_so_far, 0.0)
    return Prediction(
        level=level,
        ultimate=cohorts.position + level * (1 - reached),
        mse=n * xi * eta_to_come + (n * (1 - reached)) ** 2 * r,
        z=z,
    )


def from_payments(cohorts: Cohorts, v: Pattern, kappa: float) -> Prediction:
    """Payments divide the ultimate by a Dirichlet distribution (6.9 to 6.14).

    `kappa` is 1 / (alpha + 1) for a single claim. A cohort of N independent claims has
    alpha + 1 = (sigma^2 + N xi^2) / (kappa (sigma^2 + xi^2)), which takes N out of 6.14.
    """
    n, xi, variance = cohorts.claims, cohorts.xi, cohorts.variance
    reached = v.reached[cohorts.age]
    noise = kappa * (variance + xi**2) * ratio(abs(1 - reached), reached)
    z = np.where(reached > 0, ratio(variance, variance + noise, otherwise=1.0), 0.0)
    level = z * ratio(cohorts.position, reached) + (1 - z) * n * xi
    q = (z**2 * noise + (1 - z) ** 2 * variance) / n
    return Prediction(level=level, ultimate=level, mse=n**2 * q, z=z)


def revision_variances(incurred: Matrix, cohorts: Cohorts, omega: Pattern) -> Vector:
    """Eta for each delay, by moments.

    A step's residual from the chain ladder has the variance N xi (eta_t + g^2 eta_<t), where g is
    the factor less one. The first delay has no residual, and the tail no data: there 6.51 holds,
    with the proportion of eta to omega that the other delays show.
    """
    spread = _residual_variances(incurred, cohorts.claims * cohorts.xi)
    size, growth = abs(omega.increments), omega.factors - 1
    steps = np.flatnonzero(~np.isnan(spread))
    eta = size * ratio(spread[steps].sum(), size[steps + 1] @ abs(1 + growth[steps]))
    for step in steps:
        eta[step + 1] = max(spread[step] - growth[step] ** 2 * eta[: step + 1].sum(), 0.0)
    return eta


def payment_dispersion(paid: Matrix, cohorts: Cohorts, v: Pattern) -> float:
    """Kappa by moments: a step's residual has the variance N rho kappa v_t times the factor."""
    spread = _residual_variances(paid, cohorts.claims * (cohorts.variance + cohorts.xi**2))
    steps = np.flatnonzero(~np.isnan(spread))
    expected = abs(v.increments[steps + 1] * v.factors[steps])
    weight = cohorts.claims @ links(paid)[2][:, steps]
    return min(float(ratio(weight @ spread[steps], weight @ expected, otherwise=1.0)), 1.0)


def _residual_variances(positions: Matrix, volume: Vector) -> Vector:
    """Each step's squared residuals per unit of volume; NaN where only one cohort took it."""
    before, after, linked = links(positions)
    squares = ((after - factors(positions) * before) ** 2).sum(axis=0)
    total = volume @ linked
    freedom = total - ratio(volume**2 @ linked, total)
    return ratio(squares, np.where(linked.sum(axis=0) > 1, freedom, 0.0), otherwise=np.nan)
