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
    periods_in_one, count = months // calendar.months, len(cells)
    coarse, place_within = np.divmod(first_period + np.arange(count), periods_in_one)
    steps = np.arange(place_within[-1], count + place_within[0], periods_in_one)
    own_age = steps - place_within[:, None]
    by_short_origin = np.where(
        own_age < 0,
        0.0,
        np.take_along_axis(
            np.pad(cells, [(0, 0), (0, periods_in_one)], constant_values=np.nan),
            np.maximum(own_age, 0),
            axis=1,
        ),
    )
    origins = np.unique(coarse)
    label = replace(calendar, months=months).label
    total = np.array([by_short_origin[coarse == origin].sum(axis=0) for origin in origins])
    return [label(int(origin)) for origin in origins], (steps + 1) * calendar.months, total
