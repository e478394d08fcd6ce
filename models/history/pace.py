"""The pace at which a line develops: expected increment = level[origin] * pattern[age].

It rests on increments alone, so it needs no cumulative amount and no link ratio. Each level is
shrunk towards its neighbours, so that neither a young origin's first amount nor an old origin's
last one sets it alone.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.triangle import Triangle

TREND_SD, WALK_SD, SCATTER_SD = 0.15, 0.15, 0.15
"""Prior standard deviations of the logarithm of the levels: of their yearly trend, of a year's
step of their random walk, and of one origin alone."""


@dataclass(frozen=True, eq=False)
class Pace:
    """An over-dispersed Poisson model of the increments, in which a fall counts as nothing."""

    level: Vector
    rises: Vector
    """The expected positive increment for each unit of level, by age."""
    net: Vector
    """The same with the negative increments included."""
    dispersion: float
    used: Mask
    level_covariance: Matrix
    """The covariance of the levels' logarithms."""

    @classmethod
    def of(cls, increments: Matrix, years: Vector, volume: Vector) -> Self:
        """Fit the `increments` that are not NaN. An origin without `volume` had no business.

        Newton's method finds the posterior mode of log(level / volume), with the pattern and the
        dispersion estimated again at each step.
        """
        used = ~np.isnan(increments) & (volume > 0)[:, None]
        moved = np.where(used, increments, 0.0)
        risen = np.maximum(moved, 0.0)
        prior = TREND_SD**2 * np.outer(years, years) + WALK_SD**2 * np.minimum.outer(years, years)
        precision = np.linalg.inv(prior + SCATTER_SD**2 * np.eye(len(years)) + 100)
        cells = used & risen.any(axis=0)
        degrees_of_freedom = max(int(cells.sum() - cells.any(axis=0).sum()) - 2, 1)
        log_levels = np.zeros(len(years))
        for _ in range(30):
            level = volume * np.exp(log_levels)
            shares = ratio(level[:, None] * used, level @ used)
            fitted = shares * risen.sum(axis=0)
            scatter = ratio((risen - fitted) ** 2, fitted).sum() / degrees_of_freedom
            dispersion = max(float(scatter), 1e-3 * risen.sum() / degrees_of_freedom) or 1.0
            information = (np.diag(fitted.sum(axis=1)) - fitted @ shares.T) / dispersion + precision
            score = (risen - fitted).sum(axis=1) / dispersion - precision @ log_levels
            step = np.linalg.solve(information, score)
            if abs(step).max() < 1e-4:
                break
            log_levels += step / max(abs(step).max(), 1.0)
        rises, net = (ratio(amounts.sum(axis=0), level @ used) for amounts in (risen, moved))
        return cls(level, rises, net, dispersion, used, np.linalg.inv(information))

    def expected(self, cells: Mask) -> Vector:
        """Each origin's expected net increment over those `cells`."""
        return np.asarray(self.level * (cells @ self.net))

    def error(self, cells: Mask) -> float:
        """The standard error with which the rises in those `cells` are predicted, in total."""
        predicted, exposed = cells * np.outer(self.level, self.rises), self.level @ self.used
        shares = ratio(self.level[:, None] * self.used, exposed)
        sensitivity = predicted.sum(axis=1) - shares @ predicted.sum(axis=0)
        of_pattern = ratio(predicted.sum(axis=0) ** 2, exposed * self.rises).sum()
        of_levels = float(sensitivity @ self.level_covariance @ sensitivity)
        return float(
            np.sqrt(self.dispersion * (predicted.sum() + of_pattern) + max(of_levels, 0.0))
        )


def business(triangle: Triangle) -> Vector:
    """Each origin's volume: its premium or exposure if all with amounts have one, or else 1.

    It is zero before the first origin with an amount, and from two years after the last.
    """
    has_amount = np.any(
        [np.nan_to_num(triangle.amounts(m)).any(axis=1) for m in triangle.measures], 0
    )
    if not has_amount.any():
        return np.zeros(len(has_amount))
    begun = has_amount.cumsum() > 0
    for volume in (triangle.premium, triangle.exposure):
        if volume is not None and (volume[has_amount] > 0).all():
            return np.asarray(begun * np.nan_to_num(volume).clip(0) / volume[has_amount].mean())
    return np.asarray(begun & (triangle.starts <= triangle.starts[has_amount][-1] + 24), float)
