"""The volume that claim frequency is measured against (Neuhaus 4.11)."""

import numpy as np

from runoff.models.base.model import listing
from runoff.models.core.arrays import Vector
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.development.patterns import developed, thin_volume

_MISSED_CLAIMS = 10
"""A book has ended if level exposure would have brought this many claims since its last one."""


def exposure(cube: Cube, choice: str | None) -> tuple[Vector, str]:
    """The volume p of each accident period, and a note on what it is."""
    reported, origins = cube.by_origin(cube.claims), np.array(cube.origins)
    if choice == "immediate-claims":
        immediate = cube.counts()[:, 0]
        if (lacking := ~(immediate > 0) & (reported > 0)).any():
            raise Refusal(
                f"No claim of {listing(origins[lacking].tolist())} was reported without delay, so "
                "such claims cannot stand for the exposure. Use longer periods or another volume."
            )
        return np.nan_to_num(
            immediate
        ), "Claim frequency is measured against the claims reported without delay."
    for name, volume in (("exposure", cube.exposure), ("premium", cube.premium)):
        if volume is None and choice == name:
            raise Refusal(
                f"The exposure file does not give the {name} of every period. Complete it, or "
                "choose another volume."
            )
        if volume is None or choice not in (None, name):
            continue
        if (lacking := (volume < 0) | ((volume == 0) & (reported > 0))).any():
            where = listing(origins[lacking].tolist())
            raise Refusal(f"The {name} must be above zero in {where}. Correct the exposure file.")
        return volume, f"Claim frequency is measured against {name}."
    active = np.arange(cube.periods) <= cube.accident.max()
    share = developed(cube.counts(), thin_volume(reported))[::-1]
    if reported.sum() * share[~active].sum() < _MISSED_CLAIMS * share[active].sum():
        return np.ones(cube.periods), "Exposure is taken as level."
    last = cube.origins[cube.accident.max()]
    return active.astype(float), f"Exposure is taken as level up to {last}, and as nil since."


def unexpired(cube: Cube, volume: Vector) -> Vector | None:
    """The unexpired risk in units of `volume`, by period of the next twelve months.

    It runs off as yearly policies do that were written evenly. None if it has no known unit.
    """
    unit = cube.premium if cube.exposure is None else cube.exposure
    if cube.unexpired is None or unit is None or unit.sum() <= 0:
        return None
    year = 12 // cube.calendar.months
    recent = np.flatnonzero(unit > 0)[-year:]
    shares = -np.diff(np.linspace(1, 0, year + 1) ** 2)
    return np.asarray(cube.unexpired * volume[recent].sum() / unit[recent].sum() * shares)
