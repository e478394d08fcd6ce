"""What both samplers are asked for, and the chains that they return."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from runoff.models.bayes.sampler.native import Density
from runoff.models.core.arrays import Array, Matrix

CHAINS = 4
STATISTICS = ("diverging", "energy", "logp", "n_steps", "step_size")
"""What a sampler records of each draw."""


@dataclass(frozen=True)
class Effort:
    """How hard the sampler works. The counts are for each chain."""

    tune: int
    draws: int
    target_accept: float

    def with_more_care(self) -> "Effort":
        """Twice the draws, in shorter steps."""
        return Effort(2 * self.tune, 2 * self.draws, 1 - (1 - self.target_accept) / 4)


@dataclass(frozen=True)
class Chains:
    """Arrays by chain and draw."""

    variables: Mapping[str, Array]
    statistics: Mapping[str, Array]

    @property
    def parameters(self) -> dict[str, Array]:
        """The variables but those named with a leading underscore, which only serve to predict."""
        return {name: v for name, v in self.variables.items() if not name.startswith("_")}

    def pooled(self) -> dict[str, Array]:
        """The variables by draw alone, chain after chain."""
        return {
            name: values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
            for name, values in self.variables.items()
        }


type Sampler = Callable[[Density, Effort, np.random.Generator], Chains]


def trace(chains: Chains, density: Density, ultimate: Matrix, origins: tuple[str, ...]) -> Any:
    """The draws as the DataTree that ArviZ reads."""
    from xarray import Dataset, DataTree

    by, shape = ("chain", "draw"), chains.statistics["diverging"].shape
    index = {name: np.arange(length) for name, length in zip(by, shape, strict=True)}
    dims = {slot.name: slot.dims for slot in density.code.results if slot.name in chains.parameters}
    labels = {
        dim: list(density.problem.coords[dim])
        for variable_dims in dims.values()
        for dim in variable_dims
    }
    posterior = {name: (by + dims[name], values) for name, values in chains.parameters.items()}
    groups = {
        "posterior": Dataset(posterior, {**index, **labels}),
        "sample_stats": Dataset({name: (by, v) for name, v in chains.statistics.items()}, index),
        "predictions": Dataset(
            {"ultimate": ((*by, "origin"), ultimate.reshape(*shape, -1))},
            {**index, "origin": list(origins)},
        ),
    }
    return DataTree.from_dict(groups)


def cores() -> int:
    """`RUNOFF_SAMPLER_CORES=1` keeps a fit to one core, for a batch that runs many at once."""
    chosen = os.environ.get("RUNOFF_SAMPLER_CORES", "").strip()
    if chosen and not (chosen.isdecimal() and int(chosen) > 0):
        raise ValueError(f'RUNOFF_SAMPLER_CORES is "{chosen}". Set it to 1 or more, or unset it.')
    return min(int(chosen) if chosen else os.cpu_count() or 1, CHAINS)
