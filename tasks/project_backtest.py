"""A project's models at earlier dates, against what has been paid since. It stores nothing."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import steps_a_year
from runoff.models.diagnostics.backtest import score_run_off
from runoff.models.valuation.run_off_error import result_errors
from runoff.tasks import fit_worker
from runoff.tasks.backtest import Crash, run_fits
from runoff.tasks.fit_worker import Fit, shares_members
from runoff.tasks.job import Job
from runoff.tasks.plan import plan_line
from runoff.warehouse import progress
from runoff.warehouse.config.base import configured
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import connect, records, write
from runoff.warehouse.errors import InputError
from runoff.warehouse.segments import under
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.curves_and_indices import Rates
from runoff.warehouse.staging.fx import lines as fx_lines
from runoff.warehouse.staging.ingest import Load
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.staging.splitting import segments_of
from runoff.warehouse.store.project import Project

log = logging.getLogger(__name__)

_FIGURES = ["reserve", "expected_paid", "actual_paid", "result", "percentile"]
_COLUMNS = ["line", "model", "measure", "as_of", *_FIGURES, "refusal"]


def with_models(settings: Settings, models: Sequence[str] | None) -> Settings:
    """The settings with `models`, if any are named, in place of every line's models."""
    if not models:
        return settings
    for name in models:
        configured(name, {}, None, 0)  # Raises for a name that is no model.
    choice = {"models": list(models), "select": models[0]}
    lines = {line: section.model_copy(update=choice) for line, section in settings.lines.items()}
    return settings.model_copy(
        update={"reserving": settings.reserving.model_copy(update=choice), "lines": lines}
    )


def score_project(
    project: Project, settings: Settings, dates: Sequence[date], scratch: Path, workers: int | None
) -> tuple[pd.DataFrame, int]:
    """The scores of each line and model at each date but the last, and the number of crashes.

    Each fit has only the data and the judgements of its date. The last date gives the outcome,
    and the exchange rates of all, so that their move is no error of a model.
    """
    progress.begin("Reading the inbox", until=0.05)
    loads = ingest.stage(project, settings, scratch)
    progress.begin("Building the cube at each date", until=0.2)
    planned = []
    for day in dates:
        job = Job(project, settings, scratch / day.isoformat(), replayed=True)
        job, fits = _plan_fits(job, loads, day, dates[-1])
        job = replace(job, shares_fits=shares_members(fits))
        planned += [(day, job, fit) for fit in fits]
    forecasts, crashes = _forecasts(planned, workers)
    latest = {
        (fit.line, fit.name): (read_line(job.staged, fit.line, settings.periods).triangle(), now)
        for (day, job, fit), now in zip(planned, forecasts, strict=True)
        if day == dates[-1]
    }
    rows = []
    for (day, _, fit), earlier in zip(planned, forecasts, strict=True):
        if day != dates[-1] and (fit.line, fit.name) in latest:
            keys = {"line": fit.line, "model": fit.model, "measure": fit.measure, "as_of": day}
            rows.append(keys | _scores(earlier, *latest[fit.line, fit.name]))
    if not rows:
        raise InputError("No line has payments both at the latest date and at an earlier one.")
    return pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_FIGURES, float)), crashes


def _plan_fits(job: Job, loads: list[Load], day: date, last: date) -> tuple[Job, list[Fit]]:
    """The job with its segments, and the fits that a close would publish of lines with payments."""
    job.staged.mkdir(parents=True)
    with connect(job.scratch) as db:
        build_cube.build(db, loads, job.settings, day, rates_of=last)
        stopped = fx_lines.unconverted(db)
        for line in sorted(stopped) if day == last else ():
            log.warning("Warning: %s is left out, for want of an exchange rate at %s.", line, last)
        build_cube.write_tables(db, job.staged)
        for name, query in _of_last_close(job.settings).items():
            write(db, query, job.table(name))
        job = replace(job, settings=job.settings.with_segments(segments_of(db)))
        whole_lines = records(
            db,
            """select line from extracts where valuation_date = as_of()
            union select line from triangles where period_end = as_of() and paid is not null
            order by line""",
        )
    rates = Rates.read(loads, job.settings.periods, day)
    lines = [
        it
        for row in whole_lines
        if row["line"] not in stopped
        for it in under(row["line"], job.settings.segments) or [row["line"]]
    ]
    return job, [fit for line in lines for fit in plan_line(job, line, day, rates).published]


def _of_last_close(settings: Settings) -> dict[str, str]:
    """The queries of the tables by which a last close is found, and put at today's rates."""
    booked = {"booked_figures": "select *, paid + reserve as ultimate from booked_figures"}
    return (booked if settings.booked else {}) | (fx_lines.TABLES if settings.fx else {})


def _forecasts(
    planned: Sequence[tuple[date, Job, Fit]], workers: int | None
) -> tuple[list[Forecast | str], int]:
    """Each fit's forecast or the reason for none, in the order planned; and how many crashed."""
    fits = {number: partial(_forecast, job, fit) for number, (_, job, fit) in enumerate(planned)}
    results = dict(run_fits(fits, workers, stop_on=(InputError, OSError)))
    forecasts: list[Forecast | str] = []
    for number, (day, _, fit) in enumerate(planned):
        result = results[number]
        if isinstance(result, Crash):
            log.error("%s, %s at %s: %s", fit.line, fit.name, day, result.reason)
            result = result.reason
        forecasts.append(result)
    return forecasts, sum(isinstance(result, Crash) for result in results.values())


def _forecast(job: Job, fit: Fit) -> Forecast | str:
    """The forecast without its simulations; or, if it is refused or doubtful, the reason."""
    try:
        forecast = fit_worker.forecast(job, fit)
    except Refusal as refusal:
        return str(refusal)
    return " ".join(forecast.doubts) or replace(forecast, trace=None, draws=None, paths=None)


def _scores(earlier: Forecast | str, triangle: Triangle, latest: Forecast | str) -> dict[str, Any]:
    if isinstance(earlier, str):
        return {"refusal": earlier}
    if isinstance(held := earlier.diagnostics.get("held"), dict) and not all(held.values()):
        return {"refusal": "It has no ultimate for the newest origins, and so no total to score."}
    assert earlier.triangle is not None
    standard_errors = result_errors(earlier, steps_a_year(earlier.triangle))
    return score_run_off(
        earlier,
        triangle,
        latest if isinstance(latest, Forecast) else None,
        standard_errors[1] if standard_errors else None,
    )
