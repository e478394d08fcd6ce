"""The number of unreported claims (Neuhaus, chapter 4)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from runoff.models.arrays import Matrix, Vector, ratio
from runoff.models.credibility import credibility, de_vylder
from runoff.models.cube import Cube
from runoff.models.model import listing
from runoff.models.neuhaus.pattern import Pattern
from runoff.models.patterns import developed
from runoff.models.refusal import Refusal

type Method = Literal["buhlmann-straub", "bornhuetter-ferguson", "chain-ladder"]

_MISSED_CLAIMS = 10
"""A book has ended if level exposure would have brought this many claims since its last one."""


@dataclass(frozen=True, eq=False)
class Frequency:
    """The claim frequency of each accident period, and what is known about it."""

    theta: Vector
    """The credibility estimate (4.29)."""
    error: Vector
    """Its mean squared error Q (4.35)."""
    z: Vector
    tau: float
    lam: float


def exposure(cube: Cube) -> tuple[Vector, str]:
    """The volume p of each accident period (4.11), and a note on what it is."""
    reported = cube.by_origin(cube.claims)
    for name, volume in (("exposure", cube.exposure), ("premium", cube.premium)):
        if volume is None:
            continue
        lacking = (volume < 0) | ((volume == 0) & (reported > 0))
        if lacking.any():
            origins = listing(np.array(cube.origins)[lacking].tolist())
            raise Refusal(f"The {name} must be above zero in {origins}. Correct the exposure file.")
        return volume, f"Claim frequency is measured against {name}."
    active = np.arange(cube.periods) <= cube.accident.max()
    share = developed(cube.counts())[::-1]
    if reported.sum() * share[~active].sum() < _MISSED_CLAIMS * share[active].sum():
        return np.ones(cube.periods), "Exposure is taken as level."
    last = cube.origins[cube.accident.max()]
    return active.astype(float), f"Exposure is taken as level up to {last}, and as nil since."


def delay_shares(counts: Matrix, exposure: Vector, method: Method) -> Vector:
    """The share of claims reported by each delay, from cumulative counts (4.7, or else 4.17)."""
    if method != "bornhuetter-ferguson":
        return developed(counts)
    new = np.diff(counts, prepend=0.0)
    theta = ratio(np.nansum(new, axis=0), exposure @ ~np.isnan(new))
    return np.asarray(theta.cumsum() / theta.sum())


def frequency(reported: Vector, exposure: Vector, pi: Pattern, method: Method) -> Frequency:
    """Weigh each period's own claims against the mean: not at all, fully, or by credibility."""
    volume = exposure * pi.reached[len(exposure) - 1 :: -1]
    own = ratio(reported, volume)
    tau, lam = de_vylder(own, volume, within=lambda mean: mean)
    z = credibility(volume, lam, tau)
    if method == "bornhuetter-ferguson":
        tau, z = float(reported.sum() / volume.sum()), np.zeros_like(z)
    elif method == "chain-ladder":
        z = (volume > 0).astype(float)
    return Frequency(
        theta=z * own + (1 - z) * tau,
        error=z**2 * ratio(tau, volume) + (1 - z) ** 2 * lam,
        z=z,
        tau=tau,
        lam=lam,
    )


def unreported_mse(exposed: Matrix, frequency: Frequency, mean: Matrix, square: Matrix) -> Vector:
    """The mean squared error of each period's unreported cost (5.5).

    `exposed` is p times pi by origin and future period; `mean` and `square` are the moments of a
    claim reported then. With both at 1 this is the error of the number of claims (4.37).
    """
    estimation = (exposed * mean).sum(axis=1) ** 2 * frequency.error
    return np.asarray(estimation + frequency.tau * (exposed * square).sum(axis=1))
