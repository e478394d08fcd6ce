"""Sums the run-off shapes out of the posterior, and draws one of them exactly.

Every shape reads its coefficients off the same vector z, through its own normal approximation. So
all shapes want z near standard normal, and the sampler has no gap between them to jump.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from runoff.models.arrays import Array, Integers, Matrix, Vector
from runoff.models.bayes.native import NOISE, Tensor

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
    each span's first age up to its stop. Plain loops add up in the same order on any machine.
    """
    (count, size), slope_precision, shape, rate = centre.shape, prior[0], prior[1], prior[2]
    logp, betas, slopes = np.zeros(count), np.zeros((count, size + 1)), np.zeros((count, size))
    theta, share, pull = np.zeros(size), np.zeros(size + 1), np.zeros(size + 1)
    best = -np.inf
    for s in range(count):
        total, power, scale, slope, top = offset[s], shape, rate, 0.0, 0.0
        for j in range(size):
            value = 0.0
            if included[s, j]:
                value = centre[s, j]
                for k in range(j, size):
                    value += root[s, j, k] * z[k]
                # The coordinates that a shape does not use keep their standard normal density.
                total += z[j] * z[j] / 2
                slopes[s, j] = z[j]
            if j < 2:
                slope = value
                total -= slope_precision * value * value / 2
            else:
                slope += value
                power += included[s, j] / 2
                scale += value * value / 2
            theta[j], betas[s, j + 1] = value, betas[s, j] + slope
            top = max(top, betas[s, j + 1])
        total -= power * np.log(scale)

        for j in range(size + 1):
            share[j], pull[j] = np.exp(betas[s, j] - top), 0.0
            total += by_age[j] * (betas[s, j] - top)
        for g in range(len(by_span)):
            mass = 1e-290
            for j in range(spans[g, 0], spans[g, 1]):
                mass += share[j]
            total += by_span[g] * np.log(mass)
            weight = by_span[g] / mass
            for j in range(spans[g, 0], spans[g, 1]):
                pull[j] += weight
        logp[s], best = total, max(best, total)

        by_slope, by_bend = 0.0, 0.0
        for j in range(size - 1, -1, -1):
            by_slope += by_age[j + 1] + pull[j + 1] * share[j + 1]
            by_bend = by_bend + by_slope if j else by_slope
            if included[s, j]:
                by_theta = by_bend - theta[j] * (slope_precision if j < 2 else power / scale)
                for k in range(j, size):
                    slopes[s, k] += by_theta * root[s, j, k]

    whole = 0.0
    for s in range(count):
        logp[s] = np.exp(logp[s] - best)
        whole += logp[s]
    inclusion, gradient, left, drawn = np.zeros(size), np.zeros(size), uniform[0], 0
    for s in range(count):
        weight = logp[s] / whole
        if left > 0:
            left, drawn = left - weight, s
        for j in range(size):
            inclusion[j] += weight * included[s, j]
            gradient[j] += weight * slopes[s, j]
    for j in range(size + 1):
        share[j] = betas[drawn, j]
    return np.asarray(best + np.log(whole)), share, inclusion, gradient


class _Average(Op):  # type: ignore[misc]
    """`_average` as a node of a PyTensor graph."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Any:
        outputs = [pt.dscalar(), pt.dvector(), pt.dvector(), pt.dvector()]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        for cell, value in zip(outputs, _average(*inputs), strict=True):
            cell[0] = value

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True] * 4, *[[False] * 4] * (len(node.inputs) - 1)]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: Any) -> Any:
        rest = [disconnected_type() for _ in inputs[1:]]
        if not all(isinstance(other.type, DisconnectedType) for other in cotangents[1:]):
            return [grad_not_implemented(self, 0, inputs[0]), *rest]
        return [cotangents[0] * outputs[-1], *rest]


@register_funcify_default_op_cache_key(_Average)  # type: ignore[untyped-decorator]
def _compile_average(op: _Average, **_: Any) -> Any:
    return numba_njit(_average, fastmath=False, error_model="numpy")
