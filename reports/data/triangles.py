"""One triangle of a line: any measure and grain, cumulative or incremental, by age or by date."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from runoff.models.core.arrays import Integers, Matrix, ratio
from runoff.models.core.periods import day_before
from runoff.models.core.triangle import Triangle, each_matrix
from runoff.reports.line_data import LineData
from runoff.reports.style import Kind
from runoff.reports.years import AccidentYears
from runoff.warehouse.claims.line_claims import RankedBy
from runoff.warehouse.errors import InputError
from runoff.warehouse.staging.read_cube import read_cube, read_line_as_stated
from runoff.warehouse.staging.summed_cube import summed_cube


class ShownMeasure(NamedTuple):
    title: str
    kind: Kind
    numerator: str
    denominator: str | None = None
    by: RankedBy = "incurred"
    """What ranks the claims that moved it."""
    note: str | None = None


_ON_PREMIUM = "The premium is what has been earned by the valuation date."
MEASURES = {
    "paid": ShownMeasure("Paid", "amount", "paid", by="paid"),
    "incurred": ShownMeasure("Incurred", "amount", "incurred"),
    "case_estimate": ShownMeasure("Case estimates", "amount", "case_estimate", by="case_estimate"),
    "reported": ShownMeasure("Reported claims", "count", "reported", by="reported"),
    "closed": ShownMeasure("Closed claims", "count", "closed", by="closed"),
    "open": ShownMeasure("Open claims", "count", "open", by="open"),
    "paid_share": ShownMeasure("Paid over incurred", "percent", "paid", "incurred", "paid"),
    "average_case": ShownMeasure(
        "Average case estimate",
        "amount",
        "case_estimate",
        "open",
        "case_estimate",
        "Case estimates over open claims.",
    ),
    "average_paid": ShownMeasure(
        "Average paid per closed claim",
        "amount",
        "paid",
        "closed",
        "paid",
        "All payments, also those on open claims, over the claims closed with or without payment.",
    ),
    "closed_share": ShownMeasure("Closed over reported", "percent", "closed", "reported", "closed"),
    "paid_loss_ratio": ShownMeasure(
        "Paid loss ratio", "percent", "paid", "premium", "paid", _ON_PREMIUM
    ),
    "incurred_loss_ratio": ShownMeasure(
        "Incurred loss ratio", "percent", "incurred", "premium", note=_ON_PREMIUM
    ),
}
_NEEDS = {
    "paid": "paid amounts",
    "incurred": "case estimates or incurred amounts",
    "case_estimate": "both paid and incurred amounts",
    "reported": "claim records",
    "closed": "single claims with a status or case estimates",
    "open": "single claims with a status or case estimates",
    "premium": "premium, in the exposure file or beside the triangle",
}
_LENGTHS = {1: "month", 3: "quarter", 4: "four months", 6: "half-year", 12: "year"}


class Grain(NamedTuple):
    origin_months: int
    step: int

    @property
    def key(self) -> str:
        return f"{self.origin_months}x{self.step}"

    @property
    def title(self) -> str:
        origin, step = (_LENGTHS.get(months, f"{months} months") for months in self)
        return f"{origin.capitalize()} by {step}"


@dataclass(frozen=True, eq=False)
class TriangleView:
    """Cells by origin and column, NaN where they are unknown, undefined or in the future."""

    origins: tuple[str, ...]
    columns: Integers
    """The ages in months or, by date, the numbers of the months after the valuation dates."""
    cells: Matrix
    months: Integers
    """For each cell, the number of the month after its valuation date, or 0 if there is no cell."""
    shades: Matrix
    """From -1 to 1: how far a cell lies below or above the others of its age."""
    total: Matrix | None
    """By date, the sum of the origins, where the measure adds up."""
    step: int

    @property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.cells[self.months > 0]).any())

    def period(self, row: int, column: int) -> str | None:
        """The span of a cell's last step. There is none before the origin, or in the future."""
        if not (month := int(self.months[row, column])):
            return None
        return f"{day_before(month - self.step + 1):%Y-%m}..{day_before(month):%Y-%m}"


@dataclass(frozen=True, eq=False)
class Triangles:
    """The triangles of a line, a segment or a sum of segments, with amounts as they are stored."""

    triangle: Triangle

    @classmethod
    def of(cls, line: LineData) -> Self:
        """A sum has all its segments, also those without a result."""
        members = {member.name: member for member in line.members or [line]}
        if not all(len(it.table("cube")) or len(it.table("triangles")) for it in members.values()):
            raise InputError(f"The run has no amounts of {line.name}. {' '.join(line.errors[:1])}")
        calendar = line.run.calendar
        if not line.members:
            data = read_line_as_stated(line.table, line.name, calendar)
            return cls(data.triangle())
        segments = {name: line.portfolio.segments[name] for name in members}
        summed = summed_cube(lambda table, name: members[name].table(table), segments, calendar)
        # The amounts and layers of the same claims have the same states, so one stands for all.
        once = {segment.sort: name for name, segment in segments.items()}.values()

        def rows(table: str) -> pa.Table:
            return pa.concat_tables([members[name].table(table) for name in once])

        closed = read_cube(rows, tuple(once), calendar).triangle().closed_claims
        return cls(replace(summed.triangle(), closed_claims=closed))

    @cached_property
    def grains(self) -> list[Grain]:
        """The data's own first, and years last."""
        finest = Grain(self.triangle.origin_months, self.triangle.step)
        if 12 % finest.origin_months or 12 % finest.step:
            return [finest]
        by_year = [Grain(12, finest.step)] if finest.origin_months % finest.step == 0 else []
        return list(dict.fromkeys([finest, *by_year, *(Grain(12, 12) for _ in by_year)]))

    @cached_property
    def lacking(self) -> dict[str, str]:
        """For each measure that the data cannot give, what it needs."""
        given = _terms(self.triangle)
        return {
            name: _NEEDS[term]
            for name, measure in MEASURES.items()
            for term in (measure.numerator, measure.denominator)
            if term and given[term] is None
        }

    def view(self, name: str, grain: Grain, incremental: bool, by_date: bool) -> TriangleView:
        """An increment is the change from the cell before, also of a ratio."""
        if name in self.lacking:
            title = MEASURES[name].title
            raise InputError(f"{title}: this needs {self.lacking[name]}. Choose another measure.")
        measure, triangle = MEASURES[name], self._at(grain)
        terms = _terms(triangle)
        cells = terms[measure.numerator]
        assert cells is not None
        if measure.denominator:
            denominator = terms[measure.denominator]
            assert denominator is not None
            cells = ratio(cells, denominator, np.nan)
        if incremental:
            cells = np.diff(cells, prepend=0.0)
            if triangle.ages[0] > triangle.step:  # The first cell holds several steps.
                cells[:, 0] = np.nan
        months = triangle.starts[:, None] + triangle.ages
        months[months > triangle.valuation] = 0
        view = TriangleView(
            triangle.origins, triangle.ages, cells, months, _shades(cells), None, grain.step
        )
        return _by_date(view, triangle.starts, not measure.denominator) if by_date else view

    def _at(self, grain: Grain) -> Triangle:
        """The ages count back from the valuation date, so the latest diagonal is among them."""
        triangle = self.triangle
        if triangle.premium is not None:
            triangle = replace(triangle, premium=triangle.premium * triangle.elapsed)
        if grain == self.grains[0]:
            return triangle
        if triangle.origin_months == 12:
            kept = (triangle.valuation - triangle.starts[0] - triangle.ages) % 12 == 0
            cells = each_matrix(triangle, lambda matrix: matrix[:, kept])
            return replace(triangle, ages=triangle.ages[kept], step=12, **cells)
        years, premium = AccidentYears(triangle), triangle.premium
        ages = years.ages(grain.step)
        if premium is not None:
            premium = np.array([premium[years.of_origin == year].sum() for year in years.numbers])
        return replace(
            triangle,
            origins=tuple(years.labels),
            starts=np.array([years.calendar.start(year) for year in years.numbers]),
            origin_months=12,
            ages=np.array(ages),
            step=grain.step,
            premium=premium,
            exposure=None,
            **each_matrix(triangle, lambda matrix: years.at_ages(matrix, ages)),
        )


def _terms(triangle: Triangle) -> dict[str, Matrix | None]:
    """The numerators and denominators of the measures."""
    paid, incurred, premium = triangle.paid, triangle.incurred, triangle.premium
    return {
        "paid": paid,
        "incurred": incurred,
        "case_estimate": None if paid is None or incurred is None else (incurred - paid).round(4),
        "reported": triangle.reported_claims,
        "closed": triangle.closed_claims,
        "open": triangle.open_claims,
        "premium": None if premium is None else premium[:, None],
    }


def _shades(cells: Matrix) -> Matrix:
    """The gap from the median of the same age, as a share of four times the median gap."""
    known = np.ma.masked_invalid(cells)
    gaps = known - np.ma.median(known, axis=0)
    scale = np.ma.maximum(4 * np.ma.median(abs(gaps), axis=0), abs(gaps).max(axis=0) / 2)
    return ratio(gaps.filled(0.0), scale.filled(0.0)).clip(-1, 1)


def _by_date(view: TriangleView, starts: Integers, adds_up: bool) -> TriangleView:
    """The same cells under their valuation dates. A total is unknown if one of its cells is."""
    row, age = np.nonzero(view.months)
    dates = np.unique(view.months[row, age])
    column = np.searchsorted(dates, view.months[row, age])

    def placed(matrix: Matrix) -> Matrix:
        by_date = np.full((len(view.origins), len(dates)), np.nan)
        by_date[row, column] = matrix[row, age]
        return by_date

    cells = placed(view.cells)
    has_begun = dates > starts[:, None]
    total = np.sum(cells, axis=0, where=has_begun) if adds_up else None
    months = np.where(has_begun, dates, 0)
    return TriangleView(view.origins, dates, cells, months, placed(view.shades), total, view.step)
