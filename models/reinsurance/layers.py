"""A layer of excess of loss: its terms for each claim, and for the sum of a treaty year."""

from dataclasses import dataclass
from math import inf

import numpy as np

from runoff.models.core.arrays import Array, Integers, Matrix, Vector

NOT_COVERED = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    """A layer on a list of origins. If a line has segments, an origin is listed once for each."""

    retention: float
    limit: float = inf
    aggregate_deductible: float = 0.0
    aggregate_limit: float = inf
    treaty_year: Integers
    """For each origin, a number that those of one treaty year share, or `NOT_COVERED`."""

    def of_claims(self, cost: Array) -> Array:
        """What falls in the layer: min(max(cost - retention, 0), limit)."""
        return np.asarray(np.clip(cost - self.retention, 0, self.limit))

    def of_year(self, total: Array) -> Array:
        """What is recovered of a year's total in the layer: min(max(total - AAD, 0), AAL)."""
        return np.asarray(np.clip(total - self.aggregate_deductible, 0, self.aggregate_limit))

    def recovered(self, before: Matrix, added: Matrix) -> Matrix:
        """What is recovered of the amounts `added` to those that were in the layer `before`.

        Both are by origin, and by date or draw. The origins of a treaty year recover the same
        share of what they add, which lies between 0 and 1.
        """
        is_covered = self.treaty_year != NOT_COVERED
        recovered = added * is_covered[:, None]
        if not self.aggregate_deductible and self.aggregate_limit == inf:
            return np.asarray(recovered)
        for year in np.unique(self.treaty_year[is_covered]):
            origins = self.treaty_year == year
            start, step = before[origins].sum(axis=0), added[origins].sum(axis=0)
            rise = self.of_year(start + step) - self.of_year(start)
            share = np.divide(rise, step, out=np.zeros_like(rise), where=step != 0)
            recovered[origins] *= np.clip(share, 0, 1)
        return np.asarray(recovered)

    def recovered_to_date(self, payments: Matrix) -> Matrix:
        """Cumulative recoveries from the `payments` in the layer, by origin and period.

        The aggregate terms are used up in the order of payment.
        """
        before = payments.cumsum(axis=1) - payments
        return np.asarray(self.recovered(before, payments).cumsum(axis=1))


def share_out(ceded: Array, gross: Array, is_first: Vector) -> Array:
    """Share what is `ceded` of whole claims among their parts, the first axis of `gross`.

    A layer takes the top of a claim. So the parts that are `is_first` cede up to all they have,
    and then the others, each in proportion to its gross amount. A negative part cedes nothing.
    """
    amounts = np.maximum(np.nan_to_num(gross), 0)
    first = amounts * is_first.reshape(-1, *[1] * ceded.ndim)
    from_first = np.clip(ceded, 0, first.sum(axis=0))
    others = np.where((amounts - first).sum(axis=0) > 0, amounts - first, amounts)
    return np.asarray(_shares(first) * from_first + _shares(others) * (ceded - from_first))


def _shares(amounts: Array) -> Array:
    """Shares along the first axis. Where all amounts are zero, the first has the whole."""
    weights = amounts.copy()
    weights[0] += amounts.sum(axis=0) == 0
    return np.asarray(weights / weights.sum(axis=0))
