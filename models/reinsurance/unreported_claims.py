"""The sizes and the number of the unreported claims, from those that have been reported."""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Integers, Matrix, Vector
from runoff.models.reinsurance.known_claims import CLOSED

SIZES = 20_000
"""The size of the sample that stands for the distribution."""
PROMPT_WEIGHT = 30
"""All claims together weigh as much as this many late ones, which matters where those are few."""
MOST_TREND = 0.15


@dataclass(frozen=True, eq=False, kw_only=True)
class Reports:
    """The claims that were reported in recent years."""

    age: Vector
    """The years since the report."""
    delay: Integers
    """The number of period ends at which the claim had occurred, and was not reported."""
    paid: Vector
    open_claim: Integers
    """The claim's place among those that are open now, or `CLOSED`."""


def draw_sizes(reports: Reports, payments: Matrix, rng: np.random.Generator) -> Vector:
    """A sample of the ultimate cost of an unreported claim, given the open claims' `payments`.

    A claim is drawn in proportion to its delay, which is its chance of being unreported at a
    period end. Its cost is brought up to date by the trend in the logarithm of all claims' costs.
    """
    count = len(reports.paid)
    if not count:
        return np.zeros(1)
    is_open = reports.open_claim != CLOSED
    late = reports.delay[reports.delay > 0]
    weights = reports.delay + PROMPT_WEIGHT * (late.mean() if len(late) else 1) / count
    evenly = (np.arange(SIZES) + 0.5) / SIZES
    drawn = np.searchsorted(weights.cumsum() / weights.sum(), evenly)

    def costs(claims: Integers) -> Vector:
        cost, still_open = reports.paid[claims], is_open[claims]
        draws = rng.integers(payments.shape[1], size=still_open.sum())
        cost[still_open] += payments[reports.open_claim[claims][still_open], draws]
        return np.asarray(cost)

    trend = _trend(reports.age, costs(np.arange(count)))
    return np.asarray(np.maximum(costs(drawn), 0) * np.exp(trend * reports.age[drawn]))


def _trend(age: Vector, cost: Vector) -> float:
    """The yearly growth of log cost by least squares, shrunk by a prior of 0 +- 5%."""
    if (cost > 0).sum() < 2:
        return 0.0
    years, logs = age[cost > 0] - age[cost > 0].mean(), np.log(cost[cost > 0])
    precision = years @ years + logs.var() / 0.05**2
    slope = years @ (logs - logs.mean()) / precision if precision > 0 else 0.0
    return float(np.clip(-slope, -MOST_TREND, MOST_TREND))


def expected_number(reported: Matrix) -> Vector:
    """Each origin's unreported claims, by the chain ladder on the numbers by origin and delay.

    The matrix is square, and its last origin is the period that has just ended.
    """
    to_date, periods = reported.cumsum(axis=1), len(reported)
    growth = np.ones(periods)
    for delay in range(periods - 1):
        before, after = to_date[: periods - 1 - delay, delay : delay + 2].sum(axis=0)
        growth[delay] = after / before if before else 1.0
    return np.asarray(to_date[:, -1] * (growth[::-1].cumprod() - 1))
