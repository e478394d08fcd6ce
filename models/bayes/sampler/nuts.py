"""The no-U-turn sampler: nutpie, run on a compiled density."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from runoff.models.bayes.sampler.chains import CHAINS, STATISTICS, Chains, Effort, cores
from runoff.models.bayes.sampler.native import Density
from runoff.models.core.arrays import Array
from runoff.models.core.errors import Refusal


def sample(density: Density, effort: Effort, rng: np.random.Generator) -> Chains:
    """Draw from the density. Each chain has a stream of its own, so the cores change nothing."""
    import nutpie
    from arro3.core import list_flatten

    sampler = nutpie.sample(
        _for_nutpie(density),
        chains=CHAINS,
        cores=cores(),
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

    flat = np.stack([list_flatten(batch.column("position")).to_numpy() for batch in draws])
    positions = flat.reshape(CHAINS, -1, density.size)[:, effort.tune :]
    return Chains(
        density.results(positions, rng), {name: kept(statistics, name) for name in STATISTICS}
    )


def _for_nutpie(density: Density) -> Any:
    """What `nutpie.compile_pymc_model` would return, for a model of the one variable `position`."""
    from nutpie.compile_pymc import CompiledPyMCModel

    logp, keep = (SimpleNamespace(address=density.code.addresses[n]) for n in ("density", "keep"))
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
