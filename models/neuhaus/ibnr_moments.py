"""The moments of the cost of claims that are not reported, or not incurred (chapters 5, 11).

`mean`, `square` and `cubed` are E[X], E[X^2] and E[X^3] of one claim's size X, by origin and future
period of reporting. Sums run over those future periods.
"""

import numpy as np

from runoff.models.base.credibility import result_variance
from runoff.models.core.arrays import Matrix, Vector, ratio
from runoff.models.core.forecast import Unexpired
from runoff.models.neuhaus.counts import CountModel


def process_variance(counts: CountModel, square: Matrix | float) -> Matrix:
    """The second term of 5.7: tau p sum(pi E[X^2]), for each origin."""
    tau = counts.frequency.given_data.tau[: counts.periods]
    return np.diag(tau * (counts.exposed * square).sum(axis=1))


def estimation_error(counts: CountModel, mean: Matrix | float) -> Matrix:
    """The first term of 5.7: c[i] c[j] Q[i, j], where c = p sum(pi E[X]).

    With claims of size 1, the two terms are the error of the count (4.76).
    """
    cost, n = (counts.exposed * mean).sum(axis=1), counts.periods
    return np.outer(cost, cost) * counts.frequency.error[:n, :n]


def third_moment(counts: CountModel, mean: Matrix, square: Matrix, cubed: Matrix) -> float:
    """The third central moment of the total (11.7), with frequencies as skew as a gamma.

    With c1, c2 and c3 each origin's p sum(pi E[X^k]), and s = Q c1, it is the sum over origins of

        tau c3 + 3 c2 s + 2 c1 s^2 / tau

    For independent origins this is 11.7 with the gamma's third central moment, 2 Q^2 / tau.
    """
    first, second, third = ((counts.exposed * m).sum(axis=1) for m in (mean, square, cubed))
    n = counts.periods
    tau, shared = counts.frequency.given_data.tau[:n], counts.frequency.error[:n, :n] @ first
    return float(tau @ third + 3 * second @ shared + 2 * first @ ratio(shared**2, tau))


def one_year(counts: CountModel, mean: Matrix, square: Matrix) -> Matrix:
    """The mean squared error of the claims development result of twelve months (11.22).

    `square` is the second moment of a new claim's estimate at the end of those months. The claims
    of the coming accident periods count only by what they tell of the earlier frequencies.

    With X the claims reported so far and Y those of the year, an origin's estimate moves

        from  cost * theta(X)
        to    size * Y + (cost - cost of the year) * theta(X + Y)

    where costs are per unit of frequency. That is linear in X and Y, which gives `of_counts`. The
    scatter of the new claims around their mean `size` is added.
    """
    frequency, periods_a_year, n = counts.frequency, counts.periods_a_year, counts.periods
    exposed_next_year = counts.exposed * (np.arange(counts.exposed.shape[1]) < periods_a_year)
    cost, cost_next_year, squares_next_year = (
        np.pad(cells.sum(axis=1), (0, periods_a_year))
        for cells in (counts.exposed * mean, exposed_next_year * mean, exposed_next_year * square)
    )
    before, after = frequency.volume, counts.volume_in_a_year
    added_volume, size = after - before, ratio(cost_next_year, after - before)
    weights_now = cost[:, None] * ratio(frequency.z, before)
    weights_then = (cost - cost_next_year)[:, None] * ratio(frequency.weights(after), after)
    tau, covariance = frequency.given_data.tau, frequency.given_data.covariance
    of_counts = result_variance(
        weights_then - weights_now,
        weights_then + np.diag(size),
        (before, added_volume),
        (tau * before, tau * added_volume),
        covariance,
    )
    return (of_counts + np.diag(tau * np.maximum(squares_next_year - cost_next_year * size, 0.0)))[
        :n, :n
    ]


def unexpired(counts: CountModel, risk: Vector, mean: Matrix, square: Matrix) -> Unexpired:
    """The number, cost and error of the claims of the unexpired risk (4.78, 5.8 and 5.9).

    Here `mean` and `square` are by coming accident period and reporting delay.
    """
    frequency, ahead = counts.frequency, slice(counts.periods, None)
    risk = risk * counts.season[ahead]
    cost, squares = risk * (mean @ counts.pi.increments), risk * (square @ counts.pi.increments)
    return Unexpired(
        claims=float(risk @ frequency.theta[ahead]),
        cost=float(cost @ frequency.theta[ahead]),
        mse=float(cost @ frequency.error[ahead, ahead] @ cost + squares @ frequency.tau[ahead]),
    )
