"""How fast claims are settled, and the operational time that they have reached.

Operational time is the share of claims that are settled (Wright 1992, Taylor 2000). It counts
neither the claims closed without payment nor their closings, so that a change in the number of nil
claims does not pass for a change of speed.

Matrices are by reporting period and age. The movement at age 0 is that of the period of reporting.
"""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.development.patterns import bridged_increments, bridged_links, interpolated
from runoff.models.neuhaus.rbns.estimators import HALF_LIFE, LEAST_CLOSINGS

NEIGHBOURS = 0.5
"""Reporting periods are pooled by a normal kernel with this standard deviation, in years."""
EARLY, EARLY_PACE = 0.1, 0.5
"""Claims pay before any has closed. So at operational time 0 they count as closing at EARLY_PACE
times the overall rate, on top of their own. That falls to nothing at the time EARLY."""
PRIOR_CLAIMS = 3.0
"""A closing rate is shrunk, with the weight of so many claims, towards a broader one."""
PRIOR_CLOSED_CLAIMS = 10.0
"""The same for the share of closings with a payment, and for what closed claims do."""
SLOWEST_RUN_OFF = 0.2
"""In the tail, at least this share of the open claims stops paying each year."""
MOST_PAID_APART = 0.25
"""Closings are no clock if a greater share of the payments comes after them, or before all."""
LEAST_SETTLED = 0.5
"""The operational time that some reporting period must have reached."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Settlement:
    """The movements that were observed, and the rates at which claims close and reopen.

    The movements have a column for each age seen, and only those of open claims that are `used`
    set the costs. Closings and closed claims count by their relative size. The rates and `time` go
    on into the tail: they are as observed up to the valuation date, and then projected.
    """

    used: Mask
    paid_while_open: Matrix
    paid_after_closing: Matrix
    closings: Matrix
    """The mean of the actual and the expected number of closings with a payment. A claim pays when
    it closes, but also on its way there."""
    closed_before: Matrix
    time: Matrix
    """The operational time at the end of the period."""
    closing_rate: Matrix
    """The share of the open and the reopened claims that is no longer open after the period."""
    paying_rate: Matrix
    """The share of them that closes with a payment, or counts as doing so while it is EARLY."""
    reopening_rate: Vector
    """By age."""

    @property
    def time_before(self) -> Matrix:
        return np.pad(self.time[:, :-1], [(0, 0), (1, 0)])

    def obstacle(self) -> str | None:
        """Why the closings cannot serve as a clock for the payments, if so."""
        paid, after_closing = self.paid_while_open.sum(), self.paid_after_closing.sum()
        if self.closings.sum() < LEAST_CLOSINGS or paid <= 0:
            return f"fewer than {LEAST_CLOSINGS} claims are seen to close with a payment"
        time = self.time[:, : len(self.used)]
        if time[self.used].max() < LEAST_SETTLED:
            return f"no period has settled {LEAST_SETTLED:.0%} of its claims yet"
        if self.paid_while_open[time < 0.01].sum() > MOST_PAID_APART * paid:
            return f"over {MOST_PAID_APART:.0%} of the payments come before claims begin to close"
        if after_closing > MOST_PAID_APART * (paid + after_closing):
            return f"over {MOST_PAID_APART:.0%} of the payments are on closed claims"
        return None


def estimate_settlement(cube: Cube, relative_size: Vector, left_out: Mask) -> Settlement:
    """Sum the cohorts' movements by reporting period, and estimate the rates from them.

    A past rate is that of the neighbouring reporting periods at the same age. A future rate is that
    of all reporting periods at that age, in which the weight of a movement halves every HALF_LIFE.
    """
    assert cube.states is not None
    n, periods_a_year = cube.periods, cube.calendar.periods_a_year
    used = np.c_[~np.isnan(cube.paid[:, 0]), bridged_links(cube.paid)[2]] & ~left_out

    def summed(by_cohort: Matrix, cells: Mask = used) -> Matrix:
        total = np.zeros((n, n))
        np.add.at(total, cube.accident + cube.delay, np.where(cells, by_cohort, 0.0))
        return total

    claims, size = cube.claims[:, None], relative_size[:, None]
    still_open, nil = interpolated(cube.states.open_claims), interpolated(cube.states.nil_claims)
    open_before = np.c_[claims, still_open[:, :-1]]
    reopened = bridged_increments(cube.states.reopenings)
    at_risk = open_before + reopened
    closings = at_risk - still_open
    paying = closings - bridged_increments(nil)

    periods = np.arange(n)
    periods_ago = n - 1 - np.add.outer(periods, periods)
    date_weight = 0.5 ** (np.maximum(periods_ago, 0) / periods_a_year / HALF_LIFE)
    closing_rate, paying_rate, reopening_rate = _future_rates(
        *(
            (date_weight * summed(counts)).sum(axis=0)
            for counts in (at_risk, closings, paying, reopened, claims - open_before)
        ),
        periods_a_year=periods_a_year,
    )

    kernel = np.exp(-0.5 * ((periods[:, None] - periods) / periods_a_year / NEIGHBOURS) ** 2)
    in_tail = [(0, 0), (0, len(closing_rate) - n)]
    is_past, near_at_risk = np.pad(periods_ago >= 0, in_tail), kernel @ summed(at_risk)

    def past_then_future(counts: Matrix, future: Vector) -> Matrix:
        near = (kernel @ summed(counts)).clip(0)
        past = (near + PRIOR_CLAIMS * future[:n]) / (near_at_risk + PRIOR_CLAIMS)
        return np.where(is_past, np.pad(past, in_tail), future)

    closing_rates = past_then_future(closings, closing_rate)
    paying_rates = past_then_future(paying, paying_rate)
    seen = ~np.isnan(still_open)
    share_open = ratio(kernel @ summed(still_open, seen), kernel @ summed(claims - nil, seen))
    share_open = np.pad(share_open, in_tail)
    for age in range(1, len(closing_rate)):
        before = share_open[:, age - 1]
        projected = (before + (1 - before) * reopening_rate[age]) * (1 - closing_rate[age])
        share_open[:, age] = np.where(is_past[:, age], share_open[:, age], projected)
    time = 1 - share_open
    overall_rate = max(float(ratio(summed(paying).sum(), summed(at_risk).sum())), 0.0)
    early_rates = EARLY_PACE * overall_rate * np.maximum(1 - time / EARLY, 0.0)
    expected_paying = summed(size * at_risk) * (paying_rates + 2 * early_rates)[:, :n]
    after_closing = summed(bridged_increments(cube.states.paid_after_closing))
    # An advance on reporting says nothing of later payments, and is never itself projected.
    fitted = (summed(claims) > 0) & ((periods > 0) | (time[:, :n] >= EARLY))
    return Settlement(
        used=fitted,
        paid_while_open=fitted * (summed(bridged_increments(cube.paid)) - after_closing),
        paid_after_closing=after_closing,
        closings=fitted * (summed(size * paying).clip(0) + expected_paying) / 2,
        closed_before=summed(size * (claims - open_before)),
        time=time,
        closing_rate=closing_rates,
        paying_rate=paying_rates + early_rates,
        reopening_rate=reopening_rate,
    )


def _future_rates(
    at_risk: Vector,
    closings: Vector,
    paying: Vector,
    reopened: Vector,
    closed: Vector,
    *,
    periods_a_year: int,
) -> tuple[Vector, Vector, Vector]:
    """The rates of closing, of closing with a payment and of reopening, by age and into the tail.

    The tail has the rates of the last ages that hold LEAST_CLOSINGS, and no reopenings. If claims
    hardly close there, they still run off at SLOWEST_RUN_OFF, but pay only at the observed rate:
    so files that nobody has closed cost little. The last 1% of the tail is paid in its last period.
    """
    oldest = max(len(closings) - 1 - np.searchsorted(closings[::-1].cumsum(), LEAST_CLOSINGS), 1)
    overall_rate = float(ratio(closings.sum(), at_risk.sum()))
    last_rate = float(ratio(closings[oldest:].sum(), at_risk[oldest:].sum(), overall_rate))
    share_paying = float(np.clip(ratio(paying.sum(), closings.sum()), 0, 1))
    closing_rate = (closings + PRIOR_CLAIMS * last_rate) / (at_risk + PRIOR_CLAIMS)
    paying_share = (paying + PRIOR_CLOSED_CLAIMS * share_paying) / (closings + PRIOR_CLOSED_CLAIMS)

    run_off = max(last_rate, 1 - (1 - SLOWEST_RUN_OFF) ** (1 / periods_a_year))
    length = int(np.ceil(np.log(0.01) / np.log(max(1 - run_off, 0.01))))
    tail = np.append(np.full(length - 1, run_off), 1.0)
    return (
        np.append(closing_rate, tail),
        np.append(closing_rate * paying_share.clip(0), tail * share_paying * last_rate / run_off),
        np.append(reopened / (closed + PRIOR_CLOSED_CLAIMS), 0 * tail),
    )
