"""How much weight a cohort's movement loses for the large claims in it."""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Matrix, ratio
from runoff.models.core.cube import Cube

LARGE = 2.0
"""A claim is large from this multiple of the typical claim (the mean weighted by cost)."""
EXCEPTIONAL = 10.0
"""A claim is exceptional from this multiple of the typical claim."""


@dataclass(frozen=True, eq=False)
class LargeClaims:
    """How far large claims reduce the weight of each movement.

    Below, m0 and m1 are the size of a cohort's largest claims before and after the step, as
    multiples of the typical claim, and m = max(m0, m1).
    """

    typical_claim: float
    """The mean claim weighted by cost, without the cohort of the largest claim."""
    exceptional_weight: Matrix
    """min(1, (EXCEPTIONAL / m)^2)."""
    large_weight: Matrix
    """min(LARGE / m0, exceptional_weight). The first term reads m0 only, because to select
    movements by their outcome would bias the pattern."""
    jump_share: Matrix
    """The share of the movement that is a jump: 1 - max(m0, EXCEPTIONAL) / max(m, EXCEPTIONAL)."""


def large_claims(cube: Cube) -> LargeClaims:
    """Find the large claims from the cohorts' sums of squares, as the cube has no single claims.

    For claims x, sum(x^2) / sum(x) is their mean weighted by cost, which is near the largest claim
    if that one dominates. It is capped at sqrt(sum(x^2)), which no claim can exceed.
    """
    assert cube.incurred_squares is not None
    squares = np.nan_to_num(cube.incurred_squares)
    cost = np.nan_to_num(abs(cube.positions("incurred")))
    but_largest = np.arange(len(cost)) != squares.max(axis=1).argmax()
    typical_claim = float(
        ratio(cube.latest(squares)[but_largest].sum(), cube.latest(cost)[but_largest].sum())
    )
    multiple = ratio(np.minimum(ratio(squares, cost), np.sqrt(squares)), typical_claim)
    at_start, at_either_end = multiple[:, :-1], np.maximum(multiple[:, :-1], multiple[:, 1:])
    exceptional_weight = 1 / np.maximum(at_either_end / EXCEPTIONAL, 1.0) ** 2
    return LargeClaims(
        typical_claim=typical_claim,
        exceptional_weight=exceptional_weight,
        large_weight=np.minimum(1 / np.maximum(at_start / LARGE, 1.0), exceptional_weight),
        jump_share=1 - np.maximum(at_start, EXCEPTIONAL) / np.maximum(at_either_end, EXCEPTIONAL),
    )
