"""The number of unreported claims (Neuhaus, chapter 4)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from runoff.models.arrays import Matrix, Vector, ratio
from runoff.models.credibility import credibility, de_vylder
from runoff.models.cube import Cube
from runoff.models.model import listing
from runoff.models.neuhaus.pattern import Pattern, extrapolate, with_tail
from runoff.models.patterns import developed, thin_volume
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
    share = developed(cube.counts(), thin_volume(reported))[::-1]
    if reported.sum() * share[~active].sum() < _MISSED_CLAIMS * share[active].sum():
        return np.ones(cube.periods), "Exposure is taken as level."
    last = cube.origins[cube.accident.max()]
    return active.astype(float), f"Exposure is taken as level up to {last}, and as nil since."


def reporting_pattern(cube: Cube, exposure: Vector, method: Method, tail: bool) -> Pattern:
    """Pi, from the chain ladder (4.17) or from the frequency of each delay (4.7)."""
    counts, least = cube.counts(), thin_volume(cube.by_origin(cube.claims))
    shares = developed(counts, least)
    if method == "bornhuetter-ferguson":
        new = np.diff(counts, prepend=0.0)
        exposed = np.maximum(exposure @ ~np.isnan(new), thin_volume(exposure))
        theta = np.nansum(new, axis=0) / exposed
        shares = theta.cumsum() / theta.sum()
    size, decay = extrapolate(counts, cube.calendar.months, least)
    return with_tail(shares, size if tail else 0.0, decay)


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
