"""One chain of Hamiltonian Monte Carlo (Neal 2011), which `compiler` turns into machine code."""

from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

LENGTH = 2.0
"""Of a trajectory, in posterior standard deviations.

Under a normal posterior, pi / 2 gives independent draws. A little more makes up for the rejections.
"""
MOST_STEPS = 32
DIVERGENCE = 1000.0
"""The error in energy from which a trajectory has diverged, as in Stan and nutpie."""

SIGNATURE = types.int64(
    *[types.int64] * 4, *[types.float64] * 3, *[types.CPointer(types.float64)] * 7
)


def run_chain(
    density: int,
    table: int,
    size: int,
    count: int,
    step_size: float,
    learning_rate: float,
    target_accept: float,
    start_at: Any,
    root_at: Any,
    momenta_at: Any,
    uniforms_at: Any,
    positions_at: Any,
    gradients_at: Any,
    statistics_at: Any,
) -> int:
    """Write `count` draws, each with its gradient and `STATISTICS`. Return 0 if it could start.

    `root` times its transpose is the inverse mass matrix, so the momenta are standard normal.
    After each draw, the log step size moves by `learning_rate` times the excess of acceptance.
    """
    root, momenta = carray(root_at, (size, size)), carray(momenta_at, (count, size))
    uniforms, statistics = carray(uniforms_at, (count, 2)), carray(statistics_at, (count, 5))
    positions, gradients = carray(positions_at, (count, size)), carray(gradients_at, (count, size))
    position, gradient, momentum = np.empty(size), np.empty(size), np.empty(size)
    value, kept_position, kept_gradient = np.empty(1), carray(start_at, size), np.empty(size)

    def evaluate(at: Any, slope: Any) -> Any:
        return _call(density, size, at.ctypes.data, slope.ctypes.data, value.ctypes.data, table)

    def kick(time: float) -> None:
        for j in range(size):
            for k in range(size):
                momentum[k] += time * gradient[j] * root[j, k]

    def energy(logp: float) -> float:
        for k in range(size):
            logp -= momentum[k] * momentum[k] / 2
        return -logp

    if evaluate(kept_position, kept_gradient):
        return 1
    logp = value[0]
    for i in range(count):
        for k in range(size):
            position[k], gradient[k] = kept_position[k], kept_gradient[k]
            momentum[k] = momenta[i, k]
        before, after = energy(logp), np.inf
        # Rounded at random, so that no period of the posterior brings every trajectory back.
        steps = max(int(min(LENGTH / step_size + uniforms[i, 0], MOST_STEPS)), 1)
        for step in range(steps):
            kick(step_size if step else step_size / 2)
            for j in range(size):
                for k in range(size):
                    position[j] += step_size * root[j, k] * momentum[k]
            if evaluate(position, gradient):
                break
        else:
            kick(step_size / 2)
            after = energy(value[0])

        diverging = not after - before < DIVERGENCE
        acceptance = 0.0 if diverging else np.exp(min(before - after, 0.0))
        is_accepted = uniforms[i, 1] < acceptance
        for k in range(size):
            positions[i, k] = position[k] if is_accepted else kept_position[k]
            gradients[i, k] = gradient[k] if is_accepted else kept_gradient[k]
        kept_position, kept_gradient = positions[i], gradients[i]
        logp = value[0] if is_accepted else logp
        statistics[i, 0], statistics[i, 1] = diverging, after if is_accepted else before
        statistics[i, 2], statistics[i, 3], statistics[i, 4] = logp, steps, step_size
        step_size *= np.exp(learning_rate * (acceptance - target_accept))
    return 0


@intrinsic  # type: ignore[untyped-decorator]
def _call(
    context: Any, density: Any, size: Any, position: Any, gradient: Any, value: Any, table: Any
) -> Any:
    """Call the density at an address. Its arguments are a size and four addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = types.ExternalFunctionPointer(types.int64(*[types.int64] * 5), get_pointer=None)
        function = builder.inttoptr(arguments[0], context.get_function_pointer_type(kind))
        return builder.call(function, arguments[1:])

    return types.int64(*[types.int64] * 6), generate
