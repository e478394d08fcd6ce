"""The log of a cell's mean as a sum of origin, age and calendar effects (Neuhaus 8.3, 9.13)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator
from scipy import linalg, sparse

from runoff.models.base.exposure_base import loss_ratio_volume
from runoff.models.base.model import ExcludingModel
from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import Span, no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle, cell_ends
from runoff.models.development.patterns import developed, grain_advice, links

type Sparse = sparse.csr_array


@dataclass(frozen=True, eq=False)
class DesignLayout:
    """The design matrix and offset for one triangle. Cells are in the order of `ravel`."""

    rows: Sparse
    """The covariates m of each cell."""
    offset: Vector
    """The known part of each cell's log mean: its volume, and any given inflation."""
    prices: Matrix
    """The covariates of the log price level, by calendar period up to the valuation date."""
    rate: Vector
    """The covariates of the log of the estimated yearly inflation."""
    warnings: tuple[str, ...]


class Regression(ExcludingModel):
    """The options that `glm`, `log-linear` and `separation` share, and their design matrix."""

    origins: Literal["free", "level", "trend"] = "free"
    """The origin effects: a level for each origin ("free"), one level per unit of premium or
    exposure ("level"), or that with a yearly trend ("trend").
    """
    exceptional: tuple[Span, ...] = ()
    """Origins, or ranges of them, that each have a level of their own."""
    development: Literal["free", "hoerl"] = "free"
    """The age effects: one for each age ("free"), or a Hoerl curve, a + b log(age) + c age."""
    hoerl_from: int = Field(default=0, ge=0)
    """The age in months from which the Hoerl curve holds. Younger ages have their own effects."""
    calendar: Literal["none", "trend", "free"] = "none"
    """The calendar effects: none, a steady inflation ("trend"), or a price level for each period
    ("free").
    """
    future_inflation: float | None = Field(default=None, gt=-1, le=1)
    """The yearly inflation after the valuation date, such as 0.03, in place of the estimate."""
    recent_years: float = Field(default=3, gt=0)
    """With free calendar effects, future prices follow the trend of the last so many years."""
    weights: dict[PositiveInt, PositiveFloat] = Field(default_factory=dict)
    """The weight of the cells from an age in months on, by that age. Earlier cells have 1."""
    weight_decay: float = Field(default=0.0, ge=-2, le=2)
    """Weights are also multiplied by exp(-weight_decay * age in years)."""
    draws: int = Field(default=0, ge=0)
    """The number of bootstrap draws. With 0, the standard error is the analytic one."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.exceptional and self.origins == "free":
            raise ValueError('Exceptional origins need origins = "level" or "trend".')
        if self.hoerl_from and self.development == "free":
            raise ValueError('hoerl_from needs development = "hoerl".')
        if self.future_inflation is not None and self.calendar == "none":
            raise ValueError(
                'future_inflation needs calendar = "trend" or "free": without them the pattern '
                "already carries past inflation forward."
            )
        if 0 < self.draws < 10:
            raise ValueError("Give at least 10 draws, or 0 for the analytic error.")
        return self

    def reads_volume(self) -> bool:
        return self.origins != "free"

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        fitted = forecast.fitted
        assert fitted is not None
        if self.changed("recent_years") and self.calendar != "free":
            yield no_effect("recent_years", 'it needs calendar = "free"')
        elif self.changed("recent_years") and self.future_inflation is not None:
            yield no_effect("recent_years", "future_inflation is given", on="future prices")
        if self.calendar == "trend" and "inflation" not in forecast.diagnostics:
            reason = 'the origin and age effects hold any steady trend. Set origins = "level"'
            yield no_effect("calendar", reason, on="the projected trend")
        if self.development == "hoerl" and (~self.free_ages(fitted)).sum() <= 3:
            reason = "a curve of three parameters leaves three ages free. Lower hoerl_from"
            yield no_effect("development", reason)
        if self.weights and max(self.weights) <= fitted.ages[0]:
            yield no_effect("weights", "all ages have the same weight")
        for span in self.exceptional:
            if fitted.within(span).all():
                yield no_effect(f"exceptional ({span})", "it covers every origin")
        if self.draws and forecast.draws is None:
            yield no_effect("draws", "there is no standard error")

    def whole_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        """The full period's cost. Without free origin effects: reserve / share undeveloped."""
        if self.origins == "free":
            return forecast.ultimate
        share_developed = developed(triangle.amounts(forecast.measure))
        to_come = 1 - share_developed[triangle.latest_age(forecast.measure)]
        level = ratio(forecast.ultimate - forecast.latest, to_come)
        return np.where(to_come > 0, level, forecast.ultimate)

    def volume(self, triangle: Triangle, measure: Measure) -> tuple[Vector, str | None]:
        """Each origin's volume, and its name: "premium", "exposure" or None for equal volumes.

        Premium includes inflation. So exposure is preferred where there are calendar effects, and
        premium is never used together with `future_inflation`.
        """
        if self.origins == "free":
            return np.ones(len(triangle.origins)), None
        priced = self.calendar != "none" and triangle.exposure is not None
        if priced or self.future_inflation is not None:
            triangle = replace(triangle, premium=None)
        return loss_ratio_volume(triangle, measure)

    def free_ages(self, triangle: Triangle) -> Mask:
        return (triangle.ages < self.hoerl_from) | (self.development == "free")

    def age_weights(self, triangle: Triangle) -> Vector:
        weights = np.ones(len(triangle.ages))
        for age, weight in sorted(self.weights.items()):
            if age > triangle.ages[-1]:
                raise Unmatched(
                    f"The weight from age {age} matches nothing: the last age is "
                    f"{triangle.ages[-1]} months. Leave it out."
                )
            weights[triangle.ages >= age] = weight
        return np.asarray(weights * np.exp(-self.weight_decay * triangle.ages / 12))

    def layout(self, triangle: Triangle, measure: Measure, used: Mask) -> DesignLayout:
        """The design, given the cells whose own increments take part in the fit."""
        if len(triangle.ages) > 1 and not links(triangle.amounts(measure))[2].any():
            raise Refusal(
                f"No origin is known at two adjacent ages. {grain_advice(triangle, measure)}"
            )
        volume, name = self.volume(triangle, measure)
        origin, age = np.indices(used.shape).reshape(2, -1)
        period = calendar_periods(triangle).ravel()
        now = -((triangle.starts[0] - triangle.valuation) // triangle.step) - 1
        years = (np.arange(max(period.max() + now, now) + 1) - now) * triangle.step / 12
        period = np.maximum(period + now, 0)
        increments = np.where(used, triangle.increments(measure), 0.0).ravel()
        increments = increments / np.where(volume > 0, volume, np.inf)[origin]
        known = np.bincount(period, increments, len(years)) > 1e-12 * abs(increments).max()
        # Within an origin's length, a price level cannot be told from an age effect.
        whole_origins_apart = (np.arange(len(years)) - now) % max(
            triangle.origin_months // triangle.step, 1
        ) == 0
        prices, rate = self._calendar_effects(years, known & whole_origins_apart)
        blocks = [self._origin_effects(triangle), self._age_effects(triangle), prices]
        rows = [sparse.csr_array(b)[i] for b, i in zip(blocks, (origin, age, period), strict=True)]
        offset = np.log(np.where(volume > 0, volume, 1.0))[origin]
        offset += np.log1p(self.future_inflation or 0.0) * np.maximum(years, 0)[period]

        warnings = []
        if self.origins != "free" and name is None:
            warnings.append(
                "The origins are taken to be of one size, for want of an exposure"
                + ("." if self.calendar == "none" else ", so growth is read as inflation.")
            )
        if name == "premium" and self.calendar != "none":
            warnings.append("The volume is premium, so inflation is that beyond the premium's own.")
        if self.calendar == "free" and (gaps := int((~known[: now + 1]).sum())):
            warnings.append(
                f"{gaps} calendar periods are unknown, excluded or without a positive total. Their "
                "price levels are interpolated."
            )
        non_calendar_columns = blocks[0].shape[1] + blocks[1].shape[1]
        return DesignLayout(
            rows=sparse.csr_array(sparse.hstack(rows)),
            offset=offset,
            prices=np.pad(prices[: now + 1], [(0, 0), (non_calendar_columns, 0)]),
            rate=np.pad(rate, (non_calendar_columns, 0)),
            warnings=tuple(warnings),
        )

    def inflation(self, rate: float | None) -> tuple[dict[str, float], tuple[str, ...]]:
        """The figure and the note on calendar effects. `rate` is None if it is not identified."""
        if self.calendar == "none":
            return {}, ()
        if rate is None:
            return {}, (
                "A steady inflation cannot be told from the origin and age effects. The forecast "
                "carries it on, whatever it is.",
            )
        over = f" over the last {self.recent_years:g} years" if self.calendar == "free" else ""
        yearly = float(np.expm1(min(rate, 50.0)))
        ahead = "that rate" if self.future_inflation is None else f"{self.future_inflation:.1%}"
        return {"inflation": yearly}, (
            f"Inflation is estimated at {yearly:.1%} a year{over}, and prices go on from the "
            f"latest level at {ahead}. The error leaves out any change in the future rate.",
        )

    def _origin_effects(self, triangle: Triangle) -> Matrix:
        if self.origins == "free":
            return np.eye(len(triangle.origins))
        columns = [np.ones(len(triangle.origins))]
        if self.origins == "trend":
            columns.append(triangle.years)
        for span in self.exceptional:
            if not (triangle.short_periods or triangle).within(span).any():
                raise Unmatched(
                    f"The exceptional origin {span} matches none: the origins run from "
                    f"{triangle.origins[0]} to {triangle.origins[-1]}."
                )
            columns.append(triangle.matching(span).astype(float))
        return np.column_stack(columns)

    def _age_effects(self, triangle: Triangle) -> Matrix:
        free, years = self.free_ages(triangle), triangle.ages / 12
        if free.all() and self.development == "hoerl":
            raise Unmatched(
                f"The curve from age {self.hoerl_from} matches nothing: the last age is "
                f"{triangle.ages[-1]} months. Lower hoerl_from."
            )
        curve = np.column_stack([np.ones(len(years)), np.log(years), years]) * ~free[:, None]
        return np.column_stack([np.eye(len(years))[:, free], curve])

    def _calendar_effects(self, years: Vector, known: Mask) -> tuple[Matrix, Vector]:
        """The log price level of each period and its recent trend, in the calendar parameters."""
        if self.calendar == "none":
            return np.zeros((len(years), 0)), np.zeros(0)
        estimated = years if self.future_inflation is None else np.minimum(years, 0)
        if self.calendar == "trend":
            return estimated[:, None], np.ones(1)
        knots = years[known]
        if len(knots) < 2:
            raise Refusal(
                "Calendar effects need two periods whose own increments are known and add up to "
                "more than zero. Add valuations, or use mack."
            )
        levels = np.column_stack([np.interp(years, knots, unit) for unit in np.eye(len(knots))])
        rate = _slope(knots, knots >= min(knots[-1] - self.recent_years - 1e-9, knots[-2]))
        levels += np.outer(np.maximum(estimated - knots[-1], 0), rate)
        levels += np.outer(
            np.minimum(years - knots[0], 0), _slope(knots, np.ones(len(knots), bool))
        )
        return levels, rate


def _slope(times: Vector, among: Mask) -> Vector:
    """The weights that give the least-squares slope of the values at some of the times."""
    gaps = (times - times[among].mean()) * among
    return np.asarray(gaps / (gaps @ gaps))


def calendar_periods(triangle: Triangle) -> Integers:
    """The period in which each cell ends: 0 for the latest, 1 for the next."""
    return -((triangle.valuation - cell_ends(triangle)) // triangle.step)


@dataclass(frozen=True, eq=False)
class Identified:
    """The parameters that the observations fix, and the directions that they leave open."""

    columns: Integers
    """The columns of the design matrix that are linearly independent, and are estimated."""
    open: Matrix
    """A basis of the null space: the changes in the parameters that no observation shows."""

    @classmethod
    def by(cls, rows: Sparse) -> Self:
        gram = (rows.T @ rows).toarray()
        size = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        q, r, order = linalg.qr(gram / np.outer(size, size), pivoting=True)
        rank = int((abs(np.diag(r)) > 1e-11).sum())
        return cls(np.sort(order[:rank]), q[:, rank:] / size[:, None])

    def fixes(self, rows: Sparse | Matrix) -> Mask:
        """Whether each row's combination of the parameters is estimable."""
        return np.asarray(abs(rows @ self.open).max(axis=1, initial=0.0) < 1e-7)

    def value(self, row: Vector, beta: Vector) -> float | None:
        """The estimate of one combination of the parameters, or None if it is not estimable."""
        return float(row[self.columns] @ beta) if self.fixes(row[None])[0] else None

    def require(self, triangle: Triangle, layout: DesignLayout, wanted: Mask) -> None:
        """Refuse if the mean of a wanted cell is not estimable."""
        not_estimable = wanted & ~self.fixes(layout.rows).reshape(wanted.shape)
        if not_estimable.any():
            origins = np.array(triangle.origins)[not_estimable.any(axis=1)].tolist()
            ages = [str(age) for age in triangle.ages[not_estimable.any(axis=0)]]
            raise Refusal(
                f"The usable increments do not fix the means of {listing(origins)} at the ages "
                f"{listing(ages)} months: no origin with business shows those ages, an origin has "
                "no usable increment, or a given inflation meets free origins and ages. Exclude "
                "less, fit fewer effects, or use longer periods or mack."
            )


def centred(draws: Matrix, ultimate: Vector) -> Matrix:
    """The draws, moved to have exactly the ultimate as their mean."""
    return np.asarray(ultimate + draws - draws.mean(axis=0))
