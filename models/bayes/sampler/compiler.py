"""Turns a PyMC model into machine code that serves triangles of any size.

`nutpie.compile_pymc_model` fixes the shapes and has to be run in every process. This takes the same
log density through the same back end, PyTensor's Numba, but leaves shapes and data as arguments.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.compile import SharedVariable
from pytensor.graph import graph_inputs, graph_replace, rewrite_graph

from runoff.models.bayes.sampler import leapfrog
from runoff.models.bayes.sampler.native import NOISE, MachineCode, Problem, Slot, Tensor

type Definition = Callable[[dict[str, Tensor]], None]

# Whatever the user's own PyTensor settings: no C compiler, no reordered sums, no second cache.
_FLAGS = {"floatX": "float64", "cxx": "", "numba__fastmath": False, "numba__cache": False}

_POINTER = types.CPointer(types.float64)
_DENSITY = types.int64(types.uint64, types.int64, _POINTER, _POINTER, types.CPointer(types.int64))
_KEEP = types.int64(types.uint64, types.uint64, _POINTER, _POINTER, types.voidptr)

# A sampler takes a positive status for a divergence, and steps back.
_ENTRY = """
def density(size, position, gradient, value, table):
    try:
        out = graph({arguments})
    except Exception:
        return 1
    value[0] = out[0].item()
    status, k = 0 if np.isfinite(value[0]) else 4, 0
{copies}
    return status
"""
_COPY_GRADIENT = """
    for item in out[{output}].flat:
        gradient[k] = item
        k += 1
        if not np.isfinite(item):
            status = 3
"""
_COPY_RESULT = """
    if table[{cell}]:
        if out[{output}].shape != {shape}:
            return -1
        target, k = carray(pointer(table[{cell}]), out[{output}].size, np.float64), 0
        for item in out[{output}].flat:
            target[k] = item
            k += 1
"""


def build(define: Definition, problem: Problem) -> Any:
    """The PyMC model of a problem. `define` sees the data as symbols only."""
    with pytensor.config.change_flags(floatX="float64"), pm.Model(coords=problem.coords) as model:
        define({name: pm.Data(name, np.asarray(value)) for name, value in problem.data.items()})
    return model


def compile_model(define: Definition, problem: Problem) -> MachineCode:
    """Compile a model. Of the problem, only the types and ranks of the data matter."""
    with pytensor.config.change_flags(**_FLAGS):
        model = build(define, problem)
        sampled = [rv for rv in model.free_RVs if rv.name != NOISE]
        noise = [rv for rv in model.free_RVs if rv.name == NOISE]
        kept = [*sampled, *model.deterministics]
        values = [model.rvs_to_values[rv] for rv in (*sampled, *noise)]

        logp = model.logp(vars=[*sampled, *model.observed_RVs, *model.potentials])
        # Rewritten together, the density and the variables share their work.
        logp, *variables = rewrite_graph(
            [logp, *model.replace_rvs_by_values(kept)],
            include=["canonicalize", "stabilize", "local_remove_check_parameter"],
        )
        outputs = [logp, *pt.grad(logp, values[: len(sampled)]), *variables]
        shared = [leaf for leaf in graph_inputs(outputs) if isinstance(leaf, SharedVariable)]
        arguments = {leaf: leaf.type(leaf.name) for leaf in shared}
        function = pytensor.function(
            [*values, *arguments.values()],
            graph_replace(outputs, arguments),
            mode="NUMBA",
            on_unused_input="ignore",
        )

        def slot(variable: Tensor) -> Slot:
            dims = model.named_vars_to_dims.get(variable.name, ())
            if len(dims) != variable.ndim:
                raise ValueError(f"Give {variable.name} its dims: they decide its shape.")
            return Slot(name=variable.name, dtype=variable.dtype, ndim=variable.ndim, dims=dims)

        parameters, results = tuple(map(slot, sampled)), tuple(map(slot, kept))
        data = (Slot(name=leaf.name, dtype=leaf.dtype, ndim=leaf.ndim) for leaf in shared)
        inputs = (*map(slot, noise), *data)
        scope = {
            "graph": numba.njit(function.vm.jit_fn.py_func, inline="always"),
            "carray": numba.carray,
            "pointer": _pointer,
            "np": np,
        }
        exec(_entry_source(parameters, inputs, results), scope)
        libraries = {
            "density": _library(scope["density"], _DENSITY),
            "keep": _library(_keep, _KEEP),
            "chain": _library(leapfrog.run_chain, leapfrog.SIGNATURE),
        }
    return MachineCode(parameters=parameters, inputs=inputs, results=results, libraries=libraries)


def _entry_source(
    parameters: tuple[Slot, ...], inputs: tuple[Slot, ...], results: tuple[Slot, ...]
) -> str:
    """The source of the function that a sampler calls: it unpacks the table and runs the graph."""
    slots = (*parameters, *inputs, *results)
    width = 1 + max(slot.ndim for slot in slots)

    def shape(row: int) -> str:
        lengths = (f"table[{row * width + 1 + axis}], " for axis in range(slots[row].ndim))
        return f"({''.join(lengths)})"

    arguments = [
        f"carray(pointer({'position + ' if row < len(parameters) else ''}table[{row * width}]), "
        f"{shape(row)}, np.{slot.dtype})"
        for row, slot in enumerate((*parameters, *inputs))
    ]
    copies = [_COPY_GRADIENT.format(output=1 + row) for row in range(len(parameters))]
    copies += [
        _COPY_RESULT.format(output=1 + row - len(inputs), cell=row * width, shape=shape(row))
        for row in range(len(arguments), len(slots))
    ]
    return _ENTRY.format(arguments=", ".join(arguments), copies="".join(copies))


def _keep(size: int, kept: int, position: Any, out: Any, table: Any) -> int:
    """What nutpie stores of a draw: the unconstrained position."""
    for k in range(size):
        out[k] = position[k]
    return 0


def _library(function: Any, signature: Any) -> tuple[str, bytes, bytes]:
    compiled = numba.cfunc(signature, error_model="numpy")(function)
    if compiled._library.has_dynamic_globals:
        raise ValueError("The model holds an address of this process. Pass large arrays as data.")
    _, _, (code, bitcode) = compiled._library.serialize_using_object_code()
    return compiled.native_name, code, bitcode


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(typing_context: Any, address: Any) -> Any:
    """An integer as a pointer, in compiled code."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), generate
