"""Single claims' recent positions, which a cube's sums cannot show."""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Vector

YEARS_KEPT = 5
"""The histories reach back this far from the valuation date."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ClaimHistories:
    """A record for each period end at which a claim is open, or has moved since it was last open.

    A claim's records are adjacent and in order of age. Its last one holds its position at the
    valuation date. Here a claim that still has a case estimate is open, whatever its status.
    """

    cohort: Integers
    """The claim's row in the cube."""
    age: Integers
    """The valuation delay: the periods since the claim was reported."""
    paid: Vector
    case_estimate: Vector
    is_open: Mask
    is_latest: Mask
    """Whether the record is its claim's last."""

    @property
    def latest(self) -> Integers:
        """For each record, the index of its claim's last."""
        return np.flatnonzero(self.is_latest)[self.is_latest.cumsum() - self.is_latest]
