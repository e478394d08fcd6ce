"""Models that fit twelve-month origins whatever the calendar.

Cumulative quarterly cells are far from independent, so a model that takes them for independent
would claim four times the information there is.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from runoff.models.base.model import TriangleModel
from runoff.models.core.arrays import Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import no_effect
from runoff.models.core.periods import day_before
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.patterns import outstanding


class AnnualModel(TriangleModel):
    """A model that by default fits a triangle of shorter periods as one of twelve-month periods."""

    annual: bool = True
    """Fit twelve-month origins that end at the valuation date, and spread the reserve back."""

    def as_fitted(self, triangle: Triangle) -> Triangle:
        """The triangle that `project` is given."""
        return annualise(triangle)[0] if self.annual and triangle.step < 12 else triangle

    def before_tail(self, triangle: Triangle) -> Triangle:
        fitted = super().before_tail(triangle)
        if fitted is not triangle and (age := self.as_fitted(fitted).ages[-1]) != fitted.ages[-1]:
            raise Refusal(
                f"This model fits steps of twelve months, and none ends at age {fitted.ages[-1]}. "
                f"Give an attach_age such as {age}, or set annual = false."
            )
        return fitted

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        if not self.annual and data.triangle().step >= 12:
            yield no_effect("annual", "the triangle is annual already")

    def _project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        if not self.annual or triangle.step >= 12:
            return super()._project(triangle, measure, seed)
        years, members = annualise(triangle)
        return _spread_back(super()._project(years, measure, seed), years, triangle, members)


def annualise(triangle: Triangle) -> tuple[Triangle, Matrix]:
    """The triangle by twelve-month periods, and a 0-1 matrix of origins (rows) in years (columns).

    The years end with the origin period that holds the valuation date, and a shorter oldest year is
    left out. Origins that are years already stay as they are.
    """
    origins_are_years = triangle.origin_months == 12
    anchor = triangle.valuation + (triangle.starts[0] - triangle.valuation) % triangle.origin_months
    year_starts = triangle.starts - (triangle.starts - anchor) % 12
    starts = np.unique(year_starts[year_starts >= triangle.starts[0]])
    youngest_age = int((triangle.valuation - anchor - 1) % 12 + 1)
    ages = np.arange(youngest_age, triangle.ages[-1] + 1, 12)
    if starts.size:
        ages = ages[ages <= triangle.valuation - starts[0]]
    if starts.size == 0 or ages.size == 0:
        raise Refusal("There is less than a year of claims. Use neuhaus or mack until there is.")
    members = (year_starts[:, None] == starts).astype(float)

    def amounts(by_short_origin: Matrix | None) -> Matrix | None:
        if by_short_origin is None:
            return None
        own_ages = ages - (triangle.starts - year_starts)[:, None]
        column, off_grid = np.divmod(own_ages - triangle.ages[0], triangle.step)
        cells = np.take_along_axis(
            by_short_origin, np.clip(column, 0, by_short_origin.shape[1] - 1), axis=1
        )
        cells = np.where((column >= 0) & (off_grid == 0), cells, np.nan)
        cells = np.where(own_ages <= 0, 0.0, cells)
        return np.array([cells[year_starts == start].sum(axis=0) for start in starts])

    def volume(by_short_origin: Vector | None) -> Vector | None:
        return (
            None
            if by_short_origin is None
            else np.array([by_short_origin[year_starts == s].sum() for s in starts])
        )

    labels = tuple(f"year to {day_before(int(start) + 12)}" for start in starts)
    years = Triangle(
        origins=triangle.origins if origins_are_years else labels,
        starts=starts,
        origin_months=12,
        ages=ages,
        step=12,
        valuation=triangle.valuation,
        paid=amounts(triangle.paid),
        incurred=amounts(triangle.incurred),
        premium=volume(triangle.premium),
        exposure=volume(triangle.exposure),
        year_end=triangle.year_end,
    )
    return years, members


def _spread_back(
    forecast: Forecast, years: Triangle, triangle: Triangle, members: Matrix
) -> Forecast:
    """Share each year's reserve among its origins by what the pattern leaves each to pay."""
    basis = triangle.measures[0]
    weights = _shares(triangle, basis, members)
    undeveloped = Forecast.of(triangle, forecast.measure, triangle.latest(forecast.measure))

    # A year's latest cell can be older than its origins' own, so the reserve is measured from
    # theirs. The origins of a year with nothing ahead keep their latest amounts.
    start = triangle.latest(basis)
    at_last_age = forecast.ultimate - forecast.tail
    developed = start + weights @ (at_last_age - start @ members)
    from_latest = undeveloped.latest + weights @ (at_last_age - forecast.latest)
    ultimate = np.where(
        members @ years.ahead(forecast.measure).any(axis=1) > 0, developed, from_latest
    )
    # A tail is a share of the whole cost, however little of that is still outstanding.
    sizes = members * np.maximum(ultimate, 0)[:, None]
    tail = np.where(sizes.any(axis=0), ratio(sizes, sizes.sum(axis=0)), weights) @ forecast.tail

    note = (
        f"Fitted to {members.shape[1]} twelve-month origins up to age {years.ages[-1]} months, "
        "whose reserves are spread back."
    )
    left_out = np.array(triangle.origins)[~members.any(axis=1)].tolist()
    if left_out:
        note += f" Not developed, for want of a whole year: {listing(left_out)}."
    return replace(forecast, development=None).moved(
        ultimate + tail,
        weights,
        origins=undeveloped.origins,
        latest=undeveloped.latest,
        paid=undeveloped.paid,
        tail=tail,
        notes=(*forecast.notes, note),
    )


def _shares(triangle: Triangle, basis: Measure, members: Matrix) -> Matrix:
    """Each origin's share of its year's reserve: its volume times its undeveloped share.

    Within a year the volume is premium, or else exposure, provided that no origin with losses lacks
    it. Otherwise the year's origins have equal volumes.
    """
    has_losses, weights = triangle.latest(basis) != 0, members
    for premium_or_exposure in (triangle.exposure, triangle.premium):
        if premium_or_exposure is not None:
            volume = np.where(
                np.isfinite(premium_or_exposure) & (premium_or_exposure > 0),
                premium_or_exposure,
                0.0,
            )
            lacking = np.isnan(premium_or_exposure) | (has_losses & (volume == 0))
            usable = (lacking @ members == 0) & (volume @ members > 0)
            weights = np.where(usable, members * volume[:, None], weights)
    to_come = outstanding(triangle, basis)[triangle.latest_age(basis)] - (1 - triangle.elapsed)
    unpaid = weights * np.maximum(to_come, 0)[:, None]
    weights = np.where(unpaid.sum(axis=0) > 0, unpaid, weights)
    return ratio(weights, weights.sum(axis=0))
