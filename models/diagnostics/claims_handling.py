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
from runoff.models.core.triangle import Triangle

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
    """Those that are material and stand out from the scatter between the ages."""
    axes = data.triangle()
    found: dict[Practice, float | None] = {}
    if isinstance(data, Cube) and data.states:
        still_open = data.sum_over(data.states.open_claims, "reporting")
        still_open[still_open < _FEWEST_OPEN] = np.nan
        claims = data.counts("reporting")
        hazard = np.log(ratio(claims, still_open, np.nan))
        precision = ratio(hazard**2 * still_open * claims, claims - still_open)
        found["settlement_speed"] = _change(axes, hazard, precision, grows=False)
        if data.incurred is not None:
            case = data.sum_over(data.incurred - data.paid, "reporting")
            found["case_strength"] = _change(axes, case / still_open, still_open, grows=True)
    elif axes.paid is not None and axes.incurred is not None:
        share = ratio(axes.paid, axes.incurred, np.nan)
        found["share_paid"] = _change(axes, share, share * (1 - share), grows=False)
    return [Change(practice, size) for practice, size in found.items() if size is not None]


def _change(axes: Triangle, values: Matrix, precision: Matrix, grows: bool) -> float | None:
    """What `grows` anyway, as amounts do, is measured beyond its growth in the years before."""
    row_of = {int(start): row for row, start in enumerate(axes.starts)}
    pairs = [(row, row_of[start - 12]) for start, row in row_of.items() if start - 12 in row_of]
    if not pairs:
        return None
    now, then = np.array(pairs).T
    usable = (values > 0) & (precision > 0)
    logs, variances = np.log(np.where(usable, values, np.nan)), ratio(1.0, precision, np.nan)
    growth, noise = logs[now] - logs[then], variances[now] + variances[then]
    months_ago = axes.valuation - (axes.starts[now, None] + axes.ages)

    weights, sums, squares, freedom = np.zeros(_YEARS), np.zeros(_YEARS), 0.0, 0
    for year in range(_YEARS):
        cells = (months_ago == 12 * year) & ~np.isnan(growth)
        if cells.any():
            own, weight = growth[cells], 1 / noise[cells]
            weights[year], sums[year] = weight.sum(), weight @ own
            squares += weight @ (own - sums[year] / weights[year]) ** 2
            freedom += len(own) - 1
    if not weights[0] or freedom < 2 or (grows and not weights[1:].any()):
        return None
    change, variance = sums[0] / weights[0], 1 / weights[0]
    if grows:
        change -= sums[1:].sum() / weights[1:].sum()
        variance += 1 / weights[1:].sum()
    chance = stdtrit(freedom, 1 - _BY_CHANCE / 2) * np.sqrt(variance * squares / freedom)
    return float(np.expm1(change)) if abs(change) > max(MATERIAL, chance) else None
