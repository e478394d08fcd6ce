"""The errors of the pooled models, to first order in the triangle's movements.

With known parameters they are the book's 7.14, 7.22 and 11.22 exactly. Otherwise they also hold
the errors of the pooled prior and of the pattern.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.expected_loss.experience import Experience


@dataclass(frozen=True, eq=False)
class Predictor:
    """How the ultimates at one date depend on the movements up to it."""

    data: Experience
    weights: Matrix
    """Each origin's rate as weights of all the own rates."""
    ratios: Mask
    """Those that the factors are estimated from, by origin and step."""
    power: int

    def slopes(self, rate: Vector) -> Iterator[Matrix]:
        """For each origin, the slope of every ultimate in each of its movements."""
        data, reached = self.data, self.data.pi.cumsum()
        steps, to_come = np.arange(len(reached) - 1), data.p * (1 - data.reached)
        by_position = np.eye(len(rate)) + ratio(
            to_come[:, None] * self.weights, data.p * data.reached
        )
        by_share = np.diag(data.p * data.reached * rate) + to_come[:, None] * self.weights * rate
        by_factor = by_share @ (steps >= data.age[:, None]) * ratio(reached[:-1], reached[1:])
        before = np.outer(data.p * rate, reached[:-1])
        weights = self.ratios * before**self.power
        pull = ratio(weights, weights.sum(axis=0) * before)
        growth = ratio(data.pi[1:], reached[:-1])
        for origin, age in enumerate(data.age):
            slope = np.outer(by_position[:, origin], np.arange(len(reached)) <= age)
            through = by_factor * pull[origin]
            slope[:, 1:] += through
            slope[:, :-1] -= (through * growth)[:, ::-1].cumsum(axis=1)[:, ::-1]
            yield slope


def covariances(
    now: Predictor, later: Predictor, z: Vector, rate: Vector, phi: Vector, rates: Matrix
) -> tuple[Matrix, Matrix, Matrix]:
    """The error of the ultimates, the parameters' part of it, and that of their next revision.

    `rates` is the covariance of the origins' true rates.
    """
    data, size = now.data, len(rate)
    own = 1 + ratio((1 - data.reached) * z, data.reached)
    noise, exposed = np.zeros((3, size, size)), np.zeros((3, size, size))
    for origin, (slope, next_slope) in enumerate(
        zip(now.slopes(rate), later.slopes(rate), strict=True)
    ):
        misses = np.array([slope, slope, next_slope - slope])
        misses[0, origin] -= 1
        misses[1, origin, : data.age[origin] + 1] -= own[origin]
        noise += (misses * (phi[origin] * data.p[origin] * data.eta)) @ misses.transpose(0, 2, 1)
        exposed[:, :, origin] = misses @ (data.p[origin] * data.pi)
    whole, parameter, revision = noise + exposed @ rates @ exposed.transpose(0, 2, 1)
    return whole, parameter, revision
