"""Link ratios and increments that are excluded from estimation. They stay in the latest amounts."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from runoff.models.core.arrays import Mask
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import Options, Span, no_effect
from runoff.models.core.periods import parse_span
from runoff.models.core.triangle import Measure, Triangle, cell_ends

type Reasons = NDArray[np.object_]
"""A text for each cell, which is empty where there is nothing to say."""

EXCLUDED = "excluded: "
"""Starts the stored reason of a ratio that a judgement excludes. Old runs hold it too."""


class Exclusion(Options):
    """Names the link ratios (or incremental amounts) that meet all the conditions given."""

    origin: Span | None = None
    """The origin period, or a range of them, such as "2021" or "2019..2021"."""
    age: int | None = Field(default=None, ge=1)
    """The age in months from which the link ratio starts."""
    diagonal: Span | None = None
    """The date, or the calendar periods, in which the link ratio ends."""
    measure: Measure | None = None
    """The measure that the exclusion applies to. By default it applies to both."""
    reason: str = "no reason given"
    """Why they are excluded. It is stored with the link ratios."""

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.origin is None and self.diagonal is None:
            raise ValueError("An exclusion needs an origin or a diagonal.")
        return self

    def __str__(self) -> str:
        named = self.model_dump(exclude={"reason"}, exclude_none=True)
        return ", ".join(f"{key} {value}" for key, value in named.items())

    def cells(self, triangle: Triangle) -> Mask:
        """The cells, by origin and age, in which the excluded link ratios end."""
        if not self.matches(triangle):
            triangle = triangle.short_periods or triangle
            raise Unmatched(
                f"The exclusion of {self} matches no observed link ratio. The origins run from "
                f"{triangle.origins[0]} to {triangle.origins[-1]}, and the ages from "
                f"{triangle.ages[0]} to {triangle.ages[-1]} months in steps of {triangle.step}."
            )
        return _match(self, triangle)[0].copy()

    def matches(self, triangle: Triangle) -> bool:
        """Whether the exclusion names at least one observed link ratio."""
        return _match(self, triangle)[1]

    def _named(self, triangle: Triangle) -> Mask:
        cells = ~triangle.future
        if short := triangle.short_periods:  # A year's cell is named if any of its parts is.
            origin, age = np.nonzero(self._named(short))
            starts = short.starts[origin]
            ends = (starts + short.ages[age])[:, None, None]
            is_in_cell = (cell_ends(triangle) - ends) // triangle.step == 0
            is_in_cell &= triangle.holding(starts)[..., None]
            return np.asarray(cells & is_in_cell.any(axis=0))
        if self.origin is not None:
            cells &= triangle.within(self.origin)[:, None]
        if self.age is not None:
            cells &= np.append(0, triangle.ages[:-1]) == self.age
        if self.diagonal is not None:
            span = parse_span(self.diagonal, triangle.year_end)
            ends = cell_ends(triangle)
            cells &= (span.start < ends) & (ends <= span.stop)
        return cells


@lru_cache(maxsize=512)
def _match(rule: Exclusion, triangle: Triangle) -> tuple[Mask, bool]:
    """The cells that it names, and whether any is observed. One fit asks this many times."""
    cells = rule._named(triangle)
    measures = [m for m in triangle.measures if rule.measure in (None, m)]
    return cells, any((cells & ~np.isnan(triangle.increments(m)))[:, 1:].any() for m in measures)


class Excluding(Options):
    """The option `exclude`, for the models that have it."""

    exclude: tuple[Exclusion, ...] = ()
    """Link ratios or incremental amounts to leave out of the estimates: a list of tables, each with
    an origin or a diagonal. They stay in the latest amounts.
    """

    def excluded(self, triangle: Triangle, measure: Measure | None) -> Reasons:
        """Why the increment into each cell is excluded, or "". Claim counts have measure None."""
        reasons = np.full(triangle.future.shape, "", object)
        if triangle.moved_months:
            # An interim diagonal is used only at the ages that no year end has reached.
            ends = cell_ends(triangle)
            has_year_end = (ends < triangle.valuation).any(axis=0)
            reasons[(ends == triangle.valuation) & has_year_end] = "it spans only part of a year"
        for exclusion in reversed(self.exclusions_of(measure)):
            reasons[exclusion.cells(triangle)] = f"{EXCLUDED}{exclusion.reason}"
        return reasons

    def named_cells(self, triangle: Triangle, measure: Measure) -> Mask:
        """The cells that the exclusions name. `excluded` also has those of an interim diagonal."""
        cells = np.zeros_like(triangle.future)
        for exclusion in self.exclusions_of(measure):
            cells |= exclusion.cells(triangle)
        return cells

    def exclusions_of(self, measure: Measure | None) -> list[Exclusion]:
        return [rule for rule in self.exclude if rule.measure in (None, measure)]

    def obeys(self, rule: Exclusion, fitted: Measure) -> bool:
        """Whether a close gives a line's exclusion to this model, as fitted to that measure."""
        return rule.measure in (None, fitted)

    def measures_read(self, fitted: Measure) -> tuple[Measure, ...]:
        """The measures whose exclusions apply when the measure `fitted` is fitted."""
        return (fitted,)

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        for rule in self.exclude:
            if rule.measure not in (None, *self.measures_read(forecast.measure)):
                yield no_effect(f"exclude ({rule})", f"the model is fitted to {forecast.measure}")
