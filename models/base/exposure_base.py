"""The volume p of each origin, for the models that pool origins (Neuhaus 4.11)."""

import numpy as np

from runoff.models.base.model import listing
from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure, Triangle


def volumes(triangle: Triangle, measure: Measure) -> tuple[Vector, str | None]:
    """Premium, or else exposure, with its name; or else a level volume, with None.

    An origin that has neither volume nor losses has the volume zero.
    """
    losses = np.nan_to_num(triangle.amounts(measure)).any(axis=1)
    faults = []
    for name, volume in (("premium", triangle.premium), ("exposure", triangle.exposure)):
        if volume is None:
            continue
        lacking = np.isnan(volume) | (losses & (volume <= 0))
        if not lacking.any() and (volume > 0).any():
            return np.maximum(volume, 0.0), name
        origins = np.array(triangle.origins)[lacking if lacking.any() else volume <= 0]
        faults.append(f"The {name} is missing or not above zero in {listing(origins.tolist())}.")
    if faults:
        raise Refusal(f"{' '.join(faults)} Correct it, or use mack, which needs none.")
    return np.ones(len(losses)), None
