"""The steps from the inbox to a checked cube."""

import logging
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date

from runoff.checks.outcome import Outcome
from runoff.tasks.job import Job, RunKey, save
from runoff.tasks.step import step
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, literal, records, script
from runoff.warehouse.results.comparison import closing_tables
from runoff.warehouse.results.comparison.earlier import Closing
from runoff.warehouse.results.comparison.levels import Level
from runoff.warehouse.segments import Segments, line_of, under
from runoff.warehouse.staging.build_cube import CLAIM_HISTORIES, TABLES, build
from runoff.warehouse.staging.fx import lines as fx_lines
from runoff.warehouse.staging.ingest import Load, stage, store
from runoff.warehouse.staging.splitting import (
    SEGMENTS_TABLE,
    choose_lines,
    segments_of,
    use_segments,
)
from runoff.warehouse.store import runs

log = logging.getLogger(__name__)

_STAGING = "runoff.warehouse.staging"


@dataclass(frozen=True)
class ValuationScope:
    """What a close values: its run and valuation date, and the lines that have data by then."""

    run_key: RunKey
    lines: list[str]

    def closing(self, job: Job, closed: Collection[str]) -> Closing:
        """The close in progress, as the choice of its priors needs it."""
        segments = job.settings.segments
        return Closing(
            self.run_key.as_of,
            {
                line: Level.of(line, segments, job.settings.of_line(line).large)
                for line in self.lines
            },
            set(closed),
            closing_tables.booked_figures(job.staged),
            is_rerun=job.line is not None,
            is_replayed=job.replayed,
        )


@step("Ingest")
def ingest(job: Job) -> list[Load]:
    runs.stored(job.project)  # Refuses a folder of a newer format before anything is written.
    return store(job.project, stage(job.project, job.settings, job.scratch))


@step("Build the cube")
def build_cube(job: Job, loads: list[Load], as_of: date | None) -> tuple[Job, ValuationScope]:
    """Returns the job with the segments of the data in its settings, and what it is to value."""
    if job.line is not None and as_of is None:
        dates = [
            run.as_of
            for run in runs.stored(job.project)
            if job.line in run.lines or under(job.line, run.segments)
        ]
        as_of = max(dates, default=None)
    with job.database() as db:
        cache = None if job.reproduces else job.project.cache
        as_of = build(db, loads, job.settings, as_of, job.tests_plausibility, cache_folder=cache)
        settings = job.settings.with_segments(segments_of(db))
        use_segments(db)
        lines = [row["line"] for row in records(db, "select distinct line from origins order by 1")]
        portfolio = settings.portfolio.for_book(lines, settings.segments)
        if portfolio is not settings.portfolio:
            settings = settings.model_copy(update={"portfolio": portfolio})
        job = replace(job, settings=settings)
        if job.line is not None:
            job = replace(job, line=_line_to_rerun(job.line, lines, job.settings.segments))
            lines = [line for line in lines if line_of(line, job.settings.segments) == job.line]
        run_id = job.reproduces.id if job.reproduces else runs.next_id(job.project, as_of)
    return job, ValuationScope(RunKey(run_id, as_of), lines)


@contextmanager
def storing_data(job: Job, run_key: RunKey) -> Iterator[None]:
    """Write the run's tables of its data during the block, as the checks leave a core idle.

    The caller holds `one_engine`.
    """

    def store_data() -> None:
        with job.database(by_segment=True) as db:
            for name, query in _tables(db, job.settings).items():
                save(db, job, run_key, name, query)
            _save_booked_figures(db, job, run_key)

    with ThreadPoolExecutor(1) as pool:
        storing = pool.submit(store_data)
        yield
        storing.result()


def _tables(db: Connection, settings: Settings) -> dict[str, str | None]:
    """The query of each table that the run stores of its data."""
    has_layers = records(db, "from main.layers limit 1")
    return {
        "claim_movements": script(_STAGING, "claim_movements"),
        "recoveries": script(_STAGING, "recoveries") if has_layers else None,
        **TABLES,
        **({"segments": SEGMENTS_TABLE} if settings.segments else {}),
        **(fx_lines.TABLES if settings.fx else {}),
    }


def _save_booked_figures(db: Connection, job: Job, run_key: RunKey) -> None:
    """A rerun keeps those of its own line, under whatever names they were booked."""
    of_job = f"where whole_line = {literal(job.line)}" if job.line else ""
    query = f"select *, paid + reserve as ultimate from booked_figures {of_job} order by all"
    save(db, replace(job, line=None), run_key, "booked_figures", query)


def _line_to_rerun(name: str, lines: list[str], segments: Segments) -> str:
    """A line is rerun whole: its segments share its amounts on top and its treaties."""
    if (line := line_of(choose_lines(name, lines, segments)[0], segments)) != name:
        log.info("%s is part of %s, which is rerun with all its segments", name, line)
    return line


@step("Check the records")
def check_records(job: Job, run_key: RunKey) -> list[Outcome]:
    from runoff.checks import records as suite
    from runoff.checks.triangles import check_triangles

    with job.database() as db:
        outcomes = suite.check_records(db, job.settings) + check_triangles(db)
        save(db, job, run_key, "findings", suite.FINDINGS_TABLE)
    return _of_job(job, outcomes)


@step("Check the cube")
def check_cube(job: Job, run_key: RunKey, loads: list[Load]) -> list[Outcome]:
    from runoff.checks import cube as suite
    from runoff.checks.controls import check_controls
    from runoff.checks.currencies import with_rates_checked
    from runoff.checks.layouts import check_layouts
    from runoff.checks.segments import check_segments

    with job.database() as db:
        outcomes = suite.check_cube(db) + check_controls(db, loads, job.settings, run_key.as_of)
        outcomes += check_layouts(db, loads, job.settings) + check_segments(db, job.settings)
        outcomes = with_rates_checked(db, outcomes)
    return _of_job(job, outcomes)


@step("List the claims' histories")
def list_histories(job: Job, run_key: RunKey) -> None:
    with job.database(by_segment=True) as db:
        save(db, job, run_key, "claim_histories", CLAIM_HISTORIES)


def _of_job(job: Job, outcomes: list[Outcome]) -> list[Outcome]:
    """A rerun of one line keeps only the outcomes of that line."""
    lines = job.rerun_lines
    return [outcome for outcome in outcomes if lines is None or outcome.line in lines]
