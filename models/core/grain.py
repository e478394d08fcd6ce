"""A triangle of short periods, shown by the calendar's longer ones."""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Integers, Matrix
from runoff.models.core.periods import Calendar


def coarsen(
    cells: Matrix, calendar: Calendar, first_period: int, months: int
) -> tuple[list[str], Integers, Matrix]:
    """The origins, ages and cumulative cells by periods of `months`.

    The ages count back from the valuation date, so the latest diagonal is always among them.
    """
    size, count = months // calendar.months, len(cells)
    coarse, inside = np.divmod(first_period + np.arange(count), size)
    steps = np.arange(inside[-1], count + inside[0], size)
    own = steps - inside[:, None]
    parts = np.where(
        own < 0,
        0.0,
        np.take_along_axis(
            np.pad(cells, [(0, 0), (0, size)], constant_values=np.nan), np.maximum(own, 0), axis=1
        ),
    )
    origins = np.unique(coarse)
    label = replace(calendar, months=months).label
    total = np.array([parts[coarse == origin].sum(axis=0) for origin in origins])
    return [label(int(origin)) for origin in origins], (steps + 1) * calendar.months, total
