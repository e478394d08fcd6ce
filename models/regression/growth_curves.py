"""Clark's (2003) growth curves, fitted to increments by over-dispersed Poisson likelihood.

With x the months since the average accident, and z = omega * log(x / theta):

    G(x) = 1 / (1 + exp(-z))     log-logistic
    G(x) = 1 - exp(-exp(z))      Weibull

An increment c from age s to age t has the mean mu = level * volume * (G(t) - G(s)), and the
likelihood is sum(c log(mu) - mu). Given the curve, each level is its group's sum(c) over its
sum(volume * (G(t) - G(s))). So only the curve is searched for, as the line z = a + omega * log(x).
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, Self

import numpy as np

from runoff.models.core.arrays import Array, Integers, Matrix, Vector
from runoff.models.core.triangle import Triangle

type Growth = Literal["loglogistic", "weibull"]

LEAST_DEVELOPED = 1e-4
"""A search that takes the share developed at the last age below this is running off."""
_MOST_STEPS = 200
_TINY = 1e-150


@dataclass(frozen=True, eq=False)
class Ages:
    """Ages as the curve reads them: an origin is developed by sum(weight * G(months))."""

    weights: Matrix
    """By age, the share of an origin's accidents that lie each number of months back."""
    log_months: Vector

    @classmethod
    def of(cls, triangle: Triangle, ages: Integers) -> Self:
        """The accidents of an accident period count at their average date (Clark's appendix B).

        Those of an underwriting period lie too far apart for that, and count month by month.
        """
        if triangle.earning is None:
            months = np.maximum(ages - triangle.origin_months / 2, ages / 2)
            return cls(np.diag(triangle.earned_by(ages)), np.log(np.maximum(months, 0.5)))
        back = np.arange(ages.max())
        accidents = np.diff(triangle.earned_by(np.arange(ages.max() + 1)), prepend=0.0)
        return cls(accidents[np.maximum(ages[:, None] - back, 0)], np.log(back + 0.5))


@dataclass(frozen=True, eq=False)
class GrowthCurve:
    growth: Growth
    line: Vector
    """The intercept and the slope of z against log(x)."""

    @property
    def omega(self) -> float:
        return float(self.line[1])

    @property
    def theta(self) -> float:
        return float(np.exp(-self.line[0] / self.line[1]))

    def to_come(self, ages: Ages) -> tuple[Vector, Matrix, Array]:
        """1 - G at each age, and its first and second derivatives by `line`."""
        design = np.column_stack([np.ones(len(ages.log_months)), ages.log_months])
        odds = np.exp(np.clip(design @ self.line, -100, 100))
        if self.growth == "weibull":
            survival = np.exp(-odds)
            slope, bend = odds * survival, 1 - odds
        else:
            survival = 1 / (1 + odds)
            slope, bend = odds * survival**2, 2 * survival - 1
        first = -slope[:, None] * design
        second = (bend[:, None] * first)[:, :, None] * design[:, None, :]
        to_occur = (1 - ages.weights.sum(axis=1)).round(12)
        weights = ages.weights
        return to_occur + weights @ survival, weights @ first, np.tensordot(weights, second, 1)


@dataclass(frozen=True, eq=False)
class CurveIncrements:
    """The increments that a curve is fitted to. Those of one group share a level."""

    ages: Ages
    start: Integers
    end: Integers
    """Each increment runs between these two places in `ages`."""
    amounts: Vector
    volumes: Matrix
    """By group and increment: the volume of the increment's origin, or 0 outside the group."""

    def shares(self, curve: GrowthCurve) -> tuple[Vector, Matrix, Array]:
        """G(t) - G(s) of each increment, and its first and second derivatives."""
        share, first, second = (it[self.start] - it[self.end] for it in curve.to_come(self.ages))
        return np.maximum(share, _TINY), first, second

    @property
    def totals(self) -> Vector:
        return np.asarray((self.volumes > 0) @ self.amounts)

    def likelihood(self, curve: GrowthCurve) -> float:
        """The log-likelihood at the best levels for this curve, but for a constant."""
        share = self.shares(curve)[0]
        return float(self.amounts @ np.log(share) - self.totals @ np.log(self.volumes @ share))

    def score_and_information(self, curve: GrowthCurve) -> tuple[Vector, Matrix]:
        """The first derivatives of `likelihood`, and the second with their sign changed."""

        def of_logs(weights: Vector, value: Vector, first: Matrix, second: Array) -> Matrix:
            relative = first / value[:, None]
            bends = second / value[:, None, None] - relative[:, :, None] * relative[:, None, :]
            return np.vstack([weights @ relative, -np.tensordot(weights, bends, 1)])

        shares = self.shares(curve)
        used_up = (np.tensordot(self.volumes, it, 1) for it in shares)
        derivatives = of_logs(self.amounts, *shares) - of_logs(self.totals, *used_up)
        return derivatives[0], derivatives[1:]


def fit_curve(growth: Growth, increments: CurveIncrements) -> GrowthCurve | None:
    """The curve of greatest likelihood, by Newton's method; None if the search does not converge.

    The amounts are scaled to a sum of 1, so their unit has no part in it. Negative increments can
    make the likelihood unbounded far from the data, so the search starts from the best of a grid
    for the positive ones.
    """
    scaled = replace(increments, amounts=increments.amounts / abs(increments.amounts).sum())
    positive = replace(scaled, amounts=np.maximum(scaled.amounts, 0.0))
    oldest = increments.ages.log_months.max()
    grid = product((0.5, 1.0, 2.0, 4.0), oldest + np.arange(-6.0, 2.0))
    starts = (GrowthCurve(growth, omega * np.array([-log_theta, 1])) for omega, log_theta in grid)
    curve = max(starts, key=positive.likelihood)
    for _ in range(_MOST_STEPS):
        score, information = scaled.score_and_information(curve)
        if not np.isfinite(information).all():
            return None
        curvatures, axes = np.linalg.eigh(information)
        step = axes @ (score @ axes / np.maximum(abs(curvatures), _TINY))
        is_maximum = curvatures[0] > 1e-12 * curvatures[1] > 0
        if abs(step).max() < 1e-6 and is_maximum:
            return GrowthCurve(growth, curve.line + step)
        step /= max(abs(step).max(), 1.0)
        reached = scaled.likelihood(curve) - 1e-14
        trials = (GrowthCurve(growth, curve.line + step / 2**halvings) for halvings in range(30))
        better = next(
            (it for it in trials if it.omega > 0 and scaled.likelihood(it) > reached), None
        )
        if better is None or 1 - better.to_come(increments.ages)[0].min() < LEAST_DEVELOPED:
            return None
        curve = better
    return None
