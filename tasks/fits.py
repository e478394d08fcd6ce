"""The task that makes one fit."""

import logging
from dataclasses import dataclass

import pyarrow.parquet as pq
from prefect import State

from runoff.models.cube import Cube
from runoff.models.forecast import Forecast
from runoff.models.held import with_held_claims
from runoff.models.implied import with_implied
from runoff.models.inflation import deflated
from runoff.models.refusal import Refusal, Unmatched
from runoff.models.registry import get_model
from runoff.models.tail import with_incurred_tail
from runoff.tasks.job import Job, Stamp
from runoff.tasks.plan import Fit
from runoff.tasks.step import step
from runoff.warehouse.forecasts import as_tables
from runoff.warehouse.positions import read_cube

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    refusal: str | None = None
    unmatched: bool = False
    """Whether the refusal is of an option that matches nothing."""
    doubts: tuple[str, ...] = ()

    @property
    def problem(self) -> str | None:
        if self.refusal:
            return f"{self.fit.name} has no result. {self.refusal}"
        return f"{self.fit.name} is doubtful. {' '.join(self.doubts)}" if self.doubts else None


@step("Fit", run_name="Fit {fit.name} to {fit.line}")
def fit_model(job: Job, stamp: Stamp, fit: Fit) -> Fitted:
    log.info("Fitting %s to %s", fit.name, fit.line)
    whole = rest = read_cube(job.staged, fit.line, job.settings.periods)
    if fit.held_claims:
        rest = read_cube(job.staged, fit.line, job.settings.periods, without=fit.held_claims)
    try:
        forecast = _forecast(fit, rest)
    except Refusal as refusal:
        return Fitted(fit, refusal=str(refusal), unmatched=isinstance(refusal, Unmatched))
    triangle = whole.triangle()
    if fit.held_claims:
        forecast = with_held_claims(forecast, triangle, rest.triangle())
    keys = {"run_id": stamp.run_id, "as_of": stamp.as_of, "selected": False}
    keys |= {"line": fit.line, "model": fit.model, "measure": fit.measure}
    fit.folder(job).mkdir(exist_ok=True)
    for name, table in as_tables(with_implied(forecast, whole), triangle, keys).items():
        pq.write_table(table, fit.folder(job) / f"{name}.parquet")
    return Fitted(fit, doubts=forecast.doubts)


def outcome_of(fit: Fit, state: State[Fitted]) -> Fitted:
    """A fit that crashed has no result, and withholds no other."""
    result = state.result(raise_on_failure=False)
    if isinstance(result, Fitted):
        return result
    return Fitted(fit, refusal=f"It failed with {type(result).__name__}: {result}")


def _forecast(fit: Fit, nominal: Cube) -> Forecast:
    prices = fit.inflation.prices(nominal) if fit.inflation else None
    cube = nominal if prices is None else deflated(nominal, prices)
    model = get_model(fit.model, **fit.options)
    forecast = model.fit(cube, fit.measure, fit.seed)
    has_tail = forecast.parts or forecast.tail.any() or "tail_factor" in forecast.diagnostics
    if forecast.measure == "paid" and not has_tail:
        forecast = with_incurred_tail(forecast, cube.triangle(), fit.seed)
    if fit.inflation and prices is not None:
        forecast = fit.inflation.inflated(forecast, nominal.triangle(), prices)
    return forecast
