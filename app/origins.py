"""The rows of a screen: a line's origins, singly or in groups such as years."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.core.arrays import Mask, Vector
from runoff.models.core.periods import span_between
from runoff.models.core.triangle import Triangle, span_of
from runoff.reports.years import AccidentYears


@dataclass(frozen=True, eq=False)
class OriginRows:
    triangle: Triangle
    labels: list[str]
    members: Mask
    """Whether each of the triangle's origins (columns) is in each row."""

    @classmethod
    def each(cls, triangle: Triangle) -> Self:
        return cls(triangle, list(triangle.origins), np.eye(len(triangle.origins), dtype=bool))

    @classmethod
    def by_year(cls, triangle: Triangle) -> Self:
        years = AccidentYears(triangle)
        return cls(triangle, years.labels, np.array(years.numbers)[:, None] == years.of_origin)

    @classmethod
    def as_in(cls, fitted: Triangle, triangle: Triangle) -> Self:
        """The origins of the triangle that a model fits, after a row for any that it leaves out."""
        members, labels = fitted.holding(triangle.starts).T, list(fitted.origins)
        if fitted.short_periods:
            labels = [span_between(int(it), int(it) + 12, fitted.year_end) for it in fitted.starts]
        if not (earlier := ~members.any(axis=0)).any():
            return cls(triangle, labels, members)
        return cls(triangle, ["Earlier", *labels], np.vstack([earlier, members]))

    def span(self, row: int) -> str:
        return span_of(self.triangle, self.members[row])

    def sums(self, amounts: Vector | None) -> Vector:
        """By row, and then the total. A sum is NaN if one of its parts is unknown."""
        if amounts is None:
            return np.full(len(self.labels) + 1, np.nan)
        return np.append(np.where(self.members, amounts, 0.0).sum(axis=1), amounts.sum())

    def since(self, now: Vector | None, then: Vector) -> tuple[Vector, Vector]:
        """`sums` of `then` and of the change since, over the origins that there were then."""
        known = ~np.isnan(then)
        has_any = self.sums(known * 1.0) > 0
        earlier = self.sums(np.where(known, then, 0.0))
        change = self.sums(None if now is None else np.where(known, now - then, 0.0))
        return np.where(has_any, earlier, np.nan), np.where(has_any, change, np.nan)
