"""The run-off shapes to average over, each with a normal approximation to its posterior.

A shape says at which ages the log pattern bends. Its coefficients are the first two slopes, then
the bends. The approximations only choose the shapes and give the sampler its coordinates: the
density that is sampled is exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from runoff.models.bayes.incremental.jump_counts import PaymentCounts
from runoff.models.core.arrays import Array, Integers, Matrix, Vector

SLOPES = 2
"""The coefficients that every shape has."""
NEGLIGIBLE = 1e-7
"""A shape with less than this share of the approximate posterior is left out."""


@dataclass(frozen=True)
class ShapePrior:
    inclusion: float
    slope_sd: float
    shape: float
    rate: float
    """With `shape`, the gamma distribution of the bends' common precision."""

    def log_constant(self, included: Matrix) -> Vector:
        """The log probability of each shape, plus the constant of its bends' Student density."""
        bends = included[:, SLOPES:].sum(axis=1)
        return np.asarray(
            bends * np.log(self.inclusion / (1 - self.inclusion)) + gammaln(self.shape + bends / 2)
        )


@dataclass(frozen=True)
class Shapes:
    """Arrays by shape. Its coefficients are `centre + root @ z`, with z near standard normal."""

    included: Matrix
    centre: Matrix
    root: Array
    """Upper triangular. Like `centre`, it is zero for the bends that are left out."""
    offset: Vector
    """The part of the log density that does not depend on z."""
    sampled: bool
    """Whether these are a weighted sample of the shapes that matter, and not all of them."""


def choose_shapes(counts: PaymentCounts, prior: ShapePrior, most: int) -> Shapes:
    """Decide the bends age by age, thinning the candidates whenever there are more than `most`.

    A bend that is still undecided counts as partly included, so each choice sees all the data.
    """
    size = len(counts.pattern) - 1
    included = np.where(np.arange(size) < SLOPES, 1.0, prior.inclusion)[None]
    start = np.log(counts.pattern + counts.dispersion / 2)
    beta, precision = (start - start[0])[None], np.array([prior.shape / prior.rate])
    boost, sampled = np.zeros(1), False
    # The shapes are part of the model, which a fit's seed must not change.
    rng = np.random.default_rng(0)
    for bend in range(SLOPES, size):
        included, beta, precision, boost = (
            np.repeat(array, 2, axis=0) for array in (included, beta, precision, boost)
        )
        # In a fixed order, systematic sampling could take the same one of every pair.
        first = rng.integers(2, size=len(included) // 2)
        included[:, bend] = np.c_[first, 1 - first].ravel()
        fit = _approximate(counts, prior, included, beta, precision)
        weight = np.exp(fit.evidence + boost - np.max(fit.evidence + boost))
        weight[weight < NEGLIGIBLE * weight.sum()] = 0.0
        kept, chance = _thin(weight, most, rng)
        included, beta, precision = included[kept], fit.beta[kept], fit.precision[kept]
        boost, sampled = boost[kept] - np.log(chance), sampled or bool(chance.min() < 1)
    root = np.triu(np.linalg.inv(fit.factor[kept]).mT) * included[:, :, None]
    offset = boost + prior.log_constant(included) + fit.log_volume[kept]
    return Shapes(included, fit.centre[kept] * included, root, offset, sampled)


def _thin(weight: Vector, most: int, rng: np.random.Generator) -> tuple[Integers, Vector]:
    """Those kept and the chance each had: the heavy for certain, the rest by systematic sampling.

    Dividing the weights by these chances leaves every sum over the shapes unbiased.
    """
    chance = (weight > 0).astype(float)
    if chance.sum() > most:
        lighter = np.cumsum(np.sort(weight))[::-1][:most]
        chance = np.minimum(weight / np.min(lighter / (most - np.arange(most))), 1.0)
    passed = np.floor(np.cumsum(chance) + rng.random())
    kept = np.flatnonzero(np.diff(passed, prepend=0.0))
    return kept, chance[kept]


@dataclass(frozen=True)
class _Fit:
    beta: Matrix
    precision: Vector
    centre: Matrix
    factor: Array
    """The Cholesky factor of the coefficients' posterior precision."""
    log_volume: Vector
    evidence: Vector


def _approximate(
    counts: PaymentCounts, prior: ShapePrior, included: Matrix, beta: Matrix, precision: Vector
) -> _Fit:
    """Fisher scoring of all shapes at once, with the bends' precision at its expected value."""
    size = included.shape[1]
    slopes = np.tril(np.ones((size, size)))
    slopes[1:, 0] = 0.0
    design = np.vstack([np.zeros(size), slopes.cumsum(axis=0)]) * np.sqrt(included)[:, None]
    bends = included * (np.arange(size) >= SLOPES)
    power = prior.shape + bends.sum(axis=1) / 2

    beta, precision = beta.copy(), precision.copy()
    centre = np.zeros_like(included)
    posterior, active = np.zeros((len(included), size, size)), np.arange(len(included))
    for _ in range(50):
        x, old = design[active], beta[active]
        score, information = _score(counts, old)
        penalty = np.where(bends[active] > 0, precision[active, None], 1.0)
        penalty[:, :SLOPES] = prior.slope_sd**-2
        posterior[active] = x.mT @ information @ x + penalty[:, None] * np.eye(size)
        covariance = np.linalg.inv(posterior[active])
        target = x.mT @ (information @ old[..., None] + score[..., None])
        centre[active] = (covariance @ target)[..., 0]
        step = (x @ centre[active, :, None])[..., 0] - old
        longest = abs(step).max(axis=1)
        beta[active] += step / np.maximum(longest / 2, 1.0)[:, None]

        second_moment = centre[active] ** 2 + np.diagonal(covariance, axis1=1, axis2=2)
        squares = (bends[active] * second_moment).sum(axis=1)
        before = precision[active]
        precision[active] = power[active] / (prior.rate + squares / 2)
        distance = np.einsum("sj,sjk,sk->s", step, information, step)
        settled = (longest < 0.1) & (distance < 0.1) & (abs(precision[active] / before - 1) < 0.03)
        active = active[~settled]
        if active.size == 0:
            break

    factor = np.linalg.cholesky(posterior)
    log_volume = -np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    spans, weights = counts.terms()
    # Laplace's approximation at the expected precision, less the variational cost of fixing it.
    evidence = (
        np.log(_shares((design @ centre[..., None])[..., 0]) @ spans.T) @ weights
        - (centre[:, :SLOPES] ** 2).sum(axis=1) / (2 * prior.slope_sd**2)
        - precision * (centre[:, SLOPES:] ** 2).sum(axis=1) / 2
        + np.log(precision) * (bends > 0).sum(axis=1) / 2
        + log_volume
        + prior.log_constant(included)
        + prior.shape * np.log(precision)
        - prior.rate * precision
        + power * (1 - np.log(power))
    )
    return _Fit(beta, precision, centre, factor, log_volume, evidence)


def _score(counts: PaymentCounts, beta: Matrix) -> tuple[Matrix, Array]:
    """The gradient of the log likelihood in beta, and the expected information, by shape."""
    shares, spans, elapsed = _shares(beta), counts.spans.astype(float), counts.elapsed.astype(float)
    in_span, reached = shares @ spans.T, shares @ elapsed.T
    level = counts.totals / reached
    score = shares * ((counts.moved / in_span) @ spans - level @ elapsed)
    within = (spans.T * (level @ counts.members.T / in_span)[:, None]) @ spans
    between = (elapsed.T * (level / reached)[:, None]) @ elapsed
    return score, shares[:, :, None] * (within - between) * shares[:, None]


def _shares(beta: Matrix) -> Matrix:
    return np.asarray(np.exp(np.maximum(beta - beta.max(axis=1, keepdims=True), -200.0)))
