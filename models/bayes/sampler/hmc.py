"""Hamiltonian Monte Carlo of a fixed length, for a posterior that is nearly normal.

With the posterior's own covariance as the metric, three steps reach a nearly independent draw,
where the no-U-turn sampler takes seven to find out when to stop. The chains tune together.
"""

import ctypes
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from runoff.models.bayes.sampler.chains import CHAINS, STATISTICS, Chains, Effort, cores
from runoff.models.bayes.sampler.native import Density
from runoff.models.core.arrays import Array, Matrix
from runoff.models.core.errors import Refusal

_CHAIN = ctypes.CFUNCTYPE(
    ctypes.c_int64, *[ctypes.c_int64] * 4, *[ctypes.c_double] * 3, *[ctypes.c_void_p] * 7
)
_SEARCH, _LEARN, _SETTLE = (0.05, 0.05), (0.15, 0.55), 0.2
"""The shares of the tuning draws that find the posterior, its metric, and then the step size."""
_FAST, _SLOW = 1.0, 0.1
"""The step size's learning rates, in the search and after it."""
_TUNING_ACCEPT = 0.75
"""The metric is learnt in long steps, which cost less."""
_FIRST_STEP_SIZE = 0.4


@dataclass(frozen=True)
class _Window:
    """Arrays by chain and draw."""

    positions: Array
    gradients: Array
    statistics: dict[str, Array]

    @property
    def ends(self) -> Matrix:
        return self.positions[:, -1]

    @property
    def settled(self) -> slice:
        """The draws after the first third."""
        return slice(self.positions.shape[1] // 3, None)

    @property
    def step_size(self) -> float:
        return float(np.exp(np.log(self.statistics["step_size"][:, self.settled]).mean()))


def sample(density: Density, effort: Effort, rng: np.random.Generator) -> Chains:
    """Draw from the density. The random numbers are drawn here, so the cores change nothing."""
    starts = np.array([density.start(int(seed)) for seed in rng.integers(2**63, size=CHAINS)])
    root, step_size = np.diag(density.start_widths), _FIRST_STEP_SIZE
    with ThreadPoolExecutor(cores()) as pool:
        run = partial(_run, density, rng, pool.map)
        for share in _SEARCH:
            window = run(starts, root, share * effort.tune, step_size, _FAST, _TUNING_ACCEPT)
            starts, root = window.ends, _metric_root(window, root)
        for share in _LEARN:
            window = run(starts, root, share * effort.tune, step_size, _SLOW, _TUNING_ACCEPT)
            starts, root, step_size = window.ends, _metric_root(window, root), window.step_size
        window = run(starts, root, _SETTLE * effort.tune, step_size, _SLOW, effort.target_accept)
        kept = run(window.ends, root, effort.draws, window.step_size, 0.0, effort.target_accept)
    return Chains(density.results(kept.positions, rng), kept.statistics)


def _run(
    density: Density,
    rng: np.random.Generator,
    spread: Callable[..., Iterator[Any]],
    starts: Matrix,
    root: Matrix,
    draws: float,
    *stepping: float,
) -> _Window:
    """`stepping` is the step size, its learning rate and the target acceptance of `run_chain`."""
    count, addresses = ceil(draws), density.code.addresses
    shape, chain = (CHAINS, count, density.size), _CHAIN(addresses["chain"])
    momenta, uniforms = rng.standard_normal(shape), rng.random((CHAINS, count, 2))
    positions, gradients = np.empty(shape), np.empty(shape)
    statistics = np.empty((CHAINS, count, len(STATISTICS)))
    model = addresses["density"], density.table.ctypes.data, density.size

    def run_chain(*arrays: Array) -> Any:
        return chain(*model, count, *stepping, *(array.ctypes.data for array in arrays))

    roots = [np.ascontiguousarray(root)] * CHAINS
    if any(spread(run_chain, starts, roots, momenta, uniforms, positions, gradients, statistics)):
        raise Refusal("The sampler failed on these data (it found no start). Use mack.")
    named = dict(zip(STATISTICS, np.moveaxis(statistics, 2, 0), strict=True))
    named |= {"diverging": named["diverging"] > 0, "n_steps": named["n_steps"].astype(np.uint64)}
    return _Window(positions, gradients, named)


def _metric_root(window: _Window, before: Matrix) -> Matrix:
    """A root of the M that solves M cov(gradients) M = cov(positions), as nutpie's metrics do.

    Under a normal posterior M is its covariance, even from draws that have not yet spread over it.
    """
    size = len(before)
    positions, gradients = (
        draws[:, window.settled].reshape(-1, size) for draws in (window.positions, window.gradients)
    )
    scale = np.sqrt(positions.std(axis=0) / gradients.std(axis=0))
    if not np.all(np.isfinite(scale) & (scale > 0)):
        return before
    half = _power(_covariance(gradients * scale), 0.5)
    inverse = _power(half, -1)
    middle = _power(_product(half, _covariance(positions / scale), half), 0.5)
    return np.asarray(scale[:, None] * _power(_product(inverse, middle, inverse), 0.5))


def _covariance(draws: Matrix) -> Matrix:
    """The correlations are shrunk, so that few draws still give a matrix with an inverse."""
    (count, size), centred = draws.shape, draws - draws.mean(axis=0)
    shrinkage = np.where(np.eye(size), 1.0, count / (count + size))
    return np.asarray(shrinkage * _product(centred.T, centred) / count)


def _power(matrix: Matrix, exponent: float) -> Matrix:
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-14 * values[-1])  # Rounding can take the least below zero.
    return _product(vectors * values**exponent, vectors.T)


def _product(first: Matrix, *others: Matrix) -> Matrix:
    """Without BLAS, whose last bits may depend on the cores. A chain would magnify those."""
    for other in others:
        first = np.einsum("ij,jk", first, other)
    return first
