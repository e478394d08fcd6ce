"""A project's models at earlier dates, against what has been paid since. It stores nothing."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count, delayed

from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import steps_a_year
from runoff.models.valuation.run_off_error import result_errors
from runoff.tasks import fit_worker
from runoff.tasks.fit_worker import Fit
from runoff.tasks.job import Job
from runoff.tasks.plan import plan_line
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import connect, records
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.curves_and_indices import Rates
from runoff.warehouse.staging.ingest import Load
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.stopping import end_with
from runoff.warehouse.store.project import Project

log = logging.getLogger(__name__)


def trials(
    project: Project, settings: Settings, dates: Sequence[date], scratch: Path, workers: int | None
) -> list[dict[str, Any]]:
    """A row for each line, model and date but the last, by the data and judgements of then."""
    loads = ingest.stage(project, settings, scratch)
    wanted = []
    for day in dates:
        job = Job(project, settings, scratch / day.isoformat(), replayed=True)
        fits = _fits(job, loads, day)
        job = replace(job, shares_fits=any(fit.model == "blend" for fit in fits))
        wanted += [(day, job, fit) for fit in fits]
    log.info("Making %s fits at %s dates", len(wanted), len(dates))
    pool = Parallel(workers or cpu_count(), initializer=end_with, initargs=(os.getpid(),))
    made = pool(delayed(_attempt)(job, fit) for _, job, fit in wanted)
    latest = {
        (fit.line, fit.name): (read_line(job.staged, fit.line, settings.periods).triangle(), result)
        for (day, job, fit), result in zip(wanted, made, strict=True)
        if day == dates[-1]
    }
    rows = []
    for (day, _, fit), then in zip(wanted, made, strict=True):
        if day != dates[-1] and (fit.line, fit.name) in latest:
            keys = {"line": fit.line, "model": fit.model, "measure": fit.measure, "as_of": day}
            rows.append(keys | _score(then, *latest[fit.line, fit.name]))
    return rows


def _fits(job: Job, loads: list[Load], day: date) -> list[Fit]:
    """Those that a close at `day` would publish, of the lines that have payments up to it."""
    job.staged.mkdir(parents=True)
    with connect(job.scratch) as db:
        build_cube.build(db, loads, job.settings, day)
        build_cube.write_tables(db, job.staged)
        lines = records(
            db,
            """select line from extracts where valuation_date = as_of()
            union select line from triangles where period_end = as_of() and paid is not null
            order by line""",
        )
    rates = Rates.read(loads, job.settings.periods, day)
    return [fit for row in lines for fit in plan_line(job, row["line"], day, rates).published]


def _attempt(job: Job, fit: Fit) -> Forecast | str:
    try:
        forecast = fit_worker.forecast(job, fit)
    except Refusal as refusal:
        return str(refusal)
    return " ".join(forecast.doubts) or replace(forecast, trace=None, draws=None, paths=None)


def _score(then: Forecast | str, triangle: Triangle, now: Forecast | str) -> dict[str, Any]:
    """A part-elapsed origin is left out: its later payments hold later accidents.

    The total's error still covers it, so the result then has no percentile, as in a run-off.
    """
    if isinstance(then, str):
        return {"refusal": then}
    own = then.triangle
    assert own is not None
    assert then.payments is not None
    assert then.paid is not None
    whole, periods = own.elapsed == 1, (triangle.valuation - own.valuation) // own.step
    since = np.isin(triangle.starts, own.starts[whole])
    row = {
        "reserve": float(then.reserve[whole].sum()),
        "expected_paid": float(then.payments[whole, :periods].sum()),
        "actual_paid": float(triangle.latest("paid")[since].sum() - then.paid[whole].sum()),
    }
    errors = result_errors(then, steps_a_year(own))
    if isinstance(now, Forecast):
        row["result"] = float(then.ultimate[whole].sum() - now.ultimate[since].sum())
        if errors and whole.all() and (se := errors[1][:periods][-1]) > 0:
            row["percentile"] = 100 * NormalDist(0, se).cdf(row["result"])
    return row
