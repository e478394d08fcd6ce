"""Judges chains by the rank-normalised R-hat and bulk effective size of Vehtari and others (2021).

These are ArviZ's figures, for all parameters at once. ArviZ takes them one by one, which lasts as
long as the sampling of `csr`, and its import as long as ten fits.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from statistics import NormalDist

import numpy as np

from runoff.models.bayes.sampler.chains import CHAINS, Chains
from runoff.models.core.arrays import Array, Vector
from runoff.models.core.errors import Refusal

MOST_R_HAT = 1.01
LEAST_ESS = 100 * CHAINS
"""With `MOST_R_HAT`, the limits that the paper recommends."""
R_HAT_APART = 1.3
"""Above this, the chains' means lie about as far apart as the draws within a chain."""


def diagnose(chains: Chains, total: Vector) -> dict[str, float]:
    """The worst R-hat and bulk effective size of any parameter, and that of the total's draws."""
    shape = chains.statistics["diverging"].shape
    columns = np.concatenate([v.reshape(*shape, -1) for v in chains.parameters.values()], axis=2)
    parameters = np.ascontiguousarray(np.moveaxis(columns, 2, 0))
    free = _halves(parameters[np.ptp(parameters, axis=(1, 2)) > 0])
    if len(free) == 0:
        raise Refusal("The sampler could not move on these data. Use mack.")
    bulk = _normal_scores(free)
    tails = _normal_scores(abs(free - np.median(free, axis=(1, 2), keepdims=True)))
    of_total = _normal_scores(_halves(total.reshape(1, *shape)))
    return {
        "r_hat": float(np.fmax(_r_hat(bulk), _r_hat(tails)).max()),
        "ess": float(_effective_size(bulk).min()),
        "ess_total": float(_effective_size(of_total)[0] if np.ptp(total) > 0 else total.size),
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


def other_peaks(r_hats: Sequence[float]) -> list[str]:
    """A warning if chains agree after an earlier attempt's did not: they may have lost a peak."""
    if r_hats[-1] <= MOST_R_HAT and max(r_hats) > R_HAT_APART:
        return [
            f"The chains of an earlier attempt lay far apart (R-hat {max(r_hats):.2f}). The "
            "posterior may have a second peak that these draws miss, and the range would then be "
            "too narrow. Compare other seeds, and another model."
        ]
    return []


def _halves(draws: Array) -> Array:
    """Each chain cut in two. From here on, arrays are by parameter, chain and draw."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    """The normal quantile of each draw's rank in all chains. Equal draws share their mean rank."""
    scores = np.empty((len(draws), draws[0].size))
    by_rank = _scores_of_half_ranks(draws[0].size)
    for pooled, out in zip(draws.reshape(scores.shape), scores, strict=True):
        order = np.argsort(pooled)
        edges = np.flatnonzero(np.diff(pooled[order], prepend=-np.inf, append=np.inf))
        out[order] = np.repeat(by_rank[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


@cache
def _scores_of_half_ranks(count: int) -> Vector:
    """Blom's scores of the ranks 1, 1.5, 2, ..., count."""
    shares = (np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)
    return np.array(list(map(NormalDist().inv_cdf, shares.tolist())))


def _variances(draws: Array) -> tuple[Vector, Vector]:
    """W, the variance within the chains, and var+, which adds that between them."""
    length, within = draws.shape[2], draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: Array) -> Vector:
    within, overall = _variances(draws)
    return np.asarray(np.sqrt(overall / within))


def _effective_size(draws: Array) -> Vector:
    """The number of draws over 1 + 2 (rho[1] + rho[2] + ...), by Geyer's initial monotone sequence.

    The autocorrelations rho are added in pairs, while the pairs are positive.
    """
    length, count = draws.shape[2], draws[0].size
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1)) / length
    within, overall = _variances(draws)
    rho = 1 - (within[:, None] - autocovariance[:, : (length - 1) // 2 * 2]) / overall[:, None]
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    is_added = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    added = np.sum(np.minimum.accumulate(pairs[:, :-1], axis=1) * is_added, axis=1)
    rows, end = np.arange(len(draws)), is_added.sum(axis=1)
    last = np.where(pairs[rows, end] < 0, np.maximum(rho[rows, 2 * end], 0), rho[rows, 2 * end])
    return np.asarray(count / np.maximum(2 * added + last - 1, 1 / np.log10(count)))
