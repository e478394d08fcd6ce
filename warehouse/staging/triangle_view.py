"""A line's triangle for a reader: from the latest run or the inbox, at the grain asked for."""

import logging
from collections.abc import Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from runoff.models.core.arrays import Integers, Matrix
from runoff.models.core.cube import Cube
from runoff.models.core.grain import coarsen
from runoff.models.core.periods import Calendar
from runoff.models.core.triangle import Triangle
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect, records
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.formats.input_schemas import CLAIM_COUNTS
from runoff.warehouse.segments import Segments, line_of
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.claim_snapshots import lacks_reporting_dates
from runoff.warehouse.staging.fx.lines import require_rates
from runoff.warehouse.staging.read_cube import read_line_as_stated, rows_of
from runoff.warehouse.staging.splitting import choose_lines, segments_of
from runoff.warehouse.staging.summed_cube import summed_cube
from runoff.warehouse.store import runs
from runoff.warehouse.store.project import Project

log = logging.getLogger(__name__)

type Axis = Literal["accident", "reporting"]

_FIRST_SEEN = "Warning: there are no reporting dates, so a claim counts when it is first seen."
_MEASURES = ("paid", "incurred", "case_estimate", "claims", *CLAIM_COUNTS)


def require_view(measure: str, by: str) -> None:
    if measure not in _MEASURES:
        raise InputError(f'"{measure}" is not a measure. {suggestion(measure, _MEASURES)}')
    if by not in ("accident", "reporting"):
        raise InputError(f'A triangle is by "accident" or "reporting" period, not by "{by}".')


def latest_data(
    project: Project, line: str | None, as_of: date | None, measure: str, by: Axis
) -> Cube | Triangle:
    """The line's data in the latest run (at `as_of`, if given), or in the inbox if there is none.

    It warns if `measure` or `by` rests on reporting dates that the data lack.
    """
    needs_reporting_dates = by == "reporting" or measure in (
        "claims",
        "reported_claims",
        "open_claims",
    )
    if stored := [run for run in runs.stored(project) if as_of in (None, run.as_of)]:
        return _from_runs(stored, line, needs_reporting_dates)
    return _from_inbox(project, line, as_of, needs_reporting_dates)


def as_frame(
    data: Cube | Triangle, measure: str, by: Axis, months: int | None, incremental: bool
) -> pd.DataFrame:
    """A row for each origin of `months` months, and a column for each age."""
    if isinstance(data, Triangle):
        if by != "accident" or months not in (None, data.origin_months):
            raise InputError("The line has only a triangle, which is shown as it was given.")
        return _frame(data.origins, data.ages, _triangle_cells(data, measure), incremental)
    finest = data.calendar.months
    months = finest if months is None else months
    if months < 1 or months % finest or 12 % months:
        grains = ", ".join(str(grain) for grain in range(finest, 13, finest) if 12 % grain == 0)
        raise InputError(f"Periods of {finest} months cannot make {months}. Choose from: {grains}.")
    cells = _cube_cells(data, measure, by)
    return _frame(*coarsen(cells, data.calendar, data.first_period, months), incremental)


def _from_runs(
    stored: list[runs.Run], line: str | None, needs_reporting_dates: bool
) -> Cube | Triangle:
    last_date = stored[-1].as_of
    run_by_line: dict[str, runs.Run] = {}
    for run in (run for run in stored if run.as_of == last_date):
        replaced = {line_of(name, run.segments) for name in run.lines}
        run_by_line = {
            name: last
            for name, last in run_by_line.items()
            if line_of(name, last.segments) not in replaced
        } | dict.fromkeys(run.lines, run)
    segments = {n: run.segments[n] for n, run in run_by_line.items() if n in run.segments}
    members = choose_lines(line, run_by_line, segments)
    run = run_by_line[members[0]]
    log.info("From run %s", run.id)
    whole_line = line_of(members[0], segments)
    checks = rows_of(run.folder, "checks", whole_line).to_pylist()
    failed = {row["check_name"]: row["message"] for row in checks if not row["passed"]}
    if "exchange_rates" in failed:
        raise InputError(f"{whole_line}: {failed['exchange_rates']}")
    if needs_reporting_dates and "no_reporting_dates" in failed:
        log.warning(_FIRST_SEEN)
    return _read(run.folder, members, segments, run.calendar)


def _from_inbox(
    project: Project, line: str | None, as_of: date | None, needs_reporting_dates: bool
) -> Cube | Triangle:
    settings = read_settings(project.settings_file)
    with scratch_folder() as scratch, connect(scratch) as db:
        loads = ingest.stage(project, settings, scratch)
        day = build_cube.build(db, loads, settings, as_of)
        if needs_reporting_dates and lacks_reporting_dates(loads):
            log.warning(_FIRST_SEEN)
        log.info("From the inbox at %s, which has not been closed or checked", day)
        build_cube.write_tables(db, scratch)
        lines = [row["line"] for row in records(db, "select distinct line from origins")]
        segments = segments_of(db)
        members = choose_lines(line, lines, segments)
        require_rates(db, members[0])
        return _read(scratch, members, segments, settings.periods)


def _read(
    folder: Path, members: list[str], segments: Segments, calendar: Calendar
) -> Cube | Triangle:
    if len(members) == 1:
        return read_line_as_stated(folder, members[0], calendar)
    log.info("The sum of %s segments", len(members))
    return summed_cube(partial(rows_of, folder), {n: segments[n] for n in members}, calendar)


def _cube_cells(cube: Cube, measure: str, by: Axis) -> Matrix:
    if measure in ("claims", "reported_claims"):
        return cube.counts(by)
    if measure in ("closed_claims", "open_claims"):
        if cube.states is None:
            raise InputError(
                "Open and closed claims need a column status. For a split line, name one segment."
            )
        still_open = cube.sum_over(cube.states.open_claims, by)
        return still_open if measure == "open_claims" else cube.counts(by) - still_open
    if measure == "paid":
        return cube.sum_over(cube.paid, by)
    if cube.incurred is None:
        raise InputError("The line has no case estimates. Add a case_estimate or incurred column.")
    return cube.sum_over(cube.incurred - (cube.paid if measure == "case_estimate" else 0), by)


def _triangle_cells(triangle: Triangle, measure: str) -> Matrix:
    by_measure = {"paid": triangle.paid, "incurred": triangle.incurred}
    if triangle.paid is not None and triangle.incurred is not None:
        by_measure["case_estimate"] = triangle.incurred - triangle.paid
    by_measure |= {count: getattr(triangle, count) for count in CLAIM_COUNTS}
    if (cells := by_measure.get("reported_claims" if measure == "claims" else measure)) is None:
        counts = [count for count in CLAIM_COUNTS if by_measure[count] is not None]
        held = " and ".join([*triangle.measures, *counts])
        raise InputError(f"The line's triangle has no {measure}. It has {held}.")
    return cells


def _frame(
    origins: Sequence[str], ages: Integers, cells: Matrix, incremental: bool
) -> pd.DataFrame:
    return pd.DataFrame(
        (np.diff(cells, prepend=0.0) if incremental else cells).round(4),
        index=pd.Index(origins, name="origin"),
        columns=pd.Index(ages, name="age"),
    )
