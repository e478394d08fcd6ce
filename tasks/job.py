"""The paths and keys that tasks pass to each other. The data themselves stay in files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, connect
from runoff.warehouse.results import run_tables
from runoff.warehouse.segments import under
from runoff.warehouse.staging.splitting import use_segments
from runoff.warehouse.store.editions import TESTS_OF_SENSE, edition_of
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.runs import Run


@dataclass(frozen=True)
class Job:
    """A close in progress: its project, its settings and its scratch folder."""

    project: Project
    settings: Settings
    scratch: Path
    line: str | None = None
    """The one line of a rerun, which takes all its segments."""
    replayed: bool = False
    """Whether the close is of an earlier date, in a replay or a backtest."""
    shares_fits: bool = False
    """Whether a model is a blend of others, which are then fitted once for both uses."""
    reproduces: Run | None = None
    """The stored run that is being made again."""
    stored: Path | None = None
    """The folder of a stored run on whose data a draft is tried. Nothing is written there."""

    @property
    def tests_plausibility(self) -> bool:
        """Whether the data's meaning and the results' plausibility are tested.

        They always are, except in reproducing a run that was made before those tests existed.
        """
        return self.reproduces is None or edition_of(self.reproduces.manifest) >= TESTS_OF_SENSE

    @property
    def rerun_lines(self) -> list[str] | None:
        """The line of a rerun and its segments, or None in a full close."""
        return None if self.line is None else [self.line, *under(self.line, self.settings.segments)]

    @property
    def staged(self) -> Path:
        """The folder in which the run's tables are written. Publishing moves it into place."""
        return self.stored or self.scratch / "run"

    def table(self, name: str) -> Path:
        return self.staged / f"{name}.parquet"

    @contextmanager
    def database(self, by_segment: bool = False) -> Iterator[Connection]:
        """The claim-level tables, which the steps share through a file in the scratch folder.

        They are of whole claims and lines, or with `by_segment` of the claims' parts and segments.
        """
        with connect(self.scratch, self.scratch / "claims.duckdb") as db:
            if by_segment:
                use_segments(db)
            yield db


@dataclass(frozen=True)
class RunKey:
    """The columns with which every table of a run begins."""

    run_id: str
    as_of: date


def save(db: Connection, job: Job, run_key: RunKey, name: str, query: str | None) -> None:
    """Write a query's rows as the run's table `name`, in that table's columns. None has no rows."""
    run_tables.write_query(
        db,
        query,
        job.table(name),
        run_id=run_key.run_id,
        as_of=run_key.as_of,
        lines=job.rerun_lines,
    )
