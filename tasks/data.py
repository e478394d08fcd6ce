"""The steps from the inbox to a checked cube."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

from runoff.checks.outcome import Outcome
from runoff.models.triangle import Measure
from runoff.tasks.job import Job, Stamp, save
from runoff.tasks.step import step
from runoff.warehouse import cube, intake, runs
from runoff.warehouse.engine import Connection, connect, records, script
from runoff.warehouse.intake import Load

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LineData:
    measures: tuple[Measure, ...]
    has_volume: bool
    first_period: int


@dataclass(frozen=True)
class Book:
    """The lines at the valuation date."""

    stamp: Stamp
    lines: dict[str, LineData]


@step("Ingest")
def ingest(job: Job) -> list[Load]:
    return intake.store(job.project, intake.stage(job.project, job.settings, job.scratch))


@step("Build the cube")
def build_cube(job: Job, loads: list[Load], as_of: date | None) -> Book:
    with _database(job) as db:
        as_of = cube.build(db, loads, job.settings, as_of)
        stamp = Stamp(runs.next_id(job.project, as_of), as_of)
        save(db, job, stamp, "cube", cube.CUBE_TABLE)
        save(db, job, stamp, "excluded_claims", cube.EXCLUDED_TABLE)
        save(db, job, stamp, "periods", cube.PERIODS_TABLE)
        save(db, job, stamp, "recoveries", script("runoff.warehouse", "recoveries"))
        lines = records(
            db,
            """select line, bool_or(case_known) as has_case, min(period) as first_period,
                count(*) in (count(exposure), count(premium)) as has_volume
            from periods left join volumes using (line, period) group by line order by line""",
        )
    log.info("Built the cube at %s", as_of)
    both: tuple[Measure, ...] = ("paid", "incurred")
    return Book(
        stamp,
        {
            row["line"]: LineData(
                both[: 1 + row["has_case"]], row["has_volume"], row["first_period"]
            )
            for row in lines
        },
    )


@step("Check the records")
def check_records(job: Job, stamp: Stamp) -> list[Outcome]:
    from runoff.checks import records as suite

    with _database(job) as db:
        outcomes = suite.check_records(db, job.settings)
        save(db, job, stamp, "findings", suite.FINDINGS_TABLE)
    return outcomes


@step("Check the cube")
def check_cube(job: Job) -> list[Outcome]:
    from runoff.checks import cube as suite

    with _database(job) as db:
        return suite.check_cube(db)


@contextmanager
def _database(job: Job) -> Iterator[Connection]:
    """The claim-level tables, which these steps share through a file in the scratch folder."""
    with connect(job.scratch, job.scratch / "claims.duckdb") as db:
        yield db
