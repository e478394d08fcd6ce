"""The pace at which a book moves: each origin's level times each age's share of it.

It rests on increments alone, so it needs no cumulative position and no link ratio. The levels lean
on their neighbours, so that neither a young origin's first amount nor an old one's last sets one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.core.triangle import Triangle

TREND, WANDER, SCATTER = 0.15, 0.15, 0.15
"""Prior standard deviations of the logarithm of the levels: of their yearly trend, of a year's
step of their random walk, and of one origin alone."""


@dataclass(frozen=True, eq=False)
class Pace:
    """An over-dispersed Poisson model of the increments, in which a fall counts as nothing."""

    level: Vector
    rises: Vector
    """By age, for each unit of level."""
    net: Vector
    """The same with the falls."""
    dispersion: float
    used: Mask
    level_covariance: Matrix
    """Of the levels' logarithms."""

    @classmethod
    def of(cls, increments: Matrix, years: Vector, volume: Vector) -> Self:
        """From the `increments` that are not NaN. An origin without `volume` had no business."""
        used = ~np.isnan(increments) & (volume > 0)[:, None]
        moved = np.where(used, increments, 0.0)
        risen = np.maximum(moved, 0.0)
        prior = TREND**2 * np.outer(years, years) + WANDER**2 * np.minimum.outer(years, years)
        precision = np.linalg.inv(prior + SCATTER**2 * np.eye(len(years)) + 100)
        cells = used & risen.any(axis=0)
        freedom = max(int(cells.sum() - cells.any(axis=0).sum()) - 2, 1)
        logs = np.zeros(len(years))
        for _ in range(30):
            level = volume * np.exp(logs)
            shares = ratio(level[:, None] * used, level @ used)
            fitted = shares * risen.sum(axis=0)
            scatter = ratio((risen - fitted) ** 2, fitted).sum() / freedom
            dispersion = max(float(scatter), 1e-3 * risen.sum() / freedom) or 1.0
            information = (np.diag(fitted.sum(axis=1)) - fitted @ shares.T) / dispersion + precision
            score = (risen - fitted).sum(axis=1) / dispersion - precision @ logs
            step = np.linalg.solve(information, score)
            if abs(step).max() < 1e-4:
                break
            logs += step / max(abs(step).max(), 1.0)
        rises, net = (ratio(amounts.sum(axis=0), level @ used) for amounts in (risen, moved))
        return cls(level, rises, net, dispersion, used, np.linalg.inv(information))

    def expected(self, cells: Mask) -> Vector:
        """What each origin moves by in those `cells`."""
        return np.asarray(self.level * (cells @ self.net))

    def error(self, cells: Mask) -> float:
        """The standard error with which the rises in those `cells` are predicted, in total."""
        wanted, exposed = cells * np.outer(self.level, self.rises), self.level @ self.used
        shares = ratio(self.level[:, None] * self.used, exposed)
        slope = wanted.sum(axis=1) - shares @ wanted.sum(axis=0)
        of_pattern = ratio(wanted.sum(axis=0) ** 2, exposed * self.rises).sum()
        of_levels = float(slope @ self.level_covariance @ slope)
        return float(np.sqrt(self.dispersion * (wanted.sum() + of_pattern) + max(of_levels, 0.0)))


def business(triangle: Triangle) -> Vector:
    """Each origin's volume: its premium or exposure if all with amounts have one, or else 1.

    It is zero before the first origin with an amount, and from two years after the last.
    """
    moved = np.any([np.nan_to_num(triangle.amounts(m)).any(axis=1) for m in triangle.measures], 0)
    if not moved.any():
        return np.zeros(len(moved))
    begun = moved.cumsum() > 0
    for volume in (triangle.premium, triangle.exposure):
        if volume is not None and (volume[moved] > 0).all():
            return np.asarray(begun * np.nan_to_num(volume).clip(0) / volume[moved].mean())
    return np.asarray(begun & (triangle.starts <= triangle.starts[moved][-1] + 24), float)


def bridged_increments(positions: Matrix) -> Matrix:
    """Each step's movement, or its even share of one that spans unknown periods."""
    filled, ages = positions.copy(), np.arange(positions.shape[1])
    for row in filled:
        if (seen := ~np.isnan(row)).any():
            row[:] = np.interp(ages, ages[seen], row[seen], left=np.nan, right=np.nan)
    return np.diff(filled, prepend=0.0)


def cell_ends(triangle: Triangle) -> Integers:
    """The first month after each cell, by origin and age."""
    return np.asarray(triangle.starts[:, None] + triangle.ages)
