"""Curves through the development factors, which a tail extrapolates (CAS Working Party 2013).

With f[k] the factor of development period k = 1, 2, ..., each is a straight line on some scale:

    exponential     log(f - 1)            = a + b k
    inverse-power   log(f - 1)            = a + b log(k)     (Sherman 1984)
    weibull         log(log(f / (f - 1))) = a + b log(k)
    bondy           log(log(f))           = a + b k          (the Bondy exponent is B = exp(b))

The first three are fitted by least squares on that scale, and Bondy's on log(f).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector
from runoff.models.core.errors import Refusal

type Curve = Literal["exponential", "inverse-power", "weibull", "bondy"]

CURVES: tuple[Curve, ...] = ("exponential", "inverse-power", "weibull", "bondy")
ROUNDING = 1e-9
"""A factor this close to 1 is 1: the logarithm of what is left would decide the fit."""


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """A curve, and the factors of the triangle that it was fitted to."""

    name: Curve
    observed: Vector
    """The factors of all development periods."""
    used: Mask
    """Those of them that the fit rests on."""
    line: Vector
    """The slope b and the intercept a."""
    line_covariance: Matrix | None
    """None if there are no more factors than parameters."""

    @property
    def fitted(self) -> Vector:
        """The curve's factors in place of the `observed` ones."""
        return 1 + self.growth(1 + np.arange(len(self.observed)))

    @property
    def r_squared(self) -> float | None:
        """The share of the variance of log(f - 1) that is explained: one scale for all curves.

        It is None if the curve can pass through every factor.
        """
        steps = 1 + np.flatnonzero(self.used & (self.observed > 1 + ROUNDING))
        logs = np.log(self.observed[steps - 1] - 1)
        if len(steps) < 3 or not np.ptp(logs):
            return None
        misses = logs - np.log(np.maximum(self.growth(steps), ROUNDING))
        return float(1 - (misses**2).mean() / logs.var())

    def growth(self, steps: Integers) -> Vector:
        """The curve's f - 1 in these development periods, of which the triangle's first is 1."""
        return self._growth_and_slope(steps)[0]

    def variance(self, steps: Integers) -> float | None:
        """The variance of the product of these periods' factors, by the delta method."""
        if self.line_covariance is None:
            return None
        growth, slope = self._growth_and_slope(steps)
        gradient = np.cumprod(1 + growth)[-1] * slope @ _design(self.name, steps)
        return float(gradient @ self.line_covariance @ gradient)

    def _growth_and_slope(self, steps: Integers) -> tuple[Vector, Vector]:
        """The growth f - 1, and the derivative of log(f) by the height of the line."""
        with np.errstate(over="ignore"):
            height = np.exp(_design(self.name, steps) @ self.line)
            if self.name == "bondy":
                return np.expm1(height), height
        if self.name == "weibull":
            growth = np.exp(-height) / -np.expm1(-height)
            return growth, -growth * height
        return height, height / (1 + height)


def fit_curve(name: Curve, factors: Vector, in_range: Mask) -> FittedCurve:
    """Fit the curve to the factors `in_range`, and refuse if they do not decay."""
    rising = in_range & (factors > 1 + ROUNDING)
    if rising.sum() < 2 or 2 * rising.sum() < in_range.sum():
        raise Refusal(
            f"Only {rising.sum()} of {in_range.sum()} factors are above 1, so they describe no "
            "decaying curve. Give the tail as a factor, or set from_age or to_age to another age."
        )
    used = in_range & (factors > 0) if name == "bondy" else rising
    steps, f = 1 + np.flatnonzero(used), factors[used]
    x = _design(name, steps)
    if name == "bondy":
        line = _bondy_line(steps, np.log(f))
        logs = np.exp(x @ line)
        x, misses = x * logs[:, None], np.log(f) - logs
    else:
        y = np.log(np.log(f / (f - 1)) if name == "weibull" else f - 1)
        line = np.linalg.lstsq(x, y)[0]
        misses = y - x @ line
    freedom = len(steps) - 2
    covariance = np.linalg.inv(x.T @ x) * (misses**2).sum() / max(freedom, 1)
    # An inverse power above -1 has no sum, and neither has a slope that may as well be 0.
    decay = line[0] if name == "weibull" else -line[0]
    if decay - np.sqrt(covariance[0, 0]) <= (1 if name == "inverse-power" else 1e-6):
        raise Refusal(
            f"The factors do not decay fast enough for the {name} curve (the slope is "
            f"{line[0]:.2f}, with a standard error of {np.sqrt(covariance[0, 0]):.2f}). Give the "
            "tail as a factor, or set from_age to another age."
        )
    return FittedCurve(name, factors, used, line, covariance if freedom else None)


def original_bondy(factors: Vector, step: int) -> FittedCurve:
    """Bondy's own rule, B = 1/2: all that follows the factor at index `step` repeats it once."""
    line = np.array([np.log(0.5), np.log(np.log(factors[step])) - (step + 1) * np.log(0.5)])
    return FittedCurve("bondy", factors, np.arange(len(factors)) == step, line, None)


def _design(name: Curve, steps: Integers) -> Matrix:
    time = steps.astype(float)
    return np.vander(time if name in ("exponential", "bondy") else np.log(time), 2)


def _bondy_line(steps: Integers, logs: Vector) -> Vector:
    """The least squares of log(f[k]) = first * B^(k - k0), as a slope and an intercept.

    Given B, `first` is a regression through the origin. B is found on ever finer grids, since noisy
    factors can have several local minima.
    """
    low, high = 1e-3, 1.5
    for _ in range(5):
        exponents = np.linspace(low, high, 101)
        shapes = exponents[:, None] ** (steps - steps[0])
        first = np.maximum(shapes @ logs / (shapes**2).sum(axis=1), 0.0)
        best = int(((logs - first[:, None] * shapes) ** 2).sum(axis=1).argmin())
        low, high = exponents[max(best - 1, 0)], exponents[min(best + 1, 100)]
    if first[best] == 0:
        raise Refusal(
            "The factors below 1 outweigh those above, so they describe no decaying curve. Give "
            "the tail as a factor, or set from_age or to_age to another age."
        )
    slope = np.log(exponents[best])
    return np.array([slope, np.log(first[best]) - slope * steps[0]])
