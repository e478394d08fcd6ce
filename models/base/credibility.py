"""The credibility predictor, for claim counts and for amounts (Neuhaus 4.7, 4.9, 7.5, 11.5).

Each group has an unknown level, and an own estimate of it that is unbiased but noisy. The methods
differ only in the weights that they give those estimates.
"""

from collections.abc import Callable

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, ratio


def credibility(volume: Vector, between: float, within: float | Vector) -> Vector:
    """The weight of each group's own experience (4.34): z = v between / (v between + within)."""
    return ratio(volume * between, volume * between + within)


def credibility_matrix(precision: Vector, covariance: Matrix) -> Matrix:
    """The best weights for correlated levels (4.74): Z = (I + L P)^-1 L P.

    L is the levels' `covariance`, and the diagonal P the `precision`: 1 / each estimate's variance.
    """
    weighted = covariance * precision
    return np.asarray(np.linalg.solve(np.eye(len(precision)) + weighted, weighted))


def level_error(weights: Matrix, noise: Vector, covariance: Matrix) -> Matrix:
    """The mean squared error matrix of the estimated levels, for any weights Z (4.73).

    Q = Z N Z' + (I - Z) L (I - Z)', with N the diagonal `noise` and L the levels' `covariance`.
    """
    missed = np.eye(len(noise)) - weights
    return np.asarray((weights * noise) @ weights.T + missed @ covariance @ missed.T)


def result_variance(
    old: Matrix,
    new: Matrix,
    means: tuple[Vector, Vector],
    noises: tuple[Vector, Vector],
    covariance: Matrix,
) -> Matrix:
    """The covariance of a run-off result that is `old` @ X + `new` @ Y plus a constant (11.22).

    X is each group's development so far, and Y that of the coming periods. Given the levels they
    are independent, with `means` times the level as their means and the variances `noises`.
    """
    exposed = old * means[0] + new * means[1]
    process = (old * noises[0]) @ old.T + (new * noises[1]) @ new.T
    return np.asarray(process + exposed @ covariance @ exposed.T)


def de_vylder(
    observed: Vector, volume: Vector, within: Callable[[float], float]
) -> tuple[float, float]:
    """The mean of the groups' levels and the variance between them (4.47, 4.48).

    `within` gives the variance of one unit of volume from the mean. The iteration tends to zero
    where the groups differ no more than chance explains; the variance is then exactly zero.
    """
    observed, volume = observed[volume > 0], volume[volume > 0]
    pooled = float(volume @ observed / volume.sum())
    degrees = len(volume) - 1
    all_equal = np.ptp(observed) <= 1e-12 * abs(pooled)
    if all_equal or volume @ (observed - pooled) ** 2 <= degrees * within(pooled):
        return pooled, 0.0
    mean, between = pooled, float(np.var(observed, ddof=1))
    for _ in range(1000):
        z = credibility(volume, between, within(mean))
        mean, before = float(z @ observed / z.sum()), between
        between = float(z @ (observed - mean) ** 2 / degrees)
        if abs(between - before) <= 1e-12 * before:
            break
    return mean, between
