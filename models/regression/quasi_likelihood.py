"""The quasi-likelihood equations of a log link, solved for many sets of observations at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from runoff.models.core.arrays import Mask, Matrix, Vector
from runoff.models.regression.design_matrix import Sparse

_LONGEST_STEP = 2.0
_FARTHEST = 30.0
"""A log mean that moves further than this from its start is on its way to infinity."""


@dataclass(frozen=True, eq=False)
class Equations:
    """The sum of m w mu^(1 - power) (x - mu) is zero, where mu = `means` exp(m' shift)."""

    rows: Sparse
    means: Vector
    weights: Vector
    power: int

    @cached_property
    def _products(self) -> Sparse:
        """Each observation's m m', as a column."""
        rows, (count, size) = self.rows, self.rows.shape
        lengths = np.diff(rows.indptr).astype(int)
        row = np.repeat(np.arange(count), lengths**2)
        pair = np.arange(len(row)) - (np.cumsum(lengths**2) - lengths**2)[row]
        left, right = rows.indptr[row] + np.divmod(pair, lengths[row])
        places = rows.indices[left] * size + rows.indices[right], row
        return sparse.csr_array((rows.data[left] * rows.data[right], places), (size**2, count))

    def solve(self, amounts: Matrix, tolerance: float, rounds: int) -> tuple[Matrix, Mask]:
        """The shift for each row of `amounts`, by damped Fisher scoring, and whether it settled."""
        count, size = len(amounts), self.rows.shape[1]
        shift, last_change = np.zeros((count, size)), np.zeros(amounts.shape)
        damping, settled, unsettled = np.ones(count), np.zeros(count, bool), np.arange(count)
        for _ in range(rounds):
            moved = (self.rows @ shift[unsettled].T).T
            near = abs(moved).max(axis=1) < _FARTHEST
            unsettled, mu = unsettled[near], self.means * np.exp(moved[near])
            if unsettled.size == 0:
                break
            lever = self.weights * mu ** (1 - self.power)
            information = (self._products @ (lever * mu).T).T.reshape(-1, size, size)
            information[:, range(size), range(size)] *= 1 + 1e-12
            score = (self.rows.T @ (lever * (amounts[unsettled] - mu)).T).T
            try:
                step = np.linalg.solve(information, score[..., None])[..., 0]
            except np.linalg.LinAlgError:
                break
            change = (self.rows @ step.T).T
            length = abs(change).max(axis=1)
            overshot = (change * last_change[unsettled]).sum(axis=1) < -0.5 * (
                last_change[unsettled] ** 2
            ).sum(axis=1)
            damping[unsettled] = np.where(
                overshot, damping[unsettled] / 2, np.minimum(damping[unsettled] * 1.2, 1)
            )
            shift[unsettled] += (
                step * (damping[unsettled] / np.maximum(length / _LONGEST_STEP, 1))[:, None]
            )
            last_change[unsettled], settled[unsettled] = change, length < tolerance
            if (unsettled := unsettled[~settled[unsettled]]).size == 0:
                break
        return shift, settled
