"""The prediction error of the expected-loss methods, to first order in the increments.

With known parameters it is exactly Neuhaus 7.14, 7.22 and 11.22. Otherwise it also includes the
estimation error of the pooled prior and of the pattern.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.expected_loss.experience import OriginExperience


@dataclass(frozen=True, eq=False)
class Predictor:
    """How the ultimates that are predicted at one date depend on the increments up to it."""

    data: OriginExperience
    weights: Matrix
    """The weights of the own rates (columns) in each origin's rate."""
    ratios: Mask
    """The link ratios that the factors are estimated from, by origin and development period."""
    power: Integers
    """The power of the amounts that weight the link ratios, by development period."""

    def slopes(self, rate: Vector) -> Iterator[Matrix]:
        """For each origin, the derivative of every ultimate (rows) by its increments (columns).

        An increment acts through the origin's latest amount, and through the estimated factors.
        """
        data, pattern = self.data, self.data.pi.cumsum()
        steps, to_come = np.arange(len(pattern) - 1), data.p * (1 - data.share_developed)
        by_latest = np.eye(len(rate)) + ratio(
            to_come[:, None] * self.weights, data.p * data.share_developed
        )
        by_share = (
            np.diag(data.p * data.share_developed * rate) + to_come[:, None] * self.weights * rate
        )
        by_factor = by_share @ (steps >= data.age[:, None]) * ratio(pattern[:-1], pattern[1:])
        before = np.outer(data.p * rate, pattern[:-1])
        weights = self.ratios * before**self.power
        factor_slope = ratio(weights, weights.sum(axis=0) * before)
        growth = ratio(data.pi[1:], pattern[:-1])
        for origin, age in enumerate(data.age):
            slope = np.outer(by_latest[:, origin], np.arange(len(pattern)) <= age)
            via_factors = by_factor * factor_slope[origin]
            slope[:, 1:] += via_factors
            slope[:, :-1] -= (via_factors * growth)[:, ::-1].cumsum(axis=1)[:, ::-1]
            yield slope


def covariances(
    now: Predictor, later: Predictor, z: Vector, rate: Vector, phi: Vector, rate_covariance: Matrix
) -> tuple[Matrix, Matrix, Matrix]:
    """The MSEP matrix of the ultimates, its parameter part, and the MSEP of their next revision.

    Each of the three errors is linear in the increments. Its covariance is that from the
    increments' process variance, plus that from `rate_covariance`: the covariance of the origins'
    true rates.
    """
    data, size = now.data, len(rate)
    known_parameter_slope = 1 + ratio((1 - data.share_developed) * z, data.share_developed)
    noise, exposed = np.zeros((3, size, size)), np.zeros((3, size, size))
    for origin, (slope, next_slope) in enumerate(
        zip(now.slopes(rate), later.slopes(rate), strict=True)
    ):
        error_slopes = np.array([slope, slope, next_slope - slope])
        error_slopes[0, origin] -= 1
        error_slopes[1, origin, : data.age[origin] + 1] -= known_parameter_slope[origin]
        noise += (
            error_slopes * (phi[origin] * data.p[origin] * data.eta)
        ) @ error_slopes.transpose(0, 2, 1)
        exposed[:, :, origin] = error_slopes @ (data.p[origin] * data.pi)
    covariance, parameter, one_year = noise + exposed @ rate_covariance @ exposed.transpose(0, 2, 1)
    return covariance, parameter, one_year
