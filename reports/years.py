"""A line's triangle by accident year, whatever the length of its own periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix
from runoff.models.core.periods import Calendar
from runoff.models.core.triangle import Triangle


@dataclass(frozen=True, eq=False)
class Years:
    """Times are months as `runoff.models.core.periods` counts them, each the first after a date."""

    triangle: Triangle

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(12, self.triangle.year_end)

    @cached_property
    def of_origin(self) -> Integers:
        return (self.triangle.starts - self.calendar.offset) // 12

    @cached_property
    def numbers(self) -> list[int]:
        return sorted(set(self.of_origin.tolist()))

    @property
    def labels(self) -> list[str]:
        return [self.calendar.label(year) for year in self.numbers]

    @property
    def current(self) -> int:
        return (self.triangle.valuation - 1 - self.calendar.offset) // 12

    def latest(self, most: int) -> Mask:
        """So many years, up to the last that has any amount, since a line may be in run-off."""
        own, numbers = self.triangle, np.array(self.numbers)
        cells = np.hstack([own.amounts(measure) for measure in own.measures])
        used = self.of_origin[np.nan_to_num(cells).any(axis=1)]
        last = used.max() if len(used) else numbers[-1]
        return np.asarray((numbers > last - most) & (numbers <= last))

    def at_ages(self, cells: Matrix, ages: Sequence[int], to_date: bool = False) -> Matrix:
        """The positions by year and age, NaN where one of a year's origins is unknown.

        With `to_date`, an age that is still running is taken at the valuation date.
        """
        own = self.triangle
        months = self.calendar.start(0) + 12 * self.of_origin[:, None] + np.array(ages)
        if to_date:
            months = np.where(
                months < own.valuation + 12, np.minimum(months, own.valuation), months
            )
        age = months - own.starts[:, None]
        column = np.minimum(np.searchsorted(own.ages, age), len(own.ages) - 1)
        found = np.where(own.ages[column] == age, np.take_along_axis(cells, column, 1), np.nan)
        found = np.where(months > own.valuation, np.nan, np.where(age > 0, found, 0.0))
        return np.array([found[self.of_origin == year].sum(axis=0) for year in self.numbers])

    def ages(self, step: int) -> list[int]:
        """Those that lie a number of steps before the valuation date, so the latest is one."""
        oldest = self.triangle.valuation - self.calendar.start(self.numbers[0])
        return list(range((oldest - 1) % step + 1, oldest + 1, step))
