"""The unexpired risk, as volume of the coming twelve months (Neuhaus 4.10)."""

import numpy as np

from runoff.models.core.arrays import Vector
from runoff.models.core.cube import Cube


def unexpired(cube: Cube, volume: Vector) -> Vector | None:
    """The unexpired risk in units of `volume`, by period of the next twelve months.

    It runs off as yearly policies do that were written evenly. None if it has no known unit.
    """
    unit = cube.premium if cube.exposure is None else cube.exposure
    if cube.unexpired is None or unit is None or unit.sum() <= 0:
        return None
    periods_a_year = cube.calendar.periods_a_year
    recent = np.flatnonzero(unit > 0)[-periods_a_year:]
    shares = -np.diff(np.linspace(1, 0, periods_a_year + 1) ** 2)
    return np.asarray(cube.unexpired * volume[recent].sum() / unit[recent].sum() * shares)
