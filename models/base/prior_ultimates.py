"""Ultimates that are given by origin, such as the last close's, and models that hold them.

An ultimate U that is not the data's best estimate B has B's prediction error and its gap to it:

    MSEP(U) = MSEP(B) + (U - B)^2

That holds however U came about, even from the same data, as the last close's did.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Literal

import numpy as np

from runoff.models.base.model import TriangleModel
from runoff.models.core.arrays import Matrix, Vector, added, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import Options, Span
from runoff.models.core.periods import parse_span, span_between
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.patterns import by_paid_pattern, spread, steps_a_year

LAST_CLOSE = "last-close"
"""The name of a model, and the value of `prior_ultimate` that a close replaces by the figures."""


class PriorUltimates(Options):
    """The option of a model that can be given ultimates."""

    prior_ultimate: Literal["last-close"] | dict[Span, float] | None = None
    """The prior as an amount, tail included: a table by origin period, or "last-close" for the
    ultimates that the project's last close booked.
    """

    def prior_ultimates(self, triangle: Triangle) -> Vector:
        """The given ultimate of each whole origin, or NaN."""
        table = self.prior_ultimate or {}
        if isinstance(table, str):
            raise Refusal(
                "Only a project has a last close. Give its ultimates by origin, as in "
                "prior_ultimate = {2023 = 1400, 2024 = 1500}."
            )
        members = np.zeros((len(triangle.origins), len(table)))
        for column, span in enumerate(table):
            members[:, column] = triangle.within(span)
        if (is_twice := members.sum(axis=1) > 1).any():
            origin = triangle.origins[is_twice.argmax()]
            raise Refusal(f"prior_ultimate has two amounts for {origin}. Give one.")
        amounts = self.shared(np.array(list(table.values())), members, triangle)
        return np.where(members.any(axis=1), amounts, np.nan)

    def shared(self, amounts: Vector, members: Matrix, triangle: Triangle) -> Vector:
        """Share each amount among its origins: by premium, or else exposure, or else equally."""
        weights = members
        for volume in (triangle.exposure, triangle.premium):
            if volume is not None:
                sizes = members * np.nan_to_num(volume).clip(0)[:, None]
                weights = np.where(sizes.any(axis=0), sizes, weights)
        return np.asarray(ratio(weights, weights.sum(axis=0)) @ amounts)

    def require_origins(self, triangle: Triangle) -> None:
        """Refuse an amount for a period that the triangle lacks, in whole or in part."""
        for span in self.prior_ultimate if isinstance(self.prior_ultimate, dict) else ():
            origins, months = triangle.matching(span), parse_span(span, triangle.year_end)
            end = triangle.starts[origins][-1] + triangle.origin_months
            if months.stop > end and not span.rstrip().endswith(".."):
                last = np.array(triangle.origins)[origins][-1]
                raise Refusal(
                    f"The prior_ultimate of {span} is for more than the origins up to {last}. "
                    "Give it for those alone."
                )


def prior_option(amounts: Vector, triangle: Triangle) -> dict[str, dict[str, float]]:
    """The option `prior_ultimate`, with an entry for each origin whose amount is not NaN."""
    table = {
        span_between(start, start + triangle.origin_months, triangle.year_end): float(amount)
        for start, amount in zip(triangle.starts.tolist(), amounts, strict=True)
        if not np.isnan(amount)
    }
    return {"prior_ultimate": table}


class HoldingModel(TriangleModel, PriorUltimates):
    """A model whose ultimates do not follow the payments. A projection gives only their timing."""

    @abstractmethod
    def held(self, triangle: Triangle, measure: Measure) -> Vector:
        """The ultimates that are given, for the accidents up to the valuation date, or NaN."""

    def projection(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """The forecast by `project`, with its tail and its payments."""
        return TriangleModel._forecast(self, triangle, measure, seed)


def unprojected(triangle: Triangle, measure: Measure, refusal: Refusal) -> Forecast:
    """What stands in for the projection behind held ultimates, where there is none."""
    warning = (
        "There is no standard error, and the payments follow the plain paid pattern, because the "
        f"triangle cannot be projected. {refusal}"
    )
    ones = np.ones(len(triangle.origins))
    payments = None if triangle.paid is None else 0 * by_paid_pattern(triangle, ones)
    latest = triangle.latest(triangle.measures[0])
    return Forecast.of(
        triangle, measure, latest, payments=payments, fitted=triangle, warnings=(warning,)
    )


def held_at(forecast: Forecast, ultimate: Vector, triangle: Triangle) -> Forecast:
    """The forecast with other ultimates. Each reserve is paid as the forecast's own would be."""
    moved = replace(forecast, ultimate=ultimate, draws=None, paths=None, budgeted=None)
    periods_a_year = steps_a_year(triangle)
    payments, development = forecast.payments, forecast.development
    tail = moved.reserve * ratio(forecast.tail, forecast.reserve).clip(0, 1)
    if payments is not None:
        timing = (payments * np.sign(forecast.reserve)[:, None]).clip(0)
        has_timing = timing.any(axis=1)
        payments = added(
            spread(moved.reserve * has_timing, timing, periods_a_year),
            by_paid_pattern(triangle, moved.reserve * ~has_timing),
        )
    if development is not None and forecast.measure == "incurred":
        development = spread(ultimate - forecast.latest, abs(development), periods_a_year)
    elif development is not None:
        development = payments
    unearned = None
    if triangle.earning:
        unearned = (triangle.written / triangle.elapsed - 1) * (ultimate - tail)
    return replace(moved, tail=tail, payments=payments, development=development, unearned=unearned)


def with_errors_about(forecast: Forecast, best: Forecast) -> Forecast:
    """The forecast with the errors of the `best` estimate, and of its own gap to that."""
    gap = forecast.ultimate - best.ultimate

    def with_gap(covariance: Matrix | None) -> Matrix | None:
        return None if covariance is None else covariance + np.outer(gap, gap)

    return replace(
        forecast,
        covariance=with_gap(best.covariance),
        parameter_covariance=with_gap(best.parameter_covariance),
        one_year_covariance=with_gap(best.one_year_covariance),
        tail_se=best.tail_se,
        skewness=None,
        doubts=(),
    )
