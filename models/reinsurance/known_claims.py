"""What each open claim may yet cost, drawn from what became of claims that were once like it.

A claim follows a precedent: another claim, from an earlier date at which it had much the same
age, case estimate and share paid. It pays what the precedent has paid since, in proportion to
their sizes. If the precedent is still open, the claim goes on with one of the precedent's own
precedents, and so on until one has closed. Open precedents count like closed ones, so the claims
that settle quickly, which are the small ones, get no more than their weight.
"""

from dataclasses import dataclass
from math import ceil, sqrt

import numpy as np

from runoff.models.core.arrays import Integers, Matrix, Vector

CLOSED = -1
MOST_PRECEDENTS = 40
"""A claim draws from the square root of the number of precedents, and at most from this many."""
MOST_STEPS = 40
"""A claim that is still open after so many precedents settles at its case estimate."""

_ALIKE = np.array([0.5, 0.2, 0.4])
"""The differences in log size, share paid and log age that count as equally far."""
_BLUR = 0.1
"""Noise in those units, so that claims with one standard estimate do not share all precedents."""


@dataclass(frozen=True, eq=False, kw_only=True)
class OpenPositions:
    """Open claims, each at some date."""

    age: Vector
    """The years since the claim was reported."""
    paid: Vector
    case_estimate: Vector

    def size(self, typical: float) -> Vector:
        """What future payments are in proportion to. A token case estimate does not make it nil."""
        return np.asarray(abs(self.case_estimate) + 0.1 * (abs(self.paid) + typical))

    def coordinates(self, typical: float, rng: np.random.Generator) -> Matrix:
        size = self.size(typical)
        share_paid = abs(self.paid) / (abs(self.paid) + size)
        exact = np.column_stack([np.log(size / typical), share_paid, np.log(self.age + 0.5)])
        return np.asarray(exact / _ALIKE + rng.normal(0, _BLUR, exact.shape))


@dataclass(frozen=True, eq=False, kw_only=True)
class Precedents(OpenPositions):
    """Claims that were open at an earlier date, and what has become of them."""

    paid_since: Vector
    open_claim: Integers
    """The claim's place among those that are open now, or `CLOSED`."""


def draw_payments(
    claims: OpenPositions, precedents: Precedents, draws: int, rng: np.random.Generator
) -> Matrix:
    """All future payments, by open claim and draw. Without precedents, the case estimates."""
    count = len(claims.paid)
    if not count or not len(precedents.paid):
        return np.repeat(claims.case_estimate[:, None], draws, axis=1)
    amounts = abs(precedents.case_estimate) + abs(precedents.paid)
    typical = float(np.median(amounts[amounts > 0])) if amounts.any() else 1.0
    nearest = _nearest(claims, precedents, typical, rng)
    sizes, former_sizes = claims.size(typical), precedents.size(typical)
    ratios = sizes[:, None] / former_sizes[nearest]
    # The largest claims have only smaller precedents, so their scales would compound without limit.
    # No precedent is made larger than the largest claim that was seen.
    most_scale = max(sizes.max(), former_sizes.max()) / former_sizes

    payments = np.zeros((count, draws))
    for block in np.array_split(np.arange(count), ceil(count * draws / 1e6)):
        total, claim = np.zeros(len(block) * draws), np.repeat(block, draws)
        path, scale = np.arange(len(total)), np.ones(len(total))
        for _ in range(MOST_STEPS):
            choice = rng.integers(nearest.shape[1], size=len(path))
            precedent, scale = nearest[claim, choice], scale * ratios[claim, choice]
            scale = np.minimum(scale, most_scale[precedent])
            total[path] += scale * precedents.paid_since[precedent]
            claim = precedents.open_claim[precedent]
            is_open = claim != CLOSED
            path, claim, scale = path[is_open], claim[is_open], scale[is_open]
        total[path] += scale * claims.case_estimate[claim]
        payments[block] = total.reshape(len(block), draws)
    return payments


def _nearest(
    claims: OpenPositions, precedents: Precedents, typical: float, rng: np.random.Generator
) -> Integers:
    """Each claim's precedents. Its own past is none: that is known to have led to no closing."""
    from scipy.spatial import KDTree

    available = len(precedents.paid)
    wanted = min(ceil(sqrt(available)), MOST_PRECEDENTS)
    ranks = np.arange(min(wanted + 4, available)) + 1
    tree = KDTree(precedents.coordinates(typical, rng))
    _, nearest = tree.query(claims.coordinates(typical, rng), ranks)
    is_own = precedents.open_claim[nearest] == np.arange(len(nearest))[:, None]
    others_first = np.argsort(is_own, axis=1, kind="stable")
    return np.asarray(np.take_along_axis(nearest, others_first, axis=1)[:, :wanted])
