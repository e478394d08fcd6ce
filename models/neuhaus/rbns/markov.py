"""Reported claims as a Markov chain between open and closed, by age (Neuhaus, section 6.5)."""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Array, Integers, Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal

LEAST_CLAIMS = 30
"""Steps are pooled until so many claims have started them in a state."""
LEAST_CLOSINGS = 10
"""The tail continues the last steps, as many as hold so many closings."""
LONGEST_TAIL = 50
"""In years."""


@dataclass(frozen=True, eq=False)
class Chain:
    """One claim's step, by valuation delay and the state it starts from: open, then closed."""

    opens: Matrix
    """The probability of being open after the step."""
    mean: Matrix
    """The mean of the step's payment."""
    variance: Matrix
    """The variance of the step's payment."""
    covariance: Matrix
    """The covariance between the payment and being open after the step."""

    def project(self, claims: Matrix, age: Integers) -> tuple[Matrix, Matrix]:
        """Payments, and the variance of the change in the ultimate, by cohort and future period.

        `claims` is by cohort and state. The changes are uncorrelated, so their variances add up.
        A backward recursion gives one claim's reserve R in each state. With p the probability of
        being open after the step, and g = R[open] - R[closed] then:

            R before the step = mean + R[closed] + p g
            variance of the change in the ultimate = variance + 2 g covariance + g^2 p (1 - p)
        """
        steps = len(self.mean)
        reserve, step_variance = np.zeros(2), np.zeros((steps + 1, 2))
        for t in reversed(range(steps)):
            p, open_less_closed = self.opens[t], reserve[0] - reserve[1]
            step_variance[t] = (
                self.variance[t]
                + 2 * open_less_closed * self.covariance[t]
                + open_less_closed**2 * p * (1 - p)
            )
            reserve = self.mean[t] + reserve[1] + p * open_less_closed
        mean, opens = (np.pad(table, [(0, 1), (0, 0)]) for table in (self.mean, self.opens))
        payments, variances = np.zeros((2, len(age), max(steps, 1)))
        for period in range(steps):
            step = np.minimum(age + period, steps)
            payments[:, period] = (claims * mean[step]).sum(axis=1)
            variances[:, period] = (claims * np.maximum(step_variance[step], 0.0)).sum(axis=1)
            still_open = (claims * opens[step]).sum(axis=1)
            claims = np.column_stack([still_open, claims.sum(axis=1) - still_open])
        return payments, variances


def estimate(cube: Cube, scale: Vector, left_out: Mask, tail: bool) -> Chain:
    """The chain of a claim of `scale` 1, from the steps between adjacent extracts."""
    states = cube.states
    if states is None:
        raise Refusal(
            "The Markov chain needs every claim's status or case estimate. Supply one of them, "
            'or use rbns = "pattern".'
        )
    used = ~np.isnan(np.diff(cube.paid)) & ~left_out[:, 1:]
    was_open, reopened = states.open_claims[:, :-1], np.diff(states.reopenings)
    paid_when_closed = np.diff(states.paid_after_closing)
    # By starting state, cohort and step: the claims, those open afterwards, and their payments.
    start, end, paid = (
        np.where(used, np.array(pair), 0.0)
        for pair in (
            (was_open, cube.claims[:, None] - was_open),
            (states.open_claims[:, 1:] - reopened, reopened),
            (
                (np.diff(cube.paid) - paid_when_closed) / scale[:, None],
                paid_when_closed / scale[:, None],
            ),
        )
    )
    closings = (start[0] - end[0]).sum(axis=0)
    if closings.sum() <= 0:
        raise Refusal(
            "No claim is seen to close from one extract to the next, so the Markov chain has no "
            'end. Add extracts, or use rbns = "pattern".'
        )
    table = np.zeros((4, len(closings), 2))
    for state in range(2):
        band = _bands(start[state].sum(axis=0), LEAST_CLAIMS)
        for steps in np.unique(band)[:, None] == band:
            moments = _moments(*(cells[state][:, steps] for cells in (start, end, paid)))
            table[:, steps, state] = moments[:, None]
    if tail:
        band = _bands(closings[::-1], LEAST_CLOSINGS)[::-1]
        last = _moments(*(cells[0][:, band == 0] for cells in (start, end, paid)))
        table = np.concatenate([table, _tail(last, cube.calendar.periods_a_year)], axis=1)
    return Chain(*table)


def _bands(volume: Vector, least: float) -> Integers:
    """Group adjacent steps into numbered bands of the `least` volume. The rest join the last."""
    band, number, total = np.zeros(len(volume), int), 0, 0.0
    for step, step_volume in enumerate(volume):
        band[step], total = number, total + step_volume
        if total >= least:
            number, total = number + 1, 0.0
    return np.minimum(band, max(number - 1, 0))


def _moments(start: Matrix, end: Matrix, paid: Matrix) -> Vector:
    """The fields of a `Chain` for one state, from the cohorts' sums.

    The cube has no single claims. A cohort's residual has `start` times the variance of one claim,
    so the squares are divided by sum(start) - sum(start^2) / sum(start), which allows for the
    estimated mean. The covariance is found likewise, and kept within a correlation of 1.
    """
    total = start.sum()
    opens, mean = np.clip(ratio(end.sum(), total), 0, 1), ratio(paid.sum(), total)
    residual, freedom = paid - mean * start, total - ratio((start**2).sum(), total)
    variance = ratio((residual**2).sum(), freedom)
    largest_covariance = np.sqrt(variance * opens * (1 - opens))
    covariance = np.clip(
        ratio((residual * (end - opens * start)).sum(), freedom),
        -largest_covariance,
        largest_covariance,
    )
    return np.array([opens, mean, variance, covariance])


def _tail(moments: Vector, periods_a_year: int) -> Array:
    """Open claims go on as in `moments`, and closed ones rest. A last step pays the remainder.

    That step comes when about 1% are still open, or after LONGEST_TAIL. With p the probability of
    staying open, an open claim's remaining cost has

        mean     R = mean / (1 - p)
        variance   = (variance + 2 R covariance) / (1 - p) + R^2 p
    """
    stays, mean, variance, covariance = moments
    length = int(min(np.log(0.01) / np.log(max(stays, 1e-9)), LONGEST_TAIL * periods_a_year))
    reserve = mean / (1 - stays)
    reserve_variance = (variance + 2 * reserve * covariance) / (1 - stays) + reserve**2 * stays
    table = np.zeros((4, length + 1, 2))
    table[:, :-1, 0], table[:, -1, 0] = moments[:, None], (0.0, reserve, reserve_variance, 0.0)
    return table
