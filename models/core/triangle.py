"""Cumulative amounts by origin and age."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from runoff.models.core.arrays import Array, Integers, Mask, Matrix, Vector
from runoff.models.core.earning import Earning
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.periods import day_before, parse_span, span_between

type Measure = Literal["paid", "incurred"]

COUNTS = ("reported_claims", "closed_claims")
"""The fields of a triangle that hold numbers of claims."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Triangle:
    """Cumulative paid and incurred amounts by origin and age, with premium and exposure.

    An amount is NaN where its cell is unknown or in the future; zero is an observation. Origins
    need not be adjacent, nor as long as a development period, nor as many as the ages. Months are
    numbered as 12 * year + month - 1. `runoff.read_triangle` makes a triangle from a file or a data
    frame.

    Attributes:
        origins: The label of each origin period, oldest first, such as "2021" or "2021Q3".
        starts: The number of each origin's first month.
        origin_months: The length of an origin period, in months.
        ages: The age of each column, in months from the origin's start. They are `step` apart.
        step: The length of a development period, in months.
        valuation: The number of the first month after the valuation date.
        paid: Cumulative payments by origin and age, or None.
        incurred: Cumulative payments plus case estimates by origin and age, or None.
        reported_claims: The cumulative number of reported claims by origin and age, or None.
        closed_claims: The number of those that are closed, with or without payment, or None.
        premium: The premium of each origin, or None.
        exposure: The exposure of each origin, or None.
        year_end: The month, from 1 to 12, with which the years in the origins' labels end.
        moved_months: How many months all cells but the latest were moved back by interpolation, to
            the ages of a latest diagonal that lies within a year. Usually 0.
        short_periods: The triangle that this one is added up from by the option `annual`, or None.
            Exclusions and prior loss ratios name the periods of that one.
        earning: How the cover is earned, if the origins are underwriting periods. None for
            accident periods.

    Examples:
        >>> import numpy as np
        >>> from runoff.models import Triangle
        >>> triangle = Triangle(
        ...     origins=("2023", "2024"), starts=12 * np.array([2023, 2024]), origin_months=12,
        ...     ages=np.array([12, 24]), step=12, valuation=12 * 2025,
        ...     paid=np.array([[100.0, 150.0], [120.0, np.nan]]),
        ... )
        >>> triangle.as_of
        datetime.date(2024, 12, 31)
        >>> triangle.latest("paid").tolist()
        [150.0, 120.0]
        >>> triangle.increments("paid").tolist()
        [[100.0, 50.0], [120.0, nan]]
    """

    origins: tuple[str, ...]
    starts: Integers
    origin_months: int
    ages: Integers
    step: int
    valuation: int
    paid: Matrix | None = None
    incurred: Matrix | None = None
    reported_claims: Matrix | None = None
    closed_claims: Matrix | None = None
    premium: Vector | None = None
    exposure: Vector | None = None
    year_end: int = 12
    moved_months: int = 0
    short_periods: "Triangle | None" = None
    earning: Earning | None = None

    @property
    def as_of(self) -> date:
        """The valuation date."""
        return day_before(self.valuation)

    @property
    def measures(self) -> tuple[Measure, ...]:
        """The measures that the triangle holds: "paid", "incurred" or both, in that order."""
        names: tuple[Measure, ...] = ("paid", "incurred")
        return tuple(name for name in names if getattr(self, name) is not None)

    @property
    def open_claims(self) -> Matrix | None:
        """The number of open claims by origin and age: reported less closed. None without both."""
        if self.reported_claims is None or self.closed_claims is None:
            return None
        return self.reported_claims - self.closed_claims

    @property
    def years(self) -> Vector:
        """Years from the oldest origin to each origin."""
        return np.asarray((self.starts - self.starts[0]) / 12)

    @property
    def elapsed(self) -> Vector:
        """The share of each origin's accidents that have occurred by the valuation date."""
        return self.earned_by(self.valuation - self.starts)

    @property
    def written(self) -> Vector:
        """The share of each origin that is written. Of an accident period, as much as `elapsed`."""
        months = np.minimum((self.valuation - self.starts) / self.origin_months, 1.0)
        return np.maximum(months, self.elapsed)

    def earned_by(self, ages: Integers) -> Vector:
        """The share of an origin's accidents that have occurred at these ages, in months."""
        if self.earning is None:
            return np.minimum(ages / self.origin_months, 1.0)
        length = (self.short_periods or self).origin_months
        of_parts = ages[:, None] - np.arange(0, self.origin_months, length)
        return np.asarray(self.earning.earned(of_parts, length).mean(axis=1))

    @property
    def future(self) -> Mask:
        """Whether each cell, by origin and age, ends after the valuation date."""
        return cell_ends(self) > self.valuation

    def triangle(self) -> Self:
        """The triangle itself, so that a model can call this on a cube or a triangle alike."""
        return self

    def within(self, span: str) -> Mask:
        """The origins that lie wholly inside a period or range, such as 2021 or 2019..2021Q2."""
        months = parse_span(span, self.year_end)
        return (self.starts >= months.start) & (self.starts + self.origin_months <= months.stop)

    def matching(self, span: str) -> Mask:
        """The origins `within` the span. Raises a `Refusal` if there is none, or it cuts a year."""
        if short := self.short_periods:
            named = short.matching(span) @ self.holding(short.starts)
            if (is_cut := named & ~self.within(span)).any():
                raise Refusal(f"{span} covers only a part of the {self.origins[is_cut.argmax()]}.")
        if not (origins := self.within(span)).any():
            raise Unmatched(
                f"{span} matches no origin: they run from {self.origins[0]} to {self.origins[-1]}."
            )
        return origins

    def holding(self, months: Integers) -> Mask:
        """Whether each of these months (rows) lies in each origin period (columns)."""
        return np.asarray((months[:, None] - self.starts) // self.origin_months == 0)

    def amounts(self, measure: Measure) -> Matrix:
        """The cumulative amounts by origin and age. Raises a `Refusal` if there are none."""
        amounts = self.paid if measure == "paid" else self.incurred
        if amounts is None:
            raise Refusal(f"There are no {measure} amounts. Supply them, or fit the other measure.")
        return amounts

    def observed(self, measure: Measure) -> Mask:
        """Whether each cell, by origin and age, has a known amount."""
        return ~np.isnan(self.amounts(measure))

    def increments(self, measure: Measure) -> Matrix:
        """The incremental amounts by origin and age: NaN unless both ends are observed."""
        return np.diff(self.amounts(measure), prepend=0.0)

    def latest_age(self, measure: Measure) -> Integers:
        """The column of each origin's last observed cell. Raises a `Refusal` if one has none."""
        if measure not in self._latest_ages:
            observed = self.observed(measure)
            if (is_empty := ~observed.any(axis=1)).any():
                origin = self.origins[is_empty.argmax()]
                raise Refusal(
                    f"Origin {origin} has no {measure} amount. Supply one, or leave it out."
                )
            self._latest_ages[measure] = len(self.ages) - 1 - observed[:, ::-1].argmax(axis=1)
        return self._latest_ages[measure].copy()

    @cached_property
    def _latest_ages(self) -> dict[Measure, Integers]:
        return {}

    def latest(self, measure: Measure) -> Vector:
        """Each origin's last observed cumulative amount: normally the latest diagonal."""
        return self.amounts(measure)[np.arange(len(self.origins)), self.latest_age(measure)]

    def ahead(self, measure: Measure) -> Mask:
        """The cells to predict: those after each origin's last observed one."""
        return np.arange(len(self.ages)) > self.latest_age(measure)[:, None]

    def by_period(self, increments: Array, measure: Measure) -> Array:
        """Turn increments by (..., origin, age) into those ahead by (..., origin, future period).

        Development that is due but was not observed falls in the first period.
        """
        months = cell_ends(self) - self.valuation
        period = np.maximum(-(-months // self.step), 1) - 1
        result = np.zeros((*increments.shape[:-1], period.max() + 1))
        ahead = self.ahead(measure)
        result[..., 0] = increments.sum(axis=-1, where=ahead & (period == 0))
        origin, age = np.nonzero(ahead & (period > 0))
        result[..., origin, period[origin, age]] = increments[..., origin, age]
        return result

    def part(self, first_origin: int, last_age: int) -> Self:
        """The triangle from the row `first_origin` on, up to the age of `last_age` months."""
        rows, columns = slice(first_origin, None), self.ages <= last_age
        return self._selected(rows, columns, np.ones_like(self.future))

    def at(self, valuation: int) -> Self:
        """The triangle as known before the month `valuation`, less empty origins and ages."""
        is_known = cell_ends(self) <= valuation
        earlier = self._selected(is_known.any(axis=1), is_known.any(axis=0), is_known)
        return replace(earlier, valuation=min(valuation, self.valuation))

    def _selected(self, rows: Mask | slice, columns: Mask, known: Mask) -> Self:
        return replace(
            self,
            origins=tuple(np.array(self.origins)[rows].tolist()),
            starts=self.starts[rows],
            ages=self.ages[columns],
            premium=None if self.premium is None else self.premium[rows],
            exposure=None if self.exposure is None else self.exposure[rows],
            **each_matrix(self, lambda cells: np.where(known, cells, np.nan)[rows][:, columns]),
        )


def cell_ends(triangle: Triangle) -> Integers:
    """The first month after each cell, by origin and age."""
    return triangle.starts[:, None] + triangle.ages


def known_in_a_year(triangle: Triangle) -> Mask:
    """The link ratios, by origin and step, that end by twelve months after the valuation date."""
    return cell_ends(triangle)[:, 1:] <= triangle.valuation + 12


def each_matrix(triangle: Triangle, change: Callable[[Matrix], Matrix]) -> dict[str, Any]:
    """The amounts and counts that a triangle holds, each changed alike, by the field's name."""
    matrices = {name: getattr(triangle, name) for name in ("paid", "incurred", *COUNTS)}
    return {name: change(cells) for name, cells in matrices.items() if cells is not None}


def span_of(triangle: Triangle, origins: Mask | list[int]) -> str:
    """The span from the first of these origins to the last, as `Triangle.within` reads it."""
    starts = triangle.starts[origins].tolist()
    return span_between(starts[0], starts[-1] + triangle.origin_months, triangle.year_end)
