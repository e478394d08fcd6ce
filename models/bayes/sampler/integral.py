"""Integrates the coefficients out of a linear Gaussian model, and draws them exactly.

Given its variances, a model whose rows are `response ~ Normal(design @ b, variance)` has a normal
posterior for b. The sampler then has the few other parameters left, and no funnel between the two.
"""

from typing import ClassVar

import numpy as np
import pymc as pm

from runoff.models.bayes.sampler.kernel import Kernel
from runoff.models.bayes.sampler.native import NOISE, Tensor
from runoff.models.core.arrays import Array, Integers, Matrix, Vector


def integrate_out(
    columns: Tensor, design: Tensor, response: Tensor, variance: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Add the rows' marginal density to the current model.

    Returns a draw of the coefficients, and the mean and the covariance that it is drawn with.

    Row i has the mean `sum(design[i] * b[columns[i]])`: it lists only the coefficients it involves,
    padded with zeros in `design`. A column of -1 ends a row early, which saves time on wide ones.
    A normal prior is one more row, and every coefficient needs one. The model must have the
    dimension "coefficient".
    """
    noise = pm.Normal(NOISE, dims="coefficient")
    density, draw, *_, mean, covariance = _Integral()(columns, design, response, variance, noise)
    pm.Potential("marginal_likelihood", density)
    return draw, mean, covariance


def _integral(
    columns: Integers, design: Matrix, response: Vector, variance: Vector, noise: Vector
) -> tuple[Array, Vector, Matrix, Vector, Vector, Vector, Matrix]:
    """The log integral, a draw, the integral's gradient in design, response and variance, m, Q^-1.

    With precision Q = X'WX, mean m = Q^-1 X'Wy and residuals r = y - Xm, the log integral is
    -(r'Wr + log|Q| - log|W| + (n - p) log 2 pi) / 2. Plain loops need no LAPACK, skip the zeros,
    and add up in the same order on any number of cores. Keep that order: stored runs need its bits.
    Numba tests a signed index for a minus at every use, so the inner loops have unsigned ones.
    """
    (rows, width), size = design.shape, len(noise)
    upper, inverse = np.zeros((size, size)), np.zeros((size, size))
    mean, draw = np.zeros(size), np.zeros(size)
    widths, end = np.empty(rows, np.uint64), np.uint64(size)
    for i in range(rows):
        used = width
        while columns[i, used - 1] < 0:
            used -= 1
        widths[i] = used
        for a in range(widths[i]):
            weighted, column = design[i, a] / variance[i], np.uint64(columns[i, a])
            mean[column] += weighted * response[i]
            for b in range(widths[i]):
                upper[column, np.uint64(columns[i, b])] += weighted * design[i, b]

    # Factorise Q = U'U in place, and solve U'z = X'Wy on the way.
    total = (rows - size) * np.log(2 * np.pi)
    for j in range(size):
        total += np.log(upper[j, j])
        pivot = np.sqrt(upper[j, j])
        mean[j] /= pivot
        for k in range(np.uint64(j), end):
            upper[j, k] /= pivot
        for k in range(np.uint64(j + 1), end):
            factor = upper[j, k]
            if factor != 0:
                mean[k] -= factor * mean[j]
                for n in range(k, end):
                    upper[k, n] -= factor * upper[j, n]

    # Substitute back for the mean, the draw, and Q^-1 (from U Q^-1 = U'^-1, which is triangular).
    for back in range(size):
        row, after = np.uint64(size - back - 1), np.uint64(size - back)
        scale = 1 / upper[row, row]
        draw[row] = mean[row] + noise[row]
        for k in range(after, end):
            factor = upper[row, k]
            if factor != 0:
                mean[row] -= factor * mean[k]
                draw[row] -= factor * draw[k]
                for n in range(after, end):
                    inverse[row, n] -= factor * inverse[k, n]
        mean[row] *= scale
        draw[row] *= scale
        diagonal = scale
        for k in range(after, end):
            inverse[row, k] *= scale
            inverse[k, row] = inverse[row, k]
            diagonal -= upper[row, k] * inverse[row, k]
        inverse[row, row] = diagonal * scale

    by_design, by_response, by_variance = np.zeros((rows, width)), np.zeros(rows), np.zeros(rows)
    weight = log_variance = 0.0
    for i in range(rows):
        if i == 0 or variance[i] != variance[i - 1]:
            weight, log_variance = 1 / variance[i], np.log(variance[i])
        residual, leverage = response[i], 0.0
        for a in range(widths[i]):
            residual -= design[i, a] * mean[np.uint64(columns[i, a])]
        for a in range(widths[i]):
            covariance, column = 0.0, np.uint64(columns[i, a])
            for b in range(widths[i]):
                covariance += inverse[column, np.uint64(columns[i, b])] * design[i, b]
            leverage += design[i, a] * covariance
            by_design[i, a] = weight * (residual * mean[column] - covariance)
        total += weight * residual * residual + log_variance
        by_response[i] = -weight * residual
        by_variance[i] = weight * (weight * (residual * residual + leverage) - 1) / 2
    return np.asarray(-total / 2), draw, by_design, by_response, by_variance, mean, inverse


class _Integral(Kernel):
    function = _integral
    ranks = (0, 1, 2, 1, 1, 1, 2)
    gradients: ClassVar = {1: 2, 2: 3, 3: 4}
