"""A point that needs a look, and the sizes from which an amount deserves one."""

from dataclasses import dataclass
from enum import IntEnum
from math import inf
from statistics import NormalDist

from runoff.reports.data.trail import Trail
from runoff.reports.line_data import LineData

Z90 = NormalDist().inv_cdf(0.95)
"""A normal 90% range reaches this many standard errors (1.645) to each side of the mean."""

MATERIAL_SHARE = 0.02
"""An amount is material if it exceeds this share of the line's reserve."""
LARGE_SHARE = 0.1
"""A new claim, a gap between models or a judgement is large above this share of the reserve."""
_MOVEMENTS = Trail()


class Rank(IntEnum):
    """How serious a point is. The lowest number comes first."""

    NO_RESULT = 0
    OUTSIDE_RANGE = 1
    MATERIAL = 2
    WARNING = 3


@dataclass(frozen=True)
class Point:
    rank: Rank
    line: str
    text: str
    amount: float = inf
    """The amount at stake, which orders the points of one rank. An unknown one comes first."""
    trail: Trail = _MOVEMENTS
    """What leads to the claims behind it."""


def reserve_size(line: LineData) -> float:
    return abs(line.reserve or 0.0)
