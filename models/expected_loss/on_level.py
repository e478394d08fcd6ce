"""On-level factors: what an origin's premium would have been at the latest rates, over what it was.

By the parallelogram method (Werner and Modlin 2016, chapter 5), policies are written evenly and
earn evenly over their term. A change of rate applies to the policies written from its date on:

    rate level of an origin = sum(level after a change * share of the premium written at it)
    on-level factor = latest level / that
"""

from calendar import monthrange
from collections.abc import Mapping
from datetime import date

import numpy as np

from runoff.models.core.arrays import Vector, ratio
from runoff.models.core.periods import month_of
from runoff.models.core.triangle import Triangle


def written_since(day: date, triangle: Triangle, policy_months: int) -> Vector:
    """The share of each origin's premium that comes from policies written on or after `day`."""
    change = month_of(day) + (day.day - 1) / monthrange(day.year, day.month)[1]
    term = 0 if triangle.earning else policy_months  # An underwriting period's premium is written.

    def earned_by(months: Vector) -> Vector:
        """What those policies have earned so long after the change, in months of the whole book."""
        running = months.clip(0, term)
        return np.asarray(ratio(running**2, 2.0 * term) + (months - term).clip(0))

    start = np.asarray(triangle.starts - change, float)
    earned = earned_by(start + triangle.origin_months) - earned_by(start)
    return np.asarray(earned / triangle.origin_months)


def parallelogram(changes: Mapping[date, float], triangle: Triangle, policy_months: int) -> Vector:
    """Each origin's on-level factor, to the rates after the last of the `changes`."""
    level, mean_level = 1.0, np.ones(len(triangle.origins))
    for day, change in sorted(changes.items()):
        mean_level += level * change * written_since(day, triangle, policy_months)
        level *= 1 + change
    return level / mean_level


def given_factors(factors: Mapping[str, float], triangle: Triangle) -> Vector:
    """Each origin's factor in a table by period, or 1. A year's is its periods' mean by premium."""
    periods = triangle.short_periods or triangle
    if periods.premium is None:
        return np.ones(len(triangle.origins))
    of_periods = np.ones(len(periods.origins))
    for span, factor in factors.items():
        of_periods[periods.within(span)] = factor
    if periods is triangle:
        return of_periods
    premium = np.nan_to_num(periods.premium)[:, None] * triangle.holding(periods.starts)
    return ratio(of_periods @ premium, premium.sum(axis=0), otherwise=1.0)
