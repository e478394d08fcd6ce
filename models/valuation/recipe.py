"""The recipe of a close: what is done to a line's data before a fit, and to its forecast after.

`runoff fit` gives a model's own forecast. `runoff close` adds the steps of `forecast_for_close`,
among them the default tail.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from runoff.models.base.model import Model
from runoff.models.base.prior_ultimates import HoldingModel, PriorUltimates, prior_option
from runoff.models.core.arrays import Vector
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.development.exclusions import Excluding
from runoff.models.development.tail import with_incurred_tail
from runoff.models.history.late_start import HistoryFrom, LateStart
from runoff.models.history.opening import opened, start_of, still_needed, without_opening
from runoff.models.valuation.excluded_claims import with_excluded_claims
from runoff.models.valuation.given_ultimates import (
    default_tail_behind,
    deflated_ultimates,
    held_in_nominal_money,
)
from runoff.models.valuation.inflation import Inflation, deflated
from runoff.models.valuation.unexpired import with_unexpired_risk

type FitModel = Callable[[Cube | Triangle, dict[str, Any]], Forecast]
"""Fits the model to the data, with the options in the dictionary in place of the model's own."""


@dataclass(frozen=True, eq=False)
class Prepared:
    """A line's data on their way to a fit."""

    late_start: LateStart | None
    nominal: Cube | Triangle
    """With the payments that a late start of the history lacks."""
    prices: Vector | None
    real: Cube | Triangle
    """The same in the money of the valuation date. This is what the model is given."""

    @classmethod
    def of(
        cls, data: Cube | Triangle, history_from: HistoryFrom, inflation: Inflation | None
    ) -> Self:
        late_start = start_of(data, history_from)
        nominal = opened(data, late_start) if late_start else data
        prices = inflation.prices(nominal) if inflation else None
        real = nominal if prices is None else deflated(nominal, prices)
        return cls(late_start, nominal, prices, real)


def forecast_for_close(
    model: Model,
    fit_model: FitModel,
    data: Cube | Triangle,
    *,
    without_excluded_claims: Cube | Triangle | None,
    history_from: HistoryFrom,
    inflation: Inflation | None,
    seed: int,
) -> Forecast:
    """The forecast that a close publishes for one model of one line, in nominal amounts.

    Before the fit, the excluded claims are taken out, the payments that a late start of the
    history lacks are estimated, and the amounts are deflated to the money of the valuation date.
    After it, the default tail is added, the unexpired risk of underwriting periods is valued, and
    those three steps are undone in reverse order. A `prior_ultimate` goes through the same steps
    as the data.

    Args:
        model: The model, with its options.
        fit_model: Makes the fit. The caller supplies it, so that a fit can be shared with a blend.
        data: All of the line's data.
        without_excluded_claims: The same data without the excluded claims, if there are any.
        history_from: The date from which the payments are complete, or the rule for finding it.
        inflation: Past and future inflation, if it is modelled explicitly.
        seed: For the simulation of the default tail.
    """
    included = data if without_excluded_claims is None else without_excluded_claims
    prepared = Prepared.of(included, history_from, inflation)
    late_start, nominal, real = prepared.late_start, prepared.nominal, prepared.real
    changed_options: dict[str, Any] = {}
    if late_start and isinstance(model, Excluding):
        changed_options["exclude"] = still_needed(model, nominal)
    if isinstance(model, PriorUltimates) and isinstance(model.prior_ultimate, dict):
        triangle = data.triangle()
        model.require_origins(triangle)
        priors = model.prior_ultimates(triangle) + (late_start.missing if late_start else 0.0)
        if without_excluded_claims is not None:
            priors -= triangle.latest("incurred") - included.triangle().latest("incurred")
        model = model.model_copy(update=prior_option(priors, triangle))
        if inflation:
            priors = deflated_ultimates(priors, nominal.triangle(), real.triangle(), inflation)
        changed_options |= prior_option(priors, triangle)

    forecast = _fit_with_default_tail(model, fit_model, real, changed_options, seed)
    forecast = with_unexpired_risk(forecast, real.triangle())

    if inflation and prepared.prices is not None:
        forecast = inflation.inflated(forecast, nominal.triangle(), prepared.prices)
        if isinstance(model, HoldingModel):
            forecast = held_in_nominal_money(forecast, model, nominal.triangle())
    if late_start:
        forecast = without_opening(forecast, late_start, included.triangle())
    if without_excluded_claims is not None:
        forecast = with_excluded_claims(forecast, data.triangle(), included.triangle())
    return replace(forecast, triangle=data.triangle())


def with_default_tail(forecast: Forecast, data: Cube | Triangle, seed: int) -> Forecast:
    """The default tail: a paid forecast that has no tail gets one from the case estimates.

    The paid ultimate of the oldest origins is raised to their incurred, if that is higher, and
    younger origins get the same factor (see `with_incurred_tail`). A forecast is left alone if
    it has a tail factor, even one of 1, or if it splits the reserve into RBNS and IBNR.
    """
    if not _lacks_tail(forecast):
        return forecast
    return with_incurred_tail(forecast, data.triangle(), seed)


def _lacks_tail(forecast: Forecast) -> bool:
    has_tail = forecast.parts or forecast.tail.any() or "tail_factor" in forecast.diagnostics
    return forecast.measure == "paid" and not has_tail


def _fit_with_default_tail(
    model: Model, fit_model: FitModel, data: Cube | Triangle, options: dict[str, Any], seed: int
) -> Forecast:
    """A held ultimate includes its tail, so there the default one goes into the pattern instead."""
    forecast = fit_model(data, options)
    if not isinstance(model, HoldingModel):
        return with_default_tail(forecast, data, seed)
    model = model.model_copy(update=options)
    if not _lacks_tail(forecast) or not (factor := default_tail_behind(model, data.triangle())):
        return forecast
    tailed = fit_model(data, options | {"tail": factor})
    note = f"The pattern has the default tail, of {factor:.4f}. A given ultimate includes that."
    return replace(tailed, notes=(*forecast.notes, note))
