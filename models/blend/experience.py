"""What `blend` learns from: one measure's movements less those excluded, and their pattern."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Excluding
from runoff.models.development.patterns import (
    bridged_links,
    developed,
    grain_advice,
    low_volume_threshold,
    volume_weighted,
)

SPEED_SD = 0.02
"""The prior standard deviation of the yearly change in the speed of settlement."""
LONGEST_TREND = 10
"""The change in speed is followed for at most so many years from the origins that show it."""


@dataclass(frozen=True, eq=False)
class Movements:
    """As in Meyers' (2019) changing settlement rate, the log link ratio of origin i in period k is

        b[k] exp(-speed x[i, k]),

    where b[k] is that of the common pattern, and x[i, k] is how many years the origin is younger
    than the mean of those that have passed the period.
    """

    triangle: Triangle
    measure: Measure
    excluded: Mask
    """The cells, by origin and age, whose increments are left out."""
    speed: float = 0.0
    """Above zero, each origin settles faster than the one before."""

    @classmethod
    def of(cls, triangle: Triangle, measure: Measure, options: Excluding | None = None) -> Self:
        return cls(triangle, measure, (options or Excluding()).named_cells(triangle, measure))

    @cached_property
    def links(self) -> tuple[Matrix, Matrix, Mask]:
        """Both sides of the link ratios in use, and which they are. A period ahead needs one."""
        triangle, measure = self.triangle, self.measure
        before, after, linked = bridged_links(triangle.amounts(measure))
        used, needed = linked & ~self.excluded[:, 1:], triangle.ahead(measure)[:, 1:].any(axis=0)
        if (lacking := needed & ~used.any(axis=0)).any():
            step = lacking.argmax()
            start, end = triangle.ages[step : step + 2]
            if linked[:, step].any():
                raise Refusal(
                    f"Every {measure} link ratio from age {start} to {end} months is excluded. "
                    "Exclude less: give the exclusion an origin or an age that spares one."
                )
            raise Refusal(
                f"No origin has {measure} amounts at both {start} and {end} months. "
                f"{grain_advice(triangle, measure)}"
            )
        return before * used, after * used, used

    def with_speed(self) -> Self:
        """With `speed` estimated in Mack's model, to first order.

        An increment departs from the chain ladder's by -speed C f log(f) x, with the variance
        sigma2 C: a weighted regression through zero. Its slope has the credibility Z against the
        prior N(0, SPEED_SD^2), and is multiplied by Z^2, as an erratic book's trend does not last.
        """
        before, after, _ = self.links
        factors, count = volume_weighted(before, after), np.count_nonzero(before, axis=0)
        errors, slopes = after - factors * before, -before * factors * _log(factors) * self._younger
        sigma2 = ratio(ratio(errors**2, abs(before)).sum(axis=0), count - 1)
        sigma2 += 1e-12 * abs(before).sum(axis=0)
        precision = ratio(count > 2, abs(before) * sigma2)
        information = (precision * slopes**2).sum()
        estimate = ratio((precision * slopes * errors).sum(), information)
        credibility = information / (information + SPEED_SD**-2)
        return replace(self, speed=float(credibility**2 * estimate))

    @cached_property
    def shares(self) -> Matrix:
        """By origin and age, the share of the amount at the last age that is developed."""
        return np.asarray(self._pattern * self._lead)

    @cached_property
    def share_developed(self) -> Vector:
        """The share of its amount at the last age that each origin has reached."""
        age = self.triangle.latest_age(self.measure)
        return np.asarray(self.shares[np.arange(len(age)), age].clip(0))

    @cached_property
    def tilt(self) -> Matrix:
        """By origin and period, the share that it adds over the share in the common pattern."""
        logs, pace = self._log_factors, self._pace
        within_period = np.where(logs == 0, pace, ratio(np.expm1(-logs * pace), np.expm1(-logs)))
        return np.asarray(self._lead[:, 1:] * within_period)

    @cached_property
    def counted(self) -> tuple[Vector, Vector]:
        """Each origin's latest amount and share developed, both less the excluded increments."""
        increments = self.triangle.increments(self.measure)
        left_out = self.excluded & ~np.isnan(increments)
        amounts = self.triangle.latest(self.measure) - increments.sum(axis=1, where=left_out)
        shares = self.share_developed - np.diff(self.shares, prepend=0).sum(axis=1, where=left_out)
        is_counted = ~left_out.any(axis=1) | (shares > 1e-9)
        return amounts * is_counted, shares * is_counted

    @cached_property
    def _pattern(self) -> Vector:
        least_volume = low_volume_threshold(self.triangle.latest(self.measure))
        return developed(self.triangle.amounts(self.measure), least_volume, self.links[2])

    @cached_property
    def _log_factors(self) -> Vector:
        return _log(ratio(self._pattern[1:], self._pattern[:-1]))

    @cached_property
    def _younger(self) -> Matrix:
        weights, years = abs(self.links[0]), self.triangle.years
        younger = years[:, None] - ratio(years @ weights, weights.sum(axis=0))
        return np.asarray(younger.clip(-LONGEST_TREND, LONGEST_TREND))

    @cached_property
    def _pace(self) -> Matrix:
        return np.asarray(np.exp(-self.speed * self._younger))

    @cached_property
    def _lead(self) -> Matrix:
        """By origin and age, the share developed over that of the common pattern."""
        spared = self._log_factors * (1 - self._pace)
        to_last_age = spared[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.asarray(np.exp(np.column_stack([to_last_age, np.zeros(len(spared))])))


def _log(factors: Vector) -> Vector:
    """The logarithms, and zero for a factor that has none."""
    return np.asarray(np.log(np.where(factors > 0, factors, 1.0)))
