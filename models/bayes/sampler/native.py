"""A compiled log density, and how to call it on one triangle's data without PyMC."""

import ctypes
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from runoff.models.core.arrays import Array, Integers

type Tensor = Any
"""A symbolic PyTensor variable."""

NOISE = "noise"
"""Standard normal variables of this name stay out of the sampler: they are drawn afterwards."""

_DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a model takes from its options and one triangle."""

    data: Mapping[str, Array | Integers | float]
    """The values of the model's `pm.Data`, priors included."""
    coords: Mapping[str, Sequence[str] | Sequence[int]]
    """The labels along each of the model's dimensions."""
    start: Mapping[str, tuple[Array | float, float]]
    """The centre and the half-width of each sampled variable's starting points, unconstrained."""


class Slot(BaseModel):
    """An array that the machine code reads or writes. Only parameters and results have `dims`."""

    name: str
    dtype: str
    ndim: int
    dims: tuple[str, ...] = ()


class MachineCode(BaseModel):
    """A model's log density and gradient, for data of any size, with the signatures of nutpie.

    The code finds its arrays in a table with a row for each slot, in the order of the fields here:
    an address, then the shape. A parameter's address is relative to the sampler's position.
    """

    model_config = ConfigDict(frozen=True, ser_json_bytes="base64", val_json_bytes="base64")

    parameters: tuple[Slot, ...]
    inputs: tuple[Slot, ...]
    results: tuple[Slot, ...]
    """Written only where the table gives an address."""
    libraries: dict[str, tuple[str, bytes, bytes]]
    """The symbol, object code and bitcode of "density", nutpie's "keep" and the "chain" of hmc."""

    @cached_property
    def addresses(self) -> dict[str, int]:
        """Load the code into this process, the way Numba loads its own cache."""
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.registry import cpu_target
        from numba.core.runtime import rtsys

        with global_compiler_lock:
            context = cpu_target.target_context
            rtsys.initialize(context)
            return {
                name: context.codegen()
                .unserialize_library((symbol, "object", (code, bitcode)))
                .get_pointer_to_function(symbol)
                for name, (symbol, code, bitcode) in self.libraries.items()
            }


class Density:
    """Machine code bound to a problem. It owns the arrays that its table points to."""

    def __init__(self, code: MachineCode, problem: Problem) -> None:
        self.code, self.problem = code, problem
        lengths = {name: len(labels) for name, labels in problem.coords.items()}
        self._shapes = {
            slot.name: tuple(lengths[dim] for dim in slot.dims)
            for slot in (*code.parameters, *code.results)
        }
        values: dict[str, Any] = {**lengths, **problem.data}
        self._inputs = {
            slot.name: np.zeros([lengths[dim] for dim in slot.dims])
            if slot.name == NOISE
            else np.array(values[slot.name], slot.dtype, order="C")
            for slot in code.inputs
        }
        self.size = 0
        rows = []
        for slot in code.parameters:
            rows.append((8 * self.size, *self._shapes[slot.name]))
            self.size += prod(self._shapes[slot.name])
        for slot in code.inputs:
            array = self._inputs[slot.name]
            if array.ndim != slot.ndim:
                raise ValueError(f"{slot.name} was compiled with {slot.ndim} dimensions.")
            rows.append((array.ctypes.data, *array.shape))
        rows += [(0, *self._shapes[slot.name]) for slot in code.results]
        width = max(map(len, rows))
        self.table = np.array([row + (0,) * (width - len(row)) for row in rows], np.int64)
        self._function = _DENSITY(code.addresses["density"])

    def __call__(self, position: Array) -> tuple[float, Array]:
        """The log density and its gradient at an unconstrained position."""
        position = np.array(position, float).reshape(self.size)
        gradient, value = np.full(self.size, np.nan), np.full((), np.nan)
        arrays = (position, gradient, value, self.table)
        self._function(self.size, *(array.ctypes.data for array in arrays))
        return float(value), gradient

    @property
    def start_widths(self) -> Array:
        """The half-width of the starting points along each axis of the position."""
        names = [slot.name for slot in self.code.parameters]
        sizes = [prod(self._shapes[name]) for name in names]
        return np.repeat([float(self.problem.start[name][1]) for name in names], sizes)

    def start(self, seed: int) -> Array:
        """A point for a chain to start from."""
        rng = np.random.default_rng(seed)
        points = []
        for slot in self.code.parameters:
            centre, half_width = self.problem.start[slot.name]
            points.append(centre + rng.uniform(-half_width, half_width, self._shapes[slot.name]))
        return np.concatenate([np.ravel(point) for point in points])

    def results(self, positions: Array, rng: np.random.Generator) -> dict[str, Array]:
        """The model's variables at positions given by chain and draw, with fresh noise at each."""
        flat = np.ascontiguousarray(positions, float).reshape(-1, self.size)
        count, slots = len(flat), (*self.code.parameters, *self.code.inputs, *self.code.results)
        results = {s.name: np.empty((count, *self._shapes[s.name])) for s in self.code.results}
        by_draw = dict(results)
        if NOISE in self._inputs:
            by_draw[NOISE] = rng.standard_normal((count, *self._inputs[NOISE].shape))
        tables = np.tile(self.table, (count, 1, 1))
        for row in range(len(self.code.parameters), len(slots)):
            if (array := by_draw.get(slots[row].name)) is not None:
                tables[:, row, 0] = _row_addresses(array)

        gradient, value = np.empty(self.size), np.empty(())
        unused = gradient.ctypes.data, value.ctypes.data
        addresses = np.column_stack([_row_addresses(flat), _row_addresses(tables)])
        for position, table in addresses.tolist():
            if self._function(self.size, position, *unused, table):
                raise RuntimeError("The model cannot be evaluated at one of its own draws.")
        return {
            name: array.reshape(*positions.shape[:-1], *array.shape[1:])
            for name, array in results.items()
        }


def _row_addresses(array: Array | Integers) -> Integers:
    return array.ctypes.data + array.strides[0] * np.arange(len(array))
