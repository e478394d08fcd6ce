"""The claim frequencies: one predictor, whose prior and weights are the method (section 4.9).

Vectors run over the accident periods and on through the next twelve months, which have no volume.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from runoff.models.base.credibility import credibility, credibility_matrix, de_vylder, level_error
from runoff.models.core.arrays import Matrix, Vector, ratio
from runoff.models.neuhaus.options import FrequencyMethod


@dataclass(frozen=True, eq=False)
class Frequency:
    """The prior of the frequencies, and the data that update it."""

    method: FrequencyMethod
    reported: Vector
    """The number of claims reported so far."""
    volume: Vector
    """V: the exposure times the share reported (4.67)."""
    tau: Vector
    """The prior mean of the frequencies."""
    covariance: Matrix
    """Their prior covariance, which is lambda (`lam`) on the diagonal if they are independent."""
    parameters: dict[str, float]
    """The prior's parameters, for the diagnostics."""

    def weights(self, volume: Vector) -> Matrix:
        """The credibility matrix Z, if the periods have been observed with `volume` (4.74)."""
        if self.method == "bornhuetter-ferguson":
            return np.zeros_like(self.covariance)
        if self.method == "chain-ladder":
            return np.diag((volume > 0).astype(float))
        return credibility_matrix(ratio(volume, self.tau), self.covariance)

    @cached_property
    def z(self) -> Matrix:
        return self.weights(self.volume)

    @cached_property
    def theta(self) -> Vector:
        """The estimate tau + Z (reported / V - tau) (4.72). A falling trend ends at zero."""
        theta = self.tau + self.z @ (ratio(self.reported, self.volume) - self.tau)
        return np.maximum(theta, 0.0) if self.method == "drifting" else theta

    @cached_property
    def given_data(self) -> "Frequency":
        """The moments from which errors follow: for gamma-Poisson, those given the data (4.32).

        Every variance is then the unconditional one times theta over tau. Where the level drifts,
        the Poisson variance is that of each period's own level.
        """
        if self.method == "drifting":
            return replace(self, tau=self.theta)
        if self.method != "gamma-poisson":
            return self
        scale = ratio(self.theta, self.tau)
        return replace(self, tau=self.theta, covariance=self.covariance * scale)

    @property
    def error(self) -> Matrix:
        """The mean squared error Q = Z diag(tau / V) Z' + (I - Z) covariance (I - Z)' (4.73)."""
        moments = self.given_data
        return level_error(self.z, ratio(moments.tau, self.volume), moments.covariance)


def estimate(
    method: FrequencyMethod,
    reported: Vector,
    volume: Vector,
    mean: Vector | None = None,
    variance: float | None = None,
    correlation: float | None = None,
) -> Frequency:
    """Estimate the prior. The general model takes what is given of it; a mean may hold NaN.

        Method                  Mean tau             Covariance[i, j]
        bornhuetter-ferguson    pooled               lam [i = j], by De Vylder
        gamma-poisson           maximum likelihood   lam [i = j], by maximum likelihood
        random-walk             pooled               tau^2 + lam min(i, j)
        drifting                pooled               see `_drifting_covariance`
        general                 given, or De Vylder  lam correlation^|i - j|
        the others              De Vylder            lam [i = j], by De Vylder

    The pooled mean is all claims over all volume. De Vylder's estimates are 4.47 and 4.48.
    """
    observed, has_volume, period = ratio(reported, volume), volume > 0, np.arange(len(volume))
    pooled = float(reported[has_volume].sum() / volume.sum())
    level, lam = de_vylder(observed, volume, within=lambda mean: mean)
    if method == "gamma-poisson":
        level, lam = _fit_gamma(reported[has_volume], volume[has_volume])
    elif method in ("bornhuetter-ferguson", "random-walk", "drifting"):
        level = pooled
    tau, covariance, extra_parameters = np.full(len(volume), level), lam * np.eye(len(volume)), {}
    adjacent = has_volume[1:] & has_volume[:-1]
    if method == "random-walk":
        noise = ratio(tau, volume)
        lam = _excess_variance(
            np.diff(observed)[adjacent] ** 2, (noise[1:] + noise[:-1])[adjacent]
        )  # 4.65
        # The starting level is all but unknown: its standard deviation is the mean itself.
        covariance = level**2 + lam * np.minimum.outer(period, period)
    elif method == "drifting":
        covariance, lam, drift = _drifting_covariance(observed, volume, level)
        extra_parameters = {"frequency_drift": drift}
    elif method == "general":
        if mean is not None:
            without_mean = has_volume & np.isnan(mean)
            if reported[without_mean].any():
                level = de_vylder(
                    observed[without_mean], volume[without_mean], within=lambda mean: mean
                )[0]
            tau = np.where(np.isnan(mean), level, mean)
        noise, deviation = ratio(tau, volume), observed - tau
        lam = (
            _excess_variance(deviation[has_volume] ** 2, noise[has_volume])
            if variance is None
            else variance
        )
        if correlation is None:
            weight = ratio(adjacent, (lam + noise[1:]) * (lam + noise[:-1]))
            lagged = ratio(weight @ (deviation[1:] * deviation[:-1]), lam * weight.sum())
            correlation = float(np.clip(lagged, 0.0, 1.0))
        covariance = lam * correlation ** abs(period[:, None] - period)
        extra_parameters = {"frequency_autocorrelation": correlation}
        level = float(np.average(tau, weights=volume)) if mean is not None else level
    parameters = {"mean_frequency": level, "frequency_variance": lam, **extra_parameters}
    return Frequency(method, reported, volume, tau, covariance, parameters)


def _drifting_covariance(
    observed: Vector, volume: Vector, level: float
) -> tuple[Matrix, float, float]:
    """The covariance of frequencies that scatter around a level which wanders and may trend.

    With time running from 0 to 1 over the history, and relative to level^2:

        covariance[i, j] = 1 + scatter [i = j] + wander min(time i, time j) + trend time i time j

    The three variances are averaged over a grid, weighted by the normal likelihood. Also returns
    the variance of the scatter, and that of the level's change over the whole history.
    """
    has_volume, time = (
        volume > 0,
        np.arange(len(volume)) / np.flatnonzero(volume > 0).max(initial=1),
    )
    shapes = np.array([np.eye(len(time)), np.minimum.outer(time, time), np.outer(time, time)])
    grid = np.array(list(product((0, 0.03, 0.1, 0.3, 1), (0, 0.1, 0.3, 1), (0, 0.5)))) ** 2
    deviation, noise = observed[has_volume] / level - 1, np.diag(1 / (level * volume[has_volume]))
    observed_shapes, deviances = shapes[:, has_volume][:, :, has_volume], []
    for variances in grid:
        covariance = 1 + np.tensordot(variances, observed_shapes, 1) + noise
        deviances.append(
            np.linalg.slogdet(covariance)[1] + deviation @ np.linalg.solve(covariance, deviation)
        )
    weights = np.exp((min(deviances) - np.array(deviances)) / 2)
    mean_variances = level**2 * weights @ grid / weights.sum()
    return (
        level**2 + np.tensordot(mean_variances, shapes, 1),
        float(mean_variances[0]),
        float(mean_variances[1:].sum()),
    )


def _excess_variance(squares: Vector, noise: Vector) -> float:
    """The variance that `squares` show beyond their Poisson `noise`, and at least zero.

    It is the mean of squares - noise, weighted by 1 / (variance + noise)^2. The weights depend on
    the result, so it is iterated, in half steps.
    """
    variance = float(ratio(squares.sum(), len(squares)))
    for _ in range(50):
        weight = ratio(1.0, (variance + noise) ** 2)
        variance = (variance + max(float(ratio(weight @ (squares - noise), weight.sum())), 0)) / 2
    return variance if (variance > 1e-9 * noise).any() else 0.0


def _fit_gamma(reported: Vector, volume: Vector) -> tuple[float, float]:
    """The mean and variance of the gamma distribution that maximises 4.33.

    The counts are negative binomial with the shape alpha. The search is over log(mean / pooled)
    and log(alpha). It starts from `excess`, the estimate of 1 / alpha by moments.
    """
    from scipy.optimize import minimize
    from scipy.special import digamma, gammaln

    pooled = float(reported.sum() / volume.sum())
    excess = ((reported - pooled * volume) ** 2 - reported).sum() / ((pooled * volume) ** 2).sum()
    if excess <= 1e-7:
        return pooled, 0.0

    def loss(logs: Vector) -> tuple[float, Vector]:
        mu, alpha = np.exp(logs[0]) * pooled * volume, np.exp(logs[1])
        growth, residual = np.log1p(mu / alpha), (reported - mu) / (alpha + mu)
        value = gammaln(alpha + reported) - gammaln(alpha) - alpha * growth
        value += reported * np.log(mu / (alpha + mu))
        by_shape = digamma(alpha + reported) - digamma(alpha) - growth - residual
        return -value.sum(), -alpha * np.array([residual.sum(), by_shape.sum()])

    start, bounds = [0.0, -np.log(excess)], [(-10, 10), (-10, 17)]
    scale, alpha = np.exp(minimize(loss, start, jac=True, bounds=bounds, tol=1e-13).x)
    return float(scale * pooled), float((scale * pooled) ** 2 / alpha)


def seasonal_factors(reported: Vector, volume: Vector, seasons: int) -> Vector:
    """A factor for each period of the year, counted from the first, that averages 1.

    It compares each period with the year around it, and is shrunk to 1 by its own uncertainty.
    """
    period = np.arange(len(volume))
    season, window = period % seasons, abs(period[:, None] - period) <= seasons // 2
    raw_factors = np.ones(seasons)
    for _ in range(20):
        expected = volume * ratio(window @ reported, window @ (volume * raw_factors[season]))
        weight = np.bincount(season, expected)
        raw_factors = ratio(np.bincount(season, reported), weight, otherwise=1.0)
        raw_factors /= raw_factors.mean()
    fitted = expected * raw_factors[season]
    # The moving level uses up one degree of freedom for each window's length.
    freedom = (np.count_nonzero(fitted) - seasons) * (1 - 1 / (2 * (seasons // 2) + 1))
    dispersion = max(float(ratio(ratio((reported - fitted) ** 2, fitted).sum(), freedom)), 1.0)
    _, between = de_vylder(raw_factors, weight, within=lambda mean: dispersion * mean)
    factors = 1 + (raw_factors - 1) * credibility(weight, between, dispersion)
    return np.asarray(factors / factors.mean())
