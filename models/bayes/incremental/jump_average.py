"""Sums the run-off shapes out of the posterior, and draws one of them exactly.

Every shape reads its coefficients off the same vector z, through its own normal approximation. So
all shapes want z near standard normal, and the sampler has no gap between them to jump.
"""

from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from runoff.models.bayes.sampler.kernel import Kernel
from runoff.models.bayes.sampler.native import NOISE, Tensor
from runoff.models.core.arrays import Array, Integers, Matrix, Vector

_DATA = ("included", "centre", "root", "offset", "prior", "by_age", "spans", "by_span")


def average_shapes(z: Tensor, data: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    """Add the shapes' summed density to the current model, in which z is standard normal.

    Returns the beta of a shape drawn given z, and each coefficient's chance of inclusion given z.
    """
    uniform = pt.erfc(pm.Normal(NOISE) / 2**0.5) / 2
    density, beta, inclusion, _ = _Average()(z, uniform[None], *(data[name] for name in _DATA))
    pm.Potential("marginal_likelihood", density)
    return beta, inclusion


def _average(
    z: Vector,
    uniform: Vector,
    included: Matrix,
    centre: Matrix,
    root: Array,
    offset: Vector,
    prior: Vector,
    by_age: Vector,
    spans: Integers,
    by_span: Vector,
) -> tuple[Array, Vector, Vector, Vector]:
    """The log of the sum over shapes, a drawn beta, the inclusions, and the gradient in z.

    The log likelihood is `by_age @ beta`, plus `by_span` times the log of the sum of exp(beta) from
    each span's first age up to its stop. Plain loops add up in the same order on any number of
    cores. Shapes are the last axis and the innermost loop, so the processor does several at once.
    """
    (size, count), slope_precision, shape, rate = centre.shape, prior[0], prior[1], prior[2]
    theta, beta = np.zeros((size, count)), np.zeros((size + 1, count))
    share, pull = np.zeros((size + 1, count)), np.zeros((size + 1, count))
    logp, slope, top, mass = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    bends, squares = np.zeros(count), np.zeros(count)

    # The coefficients, their priors, and the pattern that they make.
    for j in range(size):
        for k in range(j, size):
            factor = z[k]
            for s in range(count):
                theta[j, s] += root[j, k, s] * factor
        for s in range(count):
            value = theta[j, s] + centre[j, s]
            # Only the coordinates that a shape does not use keep their standard normal density.
            logp[s] += included[j, s] * z[j] * z[j] / 2
            if j < 2:
                slope[s] = value
                logp[s] -= slope_precision * value * value / 2
            else:
                slope[s] += value
                bends[s] += included[j, s]
                squares[s] += value * value
            theta[j, s], beta[j + 1, s] = value, beta[j, s] + slope[s]
            top[s] = max(top[s], beta[j + 1, s])

    # The likelihood, and its gradient in exp(beta).
    for j in range(size + 1):
        for s in range(count):
            share[j, s] = np.exp(beta[j, s] - top[s])
            logp[s] += by_age[j] * (beta[j, s] - top[s])
    for g in range(len(by_span)):
        for s in range(count):
            mass[s] = 1e-290
        for j in range(spans[g, 0], spans[g, 1]):
            for s in range(count):
                mass[s] += share[j, s]
        for s in range(count):
            logp[s] += by_span[g] * np.log(mass[s])
            mass[s] = by_span[g] / mass[s]
        for j in range(spans[g, 0], spans[g, 1]):
            for s in range(count):
                pull[j, s] += mass[s]

    # The shapes' probabilities given z, and a draw of one.
    weight, precision, best, total_weight = np.zeros(count), np.zeros(count), -np.inf, 0.0
    for s in range(count):
        power, scale = shape + bends[s] / 2, rate + squares[s] / 2
        logp[s] += offset[s] - power * np.log(scale)
        precision[s], best = power / scale, max(best, logp[s])
    for s in range(count):
        weight[s] = np.exp(logp[s] - best)
        total_weight += weight[s]
    left, drawn, chosen = uniform[0], 0, np.zeros(size + 1)
    for s in range(count):
        weight[s] /= total_weight
        if left > 0:
            left, drawn = left - weight[s], s
    for j in range(size + 1):
        chosen[j] = beta[j, drawn]

    # Back from beta through the slopes and the coefficients to z.
    by_slope, by_bend, by_theta = np.zeros(count), np.zeros(count), np.zeros(count)
    by_z, inclusion, gradient = np.zeros((size, count)), np.zeros(size), np.zeros(size)
    for j in range(size - 1, -1, -1):
        for s in range(count):
            by_slope[s] += by_age[j + 1] + pull[j + 1, s] * share[j + 1, s]
            by_bend[s] = by_bend[s] + by_slope[s] if j else by_slope[s]
            by_theta[s] = by_bend[s] - theta[j, s] * (slope_precision if j < 2 else precision[s])
        for k in range(j, size):
            for s in range(count):
                by_z[k, s] += root[j, k, s] * by_theta[s]
    for j in range(size):
        chance, total = 0.0, 0.0
        for s in range(count):
            chance += weight[s] * included[j, s]
            total += weight[s] * by_z[j, s]
        inclusion[j], gradient[j] = chance, total + chance * z[j]
    return np.asarray(best + np.log(total_weight)), chosen, inclusion, gradient


class _Average(Kernel):
    function = _average
    ranks = (0, 1, 1, 1)
    gradients: ClassVar = {0: 3}
