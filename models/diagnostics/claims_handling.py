"""Changes in how claims are handled, which bias a pattern that is learned from the years before.

As Berquist and Sherman (1977) do, each age of the latest diagonal is set against the same age a
year earlier.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from runoff.models.core.arrays import Matrix, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.triangle import Triangle, cell_ends

type Practice = Literal["settlement_speed", "case_strength", "share_paid"]

MATERIAL = 0.1
"""The smallest change that is named, as a difference of logarithms."""
_BY_CHANCE = 0.005
_FEWEST_OPEN = 5
_YEARS = 4


@dataclass(frozen=True)
class Change:
    practice: Practice
    size: float
    """The growth over the last twelve months, as 0.2 for a fifth."""


def changes(data: Cube | Triangle) -> list[Change]:
    """The changes of the last twelve months that are both material and significant.

    Claim records with a status give the speed of settlement, log(reported / open claims), and the
    case strength, case estimates / open claims. Other data give only paid / incurred.
    """
    triangle = data.triangle()
    sizes: dict[Practice, float | None] = {}
    if isinstance(data, Cube) and data.states:
        still_open = data.sum_over(data.states.open_claims, "reporting")
        still_open[still_open < _FEWEST_OPEN] = np.nan
        claims = data.counts("reporting")
        hazard = np.log(ratio(claims, still_open, np.nan))
        precision = ratio(hazard**2 * still_open * claims, claims - still_open)
        sizes["settlement_speed"] = _change(triangle, hazard, precision, grows=False)
        if data.incurred is not None:
            case = data.sum_over(data.incurred - data.paid, "reporting")
            sizes["case_strength"] = _change(triangle, case / still_open, still_open, grows=True)
    elif triangle.paid is not None and triangle.incurred is not None:
        share = ratio(triangle.paid, triangle.incurred, np.nan)
        sizes["share_paid"] = _change(triangle, share, share * (1 - share), grows=False)
    return [Change(practice, size) for practice, size in sizes.items() if size is not None]


def _change(triangle: Triangle, values: Matrix, precision: Matrix, grows: bool) -> float | None:
    """The growth of `values` over the last year, or None if it is immaterial or may be chance.

    It is the mean over the ages of log(value / value a year earlier), weighted by precision, and
    is t-tested against the scatter between the ages. For a figure that `grows` anyway, as amounts
    do with inflation, the mean growth of the three years before is subtracted.
    """
    row_of = {int(start): row for row, start in enumerate(triangle.starts)}
    pairs = [(row, row_of[start - 12]) for start, row in row_of.items() if start - 12 in row_of]
    if not pairs:
        return None
    now, then = np.array(pairs).T
    usable = (values > 0) & (precision > 0)
    logs, variances = np.log(np.where(usable, values, np.nan)), ratio(1.0, precision, np.nan)
    growth, noise = logs[now] - logs[then], variances[now] + variances[then]
    months_ago = triangle.valuation - cell_ends(triangle)[now]

    weights, sums, squares, degrees_of_freedom = np.zeros(_YEARS), np.zeros(_YEARS), 0.0, 0
    for year in range(_YEARS):
        cells = (months_ago == 12 * year) & ~np.isnan(growth)
        if cells.any():
            observed, weight = growth[cells], 1 / noise[cells]
            weights[year], sums[year] = weight.sum(), weight @ observed
            squares += weight @ (observed - sums[year] / weights[year]) ** 2
            degrees_of_freedom += len(observed) - 1
    if not weights[0] or degrees_of_freedom < 2 or (grows and not weights[1:].any()):
        return None
    change, variance = sums[0] / weights[0], 1 / weights[0]
    if grows:
        change -= sums[1:].sum() / weights[1:].sum()
        variance += 1 / weights[1:].sum()
    significant = stdtrit(degrees_of_freedom, 1 - _BY_CHANCE / 2) * np.sqrt(
        variance * squares / degrees_of_freedom
    )
    return float(np.expm1(change)) if abs(change) > max(MATERIAL, significant) else None
