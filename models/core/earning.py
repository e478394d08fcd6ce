"""How the cover of an underwriting period is earned."""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Integers, Vector


@dataclass(frozen=True)
class Earning:
    """The earning pattern of a triangle by underwriting period.

    Attributes:
        policy_months: The term of the policies, which are written evenly over the origin period.
        shares: In place of that, pairs of an age in months and the share earned by then. The
            share grows in straight lines from zero, and the last is 1.
    """

    policy_months: int = 12
    shares: tuple[tuple[int, float], ...] = ()

    def earned(self, ages: Integers, origin_months: int) -> Vector:
        """The share of a whole origin's cover that is earned at these ages, in months.

        For policies of T months written evenly over L months it is the parallelogram's area,

            (G(t) - G(t - L) - G(t - T) + G(t - L - T)) / (L T), with G(t) = max(t, 0)^2 / 2
        """
        if self.shares:
            return np.asarray(np.interp(ages, *np.array([(0, 0.0), *self.shares]).T))
        since_start, since_end, since_first_expiry, since_last_expiry = (
            np.maximum(ages - months, 0) ** 2
            for months in (0, origin_months, self.policy_months, self.expiry(origin_months))
        )
        area = since_start - since_end - since_first_expiry + since_last_expiry
        return np.asarray(area / (2 * origin_months * self.policy_months))

    def expiry(self, origin_months: int) -> int:
        """The age at which all of an origin's cover is earned."""
        if self.shares:
            return next(age for age, share in self.shares if share == 1)
        return origin_months + self.policy_months

    def __str__(self) -> str:
        if self.shares:
            return "the earned shares given"
        return f"policies of {self.policy_months} months, written evenly"
