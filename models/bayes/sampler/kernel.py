"""A function of plain loops, which gives its own gradient, as a node of a PyTensor graph."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from runoff.models.bayes.sampler.native import Tensor


class Kernel(Op):  # type: ignore[misc]
    """The first output is a log density, and only that can be differentiated."""

    __props__ = ()

    function: ClassVar[Callable[..., Any]]
    ranks: ClassVar[tuple[int, ...]]
    """The number of dimensions of each output."""
    gradients: ClassVar[Mapping[int, int]]
    """By the place of an argument, that of the output which holds the gradient in it."""

    def make_node(self, *inputs: Tensor) -> Any:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.ranks]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        for cell, value in zip(outputs, type(self).function(*inputs), strict=True):
            cell[0] = value

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[place in self.gradients] * len(self.ranks) for place in range(len(node.inputs))]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: Any) -> Any:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return [grad_not_implemented(self, place, value) for place, value in enumerate(inputs)]
        return [
            cotangents[0] * outputs[self.gradients[place]]
            if place in self.gradients
            else disconnected_type()
            for place in range(len(inputs))
        ]


@register_funcify_default_op_cache_key(Kernel)  # type: ignore[untyped-decorator]
def _compile(op: Kernel, **_: Any) -> Any:
    return numba_njit(type(op).function, fastmath=False, error_model="numpy")
