"""The distribution of a reserve, and of the sum of several lines' reserves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from runoff.models.core.arrays import Matrix, Vector, matrix_root

SIMULATIONS = 100_000

_TAIL_LEVELS = np.array([0.0001, 0.0005, 0.001, 0.0025, 0.005])
_LEVELS = np.concatenate([_TAIL_LEVELS, np.arange(1, 100) / 100, 1 - _TAIL_LEVELS[::-1]])


def _scores(levels: ArrayLike) -> Vector:
    """The normal scores of probabilities: their quantiles in the standard normal distribution."""
    return np.reshape([*map(NormalDist().inv_cdf, np.ravel(levels).tolist())], np.shape(levels))


_SCORES = _scores(_LEVELS)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Quantiles at each whole percent and in the tails, linear in the normal score between."""

    values: Vector

    @classmethod
    def of_draws(cls, draws: Vector) -> Self:
        return cls(np.quantile(draws, _LEVELS))

    @classmethod
    def through(cls, quantiles: Mapping[float, float]) -> Self:
        """The shifted lognormal through the 5%, 50% and 95% quantiles, bent to meet the others.

        That is exact for a normal and for a lognormal distribution.
        """
        low, middle, high = quantiles[0.05], quantiles[0.5], quantiles[0.95]
        skew = (high - middle) / (middle - low) if low < middle < high else 1.0

        def curve(scores: Vector) -> Vector:
            steps = scores / _scores(0.95)
            shape = steps if abs(skew - 1) < 1e-6 else (skew**steps - 1) / (skew - 1)
            return np.asarray(middle + (high - middle) * shape)

        known_scores = _scores(list(quantiles))
        bend = np.interp(
            _SCORES, known_scores, np.array([*quantiles.values()]) - curve(known_scores)
        )
        return cls(np.maximum.accumulate(curve(_SCORES) + bend))

    def quantile(self, level: float) -> float:
        return float(np.interp(_scores(level), _SCORES, self.values))

    def shares(self, edges: Vector) -> Vector:
        """The probability of each interval between consecutive `edges`."""
        return np.asarray(np.diff(np.interp(edges, self.values, _LEVELS)))


@dataclass(frozen=True, eq=False)
class ReserveUncertainty:
    """The uncertainty of one line's reserve, or of a sum. What is not known is None."""

    se: float | None
    one_year_se: float | None
    distribution: Distribution | None


def uncertainty_of_sum(
    lines: Sequence[ReserveUncertainty], correlation: Matrix, seed: int
) -> ReserveUncertainty:
    """The uncertainty of the lines' total reserve. A figure is unknown if any line lacks it."""

    def combined(errors: list[float | None]) -> float | None:
        return None if None in errors else error_of_sum(np.array(errors), correlation)

    distributions = [line.distribution for line in lines if line.distribution]
    is_complete = len(distributions) == len(lines)
    return ReserveUncertainty(
        se=combined([line.se for line in lines]),
        one_year_se=combined([line.one_year_se for line in lines]),
        distribution=distribution_of_sum(distributions, correlation, seed) if is_complete else None,
    )


def is_possible(correlation: Matrix) -> bool:
    """Whether variables can have these correlations: the matrix is positive semi-definite."""
    return bool(np.linalg.eigvalsh(correlation).min(initial=0.0) > -1e-9)


def error_of_sum(errors: Vector, correlation: Matrix) -> float:
    """The standard error of a sum: sqrt(s' R s), for standard errors s and correlations R."""
    return float(np.sqrt(np.maximum(errors @ correlation @ errors, 0.0)))


def distribution_of_sum(
    parts: Sequence[Distribution], correlation: Matrix, seed: int
) -> Distribution:
    """The distribution of a sum under a Gaussian copula, simulated with antithetic draws.

    With full correlation the quantiles simply add up, and nothing is simulated.
    """
    if (correlation == 1).all():
        return Distribution(np.sum([part.values for part in parts], axis=0))
    normal = np.random.default_rng(seed).standard_normal((len(parts), SIMULATIONS // 2))
    scores = matrix_root(correlation) @ normal
    total = np.zeros(SIMULATIONS)
    for part, part_scores in zip(parts, scores, strict=True):
        total += np.interp(np.concatenate([part_scores, -part_scores]), _SCORES, part.values)
    return Distribution.of_draws(total)
