"""Bühlmann-Straub credibility (Neuhaus 4.7)."""

from collections.abc import Callable

import numpy as np

from runoff.models.arrays import Vector, ratio


def credibility(volume: Vector, between: float, within: float) -> Vector:
    """The weight of each group's own experience against the common mean (4.34)."""
    return ratio(volume * between, volume * between + within)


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
    if np.ptp(observed) <= 1e-12 * abs(pooled) or volume @ (
        observed - pooled
    ) ** 2 <= degrees * within(pooled):
        return pooled, 0.0
    mean, between = pooled, float(np.var(observed, ddof=1))
    for _ in range(1000):
        z = credibility(volume, between, within(mean))
        mean, before = float(z @ observed / z.sum()), between
        between = float(z @ (observed - mean) ** 2 / degrees)
        if abs(between - before) <= 1e-12 * before:
            break
    return mean, between
