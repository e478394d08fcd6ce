"""The recipe of `runoff fit`: one model on one triangle, with its diagnostics and notes.

Unlike a close, it adds no default tail, no inflation and no judgements.
"""

from dataclasses import replace

from runoff.models.base.model import Model
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.counts.number_of_claims import (
    Counted,
    CountForecast,
    counts_as_payments,
    of_counts,
)
from runoff.models.development.interim import with_whole_steps
from runoff.models.diagnostics.loss_ratios import with_loss_ratios
from runoff.models.history.plausibility import with_plausibility
from runoff.models.history.prior_check import percentage_error
from runoff.models.history.yardsticks import Yardsticks
from runoff.models.valuation.unexpired import with_unexpired_risk
from runoff.warehouse.errors import InputError


def fit_triangle(
    triangle: Triangle, name: str, model: Model, measure: Measure | None, seed: int
) -> Forecast:
    """Fit the model, add the loss ratios, and test the result against the triangle's history.

    `name` is the model's name as the user wrote it, for messages.
    """
    if not triangle.measures:
        raise InputError(
            f"The triangle has only counts of claims. Fit {name.partition(':')[0]}:claims."
        )
    triangle = with_whole_steps(triangle)
    measure = measure or model.default_measure(triangle.measures)
    if measure not in triangle.measures:
        alternative = f"{name.partition(':')[0]}:{triangle.measures[0]}"
        raise InputError(
            f"The triangle has no {measure} amounts. For what it has, fit {alternative}."
        )
    if problem := percentage_error(model, triangle):
        raise InputError(problem)
    try:
        forecast = with_loss_ratios(model.fit(triangle, measure, seed), triangle)
    except Unmatched as error:
        raise InputError(str(error)) from None
    forecast = with_unexpired_risk(forecast, triangle)
    forecast = with_plausibility(forecast, Yardsticks.of(triangle), model)
    notes = [*forecast.notes, *_without_tail(forecast, triangle)]
    if forecast.paid is None:
        notes.append("There are no payments, so the reserve is ultimate less the latest incurred.")
    return replace(forecast, notes=tuple(notes))


def fit_counts(triangle: Triangle, model: Model, counted: Counted, seed: int) -> CountForecast:
    """Project the number of reported or closed claims."""
    try:
        counts = with_whole_steps(counts_as_payments(triangle, counted, model))
    except Refusal as lack:
        raise InputError(str(lack)) from None
    try:
        forecast = with_unexpired_risk(model.fit(counts, "paid", seed), counts)
    except Unmatched as error:
        raise InputError(str(error)) from None
    except Refusal as refusal:
        raise Refusal(of_counts(str(refusal), counted)) from None
    unit = f"The figures are numbers of {'reported' if counted == 'claims' else 'closed'} claims."
    notes = (unit, *forecast.notes, *_without_tail(forecast, counts))
    return CountForecast.from_payments(replace(forecast, notes=notes), triangle, counted)


def _without_tail(forecast: Forecast, triangle: Triangle) -> list[str]:
    note = f"There is no tail: development stops at age {triangle.ages[-1]} months."
    return [] if forecast.tail.any() else [note]
