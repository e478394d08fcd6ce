"""The density of Meyers' (2015) mixed lognormal-normal increments, in a form without a funnel.

A cell is I = Z + e, with log Z = mu + sigma * a and e = carry * (the e before it) - delta * b, for
standard normal a and b. Given I, one of a and b fixes the other. Sampling a fails where delta is
small beside Z, and sampling b where it is large. Their sum u has a spread near 1 in both cases,
because each rises with Z. In terms of u, the cell's density is phi(a) phi(b) / (delta + sigma Z).
"""

from typing import ClassVar

import numpy as np
import pymc as pm

from runoff.models.bayes.sampler.kernel import Kernel
from runoff.models.bayes.sampler.native import Tensor
from runoff.models.core.arrays import Array, Integers, Vector


def observe_mixed(
    places: Tensor,
    amounts: Tensor,
    row: Tensor,
    column: Tensor,
    sigma: Tensor,
    delta: Tensor,
    carry: Tensor,
) -> Tensor:
    """Add the cells' density to the current model, and return their normal parts e.

    `places` holds each cell's row, its column, and the earlier cell whose e it carries, or -1.
    A cell's mu is the sum of `row` and `column`. The model must have the dimension "cell".
    """
    u = pm.Flat("u", dims="cell")
    density, e, *_ = _Mixed()(places, amounts, u, row, column, sigma, delta, carry)
    pm.Potential("increments", density)
    return e


def _mixed(
    places: Integers,
    amounts: Vector,
    u: Vector,
    row: Vector,
    column: Vector,
    sigma: Vector,
    delta_array: Array,
    carry_array: Array,
) -> tuple[Array, Vector, Vector, Vector, Vector, Vector, Array, Array]:
    """The log density, each e, and the density's gradient in the arguments from u on."""
    count, delta, carry = len(u), delta_array.item(), carry_array.item()
    a, e, y, scaled_amount = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    total = -count * np.log(2 * np.pi * delta)
    for i in range(count):
        w, d, before = places[i, 0], places[i, 1], places[i, 2]
        carried = carry * e[before] if before >= 0 else 0.0
        scaled_amount[i] = (amounts[i] - carried) / delta
        # With y = sigma Z / delta, a + b = u reads log y + y = target. Solve by Halley's method.
        log_median = row[w] + column[d] + np.log(sigma[d] / delta)
        target = log_median + sigma[d] * (u[i] + scaled_amount[i])
        log_y = target if target < 1 else np.log(target)
        for _ in range(8):
            guess = np.exp(log_y)
            miss = log_y + guess - target
            step = miss / (1 + guess - miss * guess / (2 + 2 * guess))
            log_y -= step
            y[i] = guess * (1 - step + step * step / 2)
            if abs(step) < 1e-4:
                break
        a[i] = (log_y - log_median) / sigma[d]
        b = u[i] - a[i]
        e[i] = carried - delta * b
        total -= (a[i] * a[i] + b * b) / 2 + np.log(1 + y[i])

    # The chain rule, from the last cell back.
    by_u, by_e, by_row = np.zeros(count), np.zeros(count), np.zeros(len(row))
    by_column, by_sigma = np.zeros(len(column)), np.zeros(len(column))
    by_delta, by_carry = -count / delta, 0.0
    for i in range(count - 1, -1, -1):
        w, d, before = places[i, 0], places[i, 1], places[i, 2]
        b = u[i] - a[i]
        by_b = -b - delta * by_e[i]
        by_log_z = (-a[i] - by_b) / sigma[d]
        by_target = (by_log_z - y[i] / (1 + y[i])) / (1 + y[i])
        by_mu = by_target - by_log_z
        by_u[i] = by_b + sigma[d] * by_target
        by_row[w] += by_mu
        by_column[d] += by_mu
        by_sigma[d] += by_mu / sigma[d] - by_log_z * a[i] + by_target * (u[i] + scaled_amount[i])
        by_delta -= b * by_e[i] + (by_mu + by_target * sigma[d] * scaled_amount[i]) / delta
        if before >= 0:
            by_carried = by_e[i] - by_target * sigma[d] / delta
            by_carry += by_carried * e[before]
            by_e[before] += by_carried * carry
    scalars = np.asarray(by_delta), np.asarray(by_carry)
    return np.asarray(total), e, by_u, by_row, by_column, by_sigma, scalars[0], scalars[1]


class _Mixed(Kernel):
    function = _mixed
    ranks = (0, 1, 1, 1, 1, 1, 0, 0)
    gradients: ClassVar = {place: place for place in range(2, 8)}
