"""Reading a project: SQL across its runs, and its triangles."""

import logging
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from runoff.models.core.arrays import Integers, Matrix
from runoff.models.core.cube import Cube
from runoff.models.core.grain import coarsen
from runoff.models.core.triangle import Triangle
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect, records
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.errors import InputError, choose_line, suggestion
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.claim_snapshots import lacks_reporting_dates
from runoff.warehouse.staging.read_cube import read_as_given, rows_of
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.store import runs
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.query import query

log = logging.getLogger(__name__)

_FIRST_SEEN = "Warning: there are no reporting dates, so a claim counts when it is first seen."
_MEASURES = ("paid", "incurred", "case_estimate", "claims")


def sql(text: str, project: str | Path = ".") -> pd.DataFrame:
    """The rows of one query, such as a SELECT or a PIVOT, over the result tables of all runs."""
    frame: pd.DataFrame = query(Project.open(project), text).to_pandas()
    return frame


def triangle(
    project: str | Path = ".",
    line: str | None = None,
    measure: str = "paid",
    *,
    by: Literal["accident", "reporting"] = "accident",
    months: int | None = None,
    as_of: date | str | None = None,
    incremental: bool = False,
) -> pd.DataFrame:
    """A line's triangle by origin and age in months; NaN is an unknown or a future cell.

    It is that of the latest run (at `as_of`, if given), or of the inbox where there is no such run.
    """
    if measure not in _MEASURES:
        raise InputError(f'"{measure}" is not a measure. {suggestion(measure, _MEASURES)}')
    if by not in ("accident", "reporting"):
        raise InputError(f'A triangle is by "accident" or "reporting" period, not by "{by}".')
    own = _cube(
        Project.open(project), line, as_date(as_of), by == "reporting" or measure == "claims"
    )
    if isinstance(own, Triangle):
        if by != "accident" or months not in (None, own.origin_months):
            raise InputError("The line has only a triangle, which is shown as it was given.")
        return _frame(own.origins, own.ages, _given(own, measure), incremental)
    fine = own.calendar.months
    months = fine if months is None else months
    if months < 1 or months % fine or 12 % months:
        grains = ", ".join(str(m) for m in range(fine, 13, fine) if 12 % m == 0)
        raise InputError(f"Periods of {fine} months cannot make {months}. Choose from: {grains}.")
    if measure == "claims":
        cells = own.counts(by)
    elif measure == "paid":
        cells = own.sum_over(own.paid, by)
    elif own.incurred is None:
        raise InputError("The line has no case estimates. Add a case_estimate or incurred column.")
    else:
        cells = own.sum_over(own.incurred - (own.paid if measure == "case_estimate" else 0), by)
    return _frame(*coarsen(cells, own.calendar, own.first_period, months), incremental)


def _given(own: Triangle, measure: str) -> Matrix:
    cells = {"paid": own.paid, "incurred": own.incurred}
    if own.paid is not None and own.incurred is not None:
        cells["case_estimate"] = own.incurred - own.paid
    if (found := cells.get(measure)) is None:
        raise InputError(
            f"The line's triangle has no {measure}. It has {' and '.join(own.measures)}."
        )
    return found


def _frame(
    origins: Sequence[str], ages: Integers, cells: Matrix, incremental: bool
) -> pd.DataFrame:
    return pd.DataFrame(
        (np.diff(cells, prepend=0.0) if incremental else cells).round(4),
        index=pd.Index(origins, name="origin"),
        columns=pd.Index(ages, name="age"),
    )


def _cube(
    project: Project, line: str | None, as_of: date | None, by_reports: bool
) -> Cube | Triangle:
    stored = [run for run in runs.stored(project) if as_of in (None, run.as_of)]
    if stored:
        latest = {n: run for run in stored if run.as_of == stored[-1].as_of for n in run.lines}
        run = latest[line := choose_line(line, sorted(latest))]
        log.info("From run %s", run.id)
        if by_reports:
            checks = rows_of(run.folder, "checks", line).to_pylist()
            if any(c["check_name"] == "no_reporting_dates" and not c["passed"] for c in checks):
                log.warning(_FIRST_SEEN)
        return read_as_given(run.folder, line, run.calendar)
    settings = read_settings(project.settings_file)
    with scratch_folder() as scratch, connect(scratch) as db:
        loads = ingest.stage(project, settings, scratch)
        day = build_cube.build(db, loads, settings, as_of)
        if by_reports and lacks_reporting_dates(db, loads):
            log.warning(_FIRST_SEEN)
        log.info("From the inbox at %s, which has not been closed or checked", day)
        build_cube.write_tables(db, scratch)
        lines = [row["line"] for row in records(db, "select distinct line from origins")]
        return read_as_given(scratch, choose_line(line, lines), settings.periods)
