"""How well a forecast met its outcome, and whether many forecasts are well calibrated."""

from dataclasses import dataclass
from math import log, log1p, pi, sqrt
from statistics import NormalDist

import numpy as np

from runoff.models.core.arrays import Mask, Vector
from runoff.models.core.forecast import Forecast

_NORMAL = NormalDist()

ANDERSON_DARLING_LIMIT = 2.492
"""The 5% critical value against a distribution that is fully specified."""


@dataclass(frozen=True)
class Score:
    estimate: float
    se: float | None
    percentile: float | None
    crps: float


def score(forecast: Forecast, origins: Mask, outcome: float) -> Score:
    """Score the total ultimate of `origins` by its draws, or else as a lognormal, like Meyers."""
    mean = float(forecast.ultimate[origins].sum())
    if forecast.covariance is None:
        return Score(mean, None, None, abs(outcome - mean))
    se = sqrt(max(float(origins @ forecast.covariance @ origins), 0.0))
    if forecast.draws is not None:
        share, crps = _by_draws(forecast.draws[:, origins].sum(axis=1), outcome)
    elif se <= 1e-9 * abs(mean):
        share, crps = _by_draws(np.array([mean]), outcome)
    elif mean > 0:
        share, crps = _by_lognormal(mean, se, outcome)
    else:
        z = (outcome - mean) / se
        share = _NORMAL.cdf(z)
        crps = se * (z * (2 * share - 1) + 2 * _NORMAL.pdf(z) - 1 / sqrt(pi))
    return Score(mean, se, 100 * share, crps)


def _by_draws(draws: Vector, outcome: float) -> tuple[float, float]:
    """P(X <= y), in which a tie counts half, and the CRPS = E|X - y| - E|X - X'| / 2."""
    count, gaps = len(draws), np.sort(draws - outcome)
    signs = np.where(abs(gaps) <= 1e-9 * abs(outcome), 0.0, np.sign(gaps))
    spread = (2 * np.arange(count) - count + 1) @ gaps / count**2
    return float(1 - signs.mean()) / 2, float(abs(gaps).mean() - spread)


def _by_lognormal(mean: float, se: float, outcome: float) -> tuple[float, float]:
    """P(X <= y) and the CRPS, for the lognormal X that has this mean and standard error."""
    sigma = sqrt(log1p((se / mean) ** 2))
    z = log(outcome / mean) / sigma + sigma / 2 if outcome > 0 else -np.inf
    below = _NORMAL.cdf(z - sigma) + _NORMAL.cdf(sigma / sqrt(2)) - 1
    return _NORMAL.cdf(z), outcome * (2 * _NORMAL.cdf(z) - 1) - 2 * mean * below


def kolmogorov_smirnov(percentiles: Vector) -> float:
    """The largest distance from the uniform distribution, on either side, in points of 100."""
    steps, ordered = np.linspace(0, 100, len(percentiles) + 1), np.sort(percentiles)
    return float(max((steps[1:] - ordered).max(), (ordered - steps[:-1]).max()))


def kolmogorov_smirnov_limit(count: int) -> float:
    """The 5% critical value for large samples, as Meyers (2015) uses it."""
    return 136 / sqrt(count)


def anderson_darling(percentiles: Vector) -> float:
    """The distance from the uniform distribution that weighs the tails most.

    An outcome beyond every draw counts as one in ten thousand, and not as impossible.
    """
    probabilities = np.clip(np.sort(percentiles) / 100, 1e-4, 1 - 1e-4)
    return float(
        -len(probabilities)
        - np.mean(
            (2 * np.arange(len(probabilities)) + 1)
            * np.log(probabilities * (1 - probabilities[::-1]))
        )
    )
