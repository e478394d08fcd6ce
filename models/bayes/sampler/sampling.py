"""Runs nutpie on a compiled density, and judges the chains by ArviZ's diagnostics."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from runoff.models.bayes.sampler.native import Density
from runoff.models.core.arrays import Array, Matrix
from runoff.models.core.errors import Refusal

CHAINS = 4
MOST_R_HAT = 1.01
LEAST_ESS = 100 * CHAINS
"""With `MOST_R_HAT`, the limits that Vehtari and others (2021) recommend."""

_STATISTICS = ("diverging", "energy", "logp", "n_steps", "step_size")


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


def sample(density: Density, effort: Effort, rng: np.random.Generator) -> Chains:
    """Draw from the density. Each chain has a stream of its own, so the cores change nothing."""
    import nutpie

    sampler = nutpie.sample(
        _for_nutpie(density),
        chains=CHAINS,
        cores=_cores(),
        tune=effort.tune,
        draws=effort.draws,
        target_accept=effort.target_accept,
        seed=int(rng.integers(2**63)),
        progress_bar=False,
        return_raw_trace=True,
        # When it blocks, nutpie answers Ctrl-C with the draws so far, as if they were a result.
        blocking=False,
    )
    try:
        draws, statistics = sampler.wait().get_arrow_trace()
    except RuntimeError as error:
        cause = str(error).splitlines()[0]
        raise Refusal(f"The sampler failed on these data ({cause}). Use mack.") from error
    except KeyboardInterrupt:
        sampler.cancel()
        raise

    def kept(batches: list[Any], name: str) -> Array:
        return np.stack([batch.column(name).to_numpy()[effort.tune :] for batch in batches])

    from arro3.core import list_flatten

    flat = np.stack([list_flatten(batch.column("position")).to_numpy() for batch in draws])
    positions = flat.reshape(CHAINS, -1, density.size)[:, effort.tune :]
    return Chains(
        density.results(positions, rng), {name: kept(statistics, name) for name in _STATISTICS}
    )


def diagnose(chains: Chains, total: Array) -> dict[str, float]:
    """The worst R-hat and bulk effective size of any parameter, and that of the total's draws."""
    from arviz_stats.base import array_stats

    shape = chains.statistics["diverging"].shape
    total = total.reshape(shape)
    columns = np.concatenate([v.reshape(*shape, -1) for v in chains.parameters.values()], axis=2)
    free = np.moveaxis(columns[..., np.ptp(columns, axis=(0, 1)) > 0], 2, 0)
    if len(free) == 0:
        raise Refusal("The sampler could not move on these data. Use mack.")
    return {
        "r_hat": float(np.max(array_stats.rhat(free))),
        "ess": float(np.min(array_stats.ess(free))),
        "ess_total": float(array_stats.ess(total)) if np.ptp(total) > 0 else float(total.size),
        "divergences": float(chains.statistics["diverging"].sum()),
    }


def convergence_problems(diagnostics: Mapping[str, float]) -> list[str]:
    """The signs that the chains have not converged."""
    r_hat, divergences = diagnostics["r_hat"], diagnostics["divergences"]
    ess = np.minimum(diagnostics["ess"], diagnostics["ess_total"])
    passed = {
        f"R-hat is {r_hat:.3f} (at most {MOST_R_HAT} is sound)": r_hat <= MOST_R_HAT,
        f"there are {ess:.0f} effective draws ({LEAST_ESS} are needed)": ess >= LEAST_ESS,
        f"{divergences:.0f} of the draws diverged": divergences == 0,
    }
    return [problem for problem, sound in passed.items() if not sound]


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


def _cores() -> int:
    """`RUNOFF_SAMPLER_CORES=1` keeps a fit to one core, for a batch that runs many at once."""
    chosen = os.environ.get("RUNOFF_SAMPLER_CORES", "").strip()
    if chosen and not (chosen.isdecimal() and int(chosen) > 0):
        raise ValueError(f'RUNOFF_SAMPLER_CORES is "{chosen}". Set it to 1 or more, or unset it.')
    return min(int(chosen) if chosen else os.cpu_count() or 1, CHAINS)


def _for_nutpie(density: Density) -> Any:
    """What `nutpie.compile_pymc_model` would return, for a model of the one variable `position`."""
    from nutpie.compile_pymc import CompiledPyMCModel

    logp, keep = (SimpleNamespace(address=address) for address in density.code.addresses)
    return CompiledPyMCModel(
        compiled_logp_func=logp,
        compiled_expand_func=keep,
        initial_point_func=density.start,
        user_data=density.table,
        n_expanded=density.size,
        shape_info=(["position"], [slice(0, density.size)], [(density.size,)]),
        dims={},
        shared_data={},
        shared_var_keys={},
        # nutpie holds on to this object while it samples, and so to the arrays behind the table.
        logp_func=density,
        expand_func=None,
        _n_dim=density.size,
        _shapes={"position": (density.size,)},
        _coords={},
    )
