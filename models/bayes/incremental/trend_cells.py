"""The increments that `lit` and `cit` fit, free of their unit, and a rough fit of them."""

from dataclasses import dataclass

import numpy as np

from runoff.models.base.exposure_base import level_volume
from runoff.models.bayes.preparation import no_business, rounded
from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle

LEAST_SHARE = 0.001
"""In the rough pattern, no age has less than this share of the largest age's increment."""

MOST_UNSEEN_AGES = 2


@dataclass(frozen=True)
class Increments:
    """The increments of the origins with business, up to the last age that any has reached."""

    origins: Mask
    amounts: Matrix
    """In multiples of `unit`; NaN where unknown or future."""
    unit: float
    """The mean absolute increment."""
    ahead: Mask
    follows: Mask
    """The origins that start where the one before them ends."""
    falling: Mask
    """The ages from which the pattern must fall."""
    log_volume: Vector
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.amounts)

    @property
    def positive(self) -> Matrix:
        """The amounts above zero, and zero elsewhere."""
        return np.where(self.amounts > 0, self.amounts, 0.0)

    @property
    def strong(self) -> bool:
        """Whether the increments are many and all above zero, and each origin has a large one."""
        many = _degrees_of_freedom(self.known) > 2 * (len(self.falling) + 1)
        large = _comparable(self.known) & (self.amounts >= 1)
        return bool(many and (self.amounts[self.known] > 0).all() and large.any(axis=1).all())

    def rough_fit(self) -> tuple[Vector, Vector]:
        """The log pattern, zero at the last age, and log levels over volume, where above zero.

        Their product matches the totals of the positive amounts, as a chain ladder's does.
        """
        level = np.exp(self.log_volume)
        for _ in range(20):
            pattern = ratio(self.positive.sum(axis=0), level @ self.known)
            pattern = np.maximum(pattern / pattern.max(), LEAST_SHARE)
            level = ratio(self.positive.sum(axis=1), self.known @ pattern)
        pattern[self.falling] = np.maximum.accumulate(pattern[self.falling][::-1])[::-1]
        levels = np.log(level[level > 0] * pattern[-1]) - self.log_volume[level > 0]
        return np.log(pattern / pattern[-1]), levels


def usable_increments(triangle: Triangle, measure: Measure, falling_from: int) -> Increments:
    """The known increments, zeros and negatives included, or a refusal if they are too few."""
    increments, names = triangle.increments(measure), np.array(triangle.origins)
    rising = (increments > 0).any(axis=1)
    volume = level_volume(triangle, rising)
    origins = volume.amounts > 0
    if not (rising & origins).any():
        raise Refusal(
            f"No known {measure} increment is above zero, so the lognormal part has nothing to "
            "fit. Use chain-ladder, or csr if there are gaps between the valuations."
        )
    count = triangle.latest_age(measure)[origins].max() + 1
    amounts, ahead = increments[origins, :count], triangle.ahead(measure)[origins, :count]
    known, ages = ~np.isnan(amounts), triangle.ages[:count]
    if _degrees_of_freedom(known) < 1:
        raise Refusal(
            f"The {known.sum()} known {measure} increments leave none to measure the error once "
            "the levels of the origins and ages are fixed. Add valuations, or use chain-ladder."
        )

    warnings = []
    if _degrees_of_freedom(known) <= count + 1:
        warnings.append(
            f"{known.sum()} increments are too few to bound {count + 1} variances, so the mean and "
            "the error depend on first_variance, variance_step and most_delta."
        )
    unseen = ahead.any(axis=0) & ~known.any(axis=0)
    if unseen.any():
        gap = f"No increment is known at {listing(list(map(str, ages[unseen])))} months"
        if unseen.sum() > MOST_UNSEEN_AGES or ages[unseen][0] <= falling_from:
            raise Refusal(f"{gap}. Add the valuations that are missing, or use csr or mack.")
        warnings.append(f"{gap}. The prior of a falling pattern stands in.")
    alone = ahead.any(axis=1) & ~_comparable(known).any(axis=1)
    if alone.any():
        warnings.append(
            f"No increment of {listing(names[origins][alone].tolist())} can be compared with "
            "another origin's, so the level follows the other origins' loss ratios."
        )
    warnings += no_business(triangle, ~origins & triangle.ahead(measure).any(axis=1))
    if count < len(triangle.ages):
        warnings.append(
            f"No business is older than {ages[-1]} months, so nothing is developed beyond that age."
        )

    unit, starts = float(np.nanmean(abs(amounts))), triangle.starts[origins]
    return Increments(
        origins=origins,
        amounts=rounded(amounts / unit),
        unit=unit,
        ahead=ahead,
        follows=np.diff(starts, prepend=starts[0]) == triangle.origin_months,
        falling=ages >= falling_from,
        log_volume=rounded(np.log(volume.amounts[origins] / volume.amounts.max())),
        notes=volume.notes,
        warnings=tuple(warnings),
    )


def _comparable(known: Mask) -> Mask:
    """The cells that share their age with another."""
    return np.asarray(known & (known.sum(axis=0) > 1))


def _degrees_of_freedom(known: Mask) -> int:
    """The number of known cells less the levels of their origins and ages."""
    return int(known.sum() - known.any(axis=1).sum() - known.any(axis=0).sum() + 1)
