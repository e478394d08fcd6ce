"""Movements that the actuary keeps out of a model's estimates. They stay in the positions."""

from collections.abc import Iterator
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
from runoff.models.core.triangle import Measure, Triangle

type Reasons = NDArray[np.object_]
"""A text for each cell, which is empty where there is nothing to say."""

EXCLUDED = "excluded: "
"""Starts the stored reason of a ratio that a judgement excludes. Old runs hold it too."""


class Exclusion(Options):
    """The movements that meet all the conditions given."""

    origin: Span | None = None
    age: int | None = Field(default=None, ge=1)
    """The age in months from which the movement starts."""
    diagonal: Span | None = None
    """The date or the periods in which the movement ends."""
    measure: Measure | None = None
    reason: str = "no reason given"

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.origin is None and self.diagonal is None:
            raise ValueError("An exclusion needs an origin or a diagonal.")
        return self

    def __str__(self) -> str:
        named = self.model_dump(exclude={"reason"}, exclude_none=True)
        return ", ".join(f"{key} {value}" for key, value in named.items())

    def cells(self, triangle: Triangle) -> Mask:
        """The cells, by origin and age, in which those movements end."""
        if not self.matches(triangle):
            raise Unmatched(
                f"The exclusion of {self} matches no observed ratio. The origins run from "
                f"{triangle.origins[0]} to {triangle.origins[-1]}, and the ages from "
                f"{triangle.ages[0]} to {triangle.ages[-1]} months in steps of {triangle.step}."
            )
        return self._named(triangle)

    def matches(self, triangle: Triangle) -> bool:
        """Whether one of those movements is an observed ratio."""
        cells = self._named(triangle)
        measures = [m for m in triangle.measures if self.measure in (None, m)]
        return any((cells & ~np.isnan(triangle.increments(m)))[:, 1:].any() for m in measures)

    def _named(self, triangle: Triangle) -> Mask:
        cells = ~triangle.future
        if self.origin is not None:
            cells &= triangle.within(self.origin)[:, None]
        if self.age is not None:
            cells &= np.append(0, triangle.ages[:-1]) == self.age
        if self.diagonal is not None:
            span = parse_span(self.diagonal, triangle.year_end)
            ends = triangle.starts[:, None] + triangle.ages
            cells &= (span.start < ends) & (ends <= span.stop)
        return cells


class Excluding(Options):
    """The option of a model that can leave movements out."""

    exclude: tuple[Exclusion, ...] = ()

    def excluded(self, triangle: Triangle, measure: Measure | None) -> Reasons:
        """Why the movement into each cell is left out. Claim counts have the measure None."""
        reasons = np.full(triangle.future.shape, "", object)
        if triangle.moved_months:  # It counts only at an age that no year end has reached.
            ends = triangle.starts[:, None] + triangle.ages
            has_year_end = (ends < triangle.valuation).any(axis=0)
            reasons[(ends == triangle.valuation) & has_year_end] = "it spans only part of a year"
        for exclusion in reversed(self.exclusions_of(measure)):
            reasons[exclusion.cells(triangle)] = f"{EXCLUDED}{exclusion.reason}"
        return reasons

    def exclusions_of(self, measure: Measure | None) -> list[Exclusion]:
        return [rule for rule in self.exclude if rule.measure in (None, measure)]

    def measures_read(self, fitted: Measure) -> tuple[Measure, ...]:
        """Those whose exclusions count in a fit of one measure."""
        return (fitted,)

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        for rule in self.exclude:
            if rule.measure not in (None, *self.measures_read(forecast.measure)):
                yield no_effect(f"exclude ({rule})", f"the model is fitted to {forecast.measure}")
