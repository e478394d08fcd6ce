"""Premium or exposure as each origin's volume (Neuhaus 4.11). Three uses need three rules.

- `loss_ratio_volume` multiplies a prior loss ratio, so premium comes first. A gap is refused, as
  that origin's reserve would be wrong in proportion.
- `level_volume` only centres a level that the model estimates, so whichever covers more origins
  serves, and the median fills a gap.
- `frequency_volume` is what claims are counted against, so exposure comes first: premium also moves
  with prices.
"""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Mask, Vector
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.patterns import developed, low_volume_threshold


def loss_ratio_volume(triangle: Triangle, measure: Measure) -> tuple[Vector, str | None]:
    """Each origin's volume, and its name: "premium", else "exposure", else ones and None.

    An origin that has neither volume nor losses has the volume zero.
    """
    has_losses = np.nan_to_num(triangle.amounts(measure)).any(axis=1)
    problems = []
    for name, volume in (("premium", triangle.premium), ("exposure", triangle.exposure)):
        if volume is None:
            continue
        lacking = np.isnan(volume) | (has_losses & (volume <= 0))
        if not lacking.any() and (volume > 0).any():
            return np.maximum(volume, 0.0), name
        origins = np.array(triangle.origins)[lacking if lacking.any() else volume <= 0]
        problems.append(f"The {name} is missing or not above zero in {listing(origins.tolist())}.")
    if problems:
        raise Refusal(f"{' '.join(problems)} Correct it, or use mack, which needs none.")
    return np.ones(len(has_losses)), None


@dataclass(frozen=True)
class Volume:
    amounts: Vector
    """Each origin's volume. It is above zero, unless the origin shows no sign of business."""
    is_premium: bool
    notes: tuple[str, ...]


def level_volume(triangle: Triangle, fitted: Mask) -> Volume:
    """Premium; or exposure where that covers more of the fitted origins; or else equal volumes."""
    candidates = {
        name: np.where(np.isfinite(values) & (values > 0), values, 0.0)
        for name, values in (("premium", triangle.premium), ("exposure", triangle.exposure))
        if values is not None
    }
    signs = [values > 0 for values in candidates.values()]
    signs += [(triangle.amounts(measure) > 0).any(axis=1) for measure in triangle.measures]
    has_business = np.any(signs, axis=0)

    covered = {name: np.count_nonzero(values[fitted]) for name, values in candidates.items()}
    if not any(covered.values()):
        note = (
            "There is no usable premium or exposure, so the origins' volumes are taken as equal, "
            "at the level of the triangle's own amounts."
        )
        return Volume(has_business.astype(float), False, (note,))
    name = max(covered, key=covered.__getitem__)
    values, notes = candidates[name], []
    if name == "exposure":
        notes.append("Premium is missing or not above zero, so exposure is used for volume.")
    lacking = has_business & (values == 0)
    if lacking.any():
        names = listing(np.array(triangle.origins)[lacking].tolist())
        notes.append(f"There is no usable {name} for {names}: the others' median stands in.")
    filled = np.where(lacking, np.median(values[fitted & ~lacking]), values)
    return Volume(filled, name == "premium", tuple(notes))


_MISSED_CLAIMS = 10
"""A line has ended if level exposure would have brought this many claims since its last one."""


def frequency_volume(cube: Cube, choice: str | None) -> tuple[Vector, str]:
    """The volume p of each accident period, and a note on what it is."""
    reported, origins = cube.by_origin(cube.claims), np.array(cube.origins)
    if choice == "immediate-claims":
        immediate = cube.counts()[:, 0]
        if (lacking := ~(immediate > 0) & (reported > 0)).any():
            raise Refusal(
                f"No claim of {listing(origins[lacking].tolist())} was reported without delay, so "
                "such claims cannot stand for the exposure. Use longer periods or another volume."
            )
        note = "Claim frequency is measured against the claims reported without delay."
        return np.nan_to_num(immediate), note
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
    share = developed(cube.counts(), low_volume_threshold(reported))[::-1]
    if reported.sum() * share[~active].sum() < _MISSED_CLAIMS * share[active].sum():
        return np.ones(cube.periods), "Exposure is taken as level."
    last = cube.origins[cube.accident.max()]
    return active.astype(float), f"Exposure is taken as level up to {last}, and as nil since."
