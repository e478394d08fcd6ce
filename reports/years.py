"""A line's triangle by accident year, whatever the length of its own periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix
from runoff.models.core.periods import Calendar
from runoff.models.core.triangle import Triangle


@dataclass(frozen=True, eq=False)
class AccidentYears:
    """A triangle's origins, grouped into accident years.

    A time is a month number as in `runoff.models.core.periods`, and stands for the start of that
    month. So a valuation date is the number of the month after it.
    """

    triangle: Triangle

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(12, self.triangle.year_end)

    @cached_property
    def of_origin(self) -> Integers:
        """The accident year of each origin."""
        return (self.triangle.starts - self.calendar.offset) // 12

    @cached_property
    def numbers(self) -> list[int]:
        return sorted(set(self.of_origin.tolist()))

    @property
    def labels(self) -> list[str]:
        return [self.calendar.label(year) for year in self.numbers]

    @property
    def current(self) -> int:
        """The year in which the valuation date lies."""
        return (self.triangle.valuation - 1 - self.calendar.offset) // 12

    def latest(self, most: int) -> Mask:
        """Mark the `most` years up to the last with any amount, since a line may be in run-off."""
        triangle, numbers = self.triangle, np.array(self.numbers)
        cells = np.hstack([triangle.amounts(measure) for measure in triangle.measures])
        used = self.of_origin[np.nan_to_num(cells).any(axis=1)]
        last = used.max() if len(used) else numbers[-1]
        return np.asarray((numbers > last - most) & (numbers <= last))

    def at_ages(self, cells: Matrix, ages: Sequence[int], to_date: bool = False) -> Matrix:
        """Sum cumulative amounts by accident year and age, NaN where any origin's is unknown.

        Ages are months from the start of the accident year. With `to_date`, an age that falls
        within a year after the valuation date is taken at the valuation date.
        """
        triangle = self.triangle
        months = self.calendar.start(0) + 12 * self.of_origin[:, None] + np.array(ages)
        if to_date:
            months = np.where(
                months < triangle.valuation + 12, np.minimum(months, triangle.valuation), months
            )
        age = months - triangle.starts[:, None]
        column = np.minimum(np.searchsorted(triangle.ages, age), len(triangle.ages) - 1)
        amounts = np.where(
            triangle.ages[column] == age, np.take_along_axis(cells, column, 1), np.nan
        )
        amounts = np.where(months > triangle.valuation, np.nan, np.where(age > 0, amounts, 0.0))
        return np.array([amounts[self.of_origin == year].sum(axis=0) for year in self.numbers])

    def ages(self, step: int) -> list[int]:
        """Ages `step` months apart, counted back from the oldest year's age at valuation."""
        oldest = self.triangle.valuation - self.calendar.start(self.numbers[0])
        return list(range((oldest - 1) % step + 1, oldest + 1, step))
