"""The paths and keys that tasks pass to each other. The data themselves stay in files."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, identifier, literal, write
from runoff.warehouse.store.editions import TESTS_OF_SENSE, edition_of
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import SCHEMAS


@dataclass(frozen=True)
class Job:
    """A close in the making."""

    project: Project
    settings: Settings
    scratch: Path
    line: str | None = None
    """The one line of a rerun."""
    replayed: bool = False
    shares_fits: bool = False
    """Whether a model is a blend of others, which are then fitted once for both uses."""
    reproduces: Run | None = None
    """The stored run that is being made again."""

    @property
    def tests_sense(self) -> bool:
        """Whether meaning and plausibility are tested: not in a run from before those tests."""
        return self.reproduces is None or edition_of(self.reproduces.manifest) >= TESTS_OF_SENSE

    @property
    def staged(self) -> Path:
        """The folder that becomes the run's."""
        return self.scratch / "run"

    def table(self, name: str) -> Path:
        return self.staged / f"{name}.parquet"


@dataclass(frozen=True)
class RunKey:
    """The columns with which every table of a run begins."""

    run_id: str
    as_of: date


def save(db: Connection, job: Job, run_key: RunKey, name: str, query: str) -> None:
    """Write a query's rows as the run's table `name`, in that table's columns."""
    known = {"run_id": literal(run_key.run_id), "as_of": f"date {literal(run_key.as_of)}"}
    types = db.from_arrow(SCHEMAS[name].empty_table()).types
    columns = (
        f"{known.get(column, identifier(column))}::{kind} as {identifier(column)}"
        for column, kind in zip(SCHEMAS[name].names, types, strict=True)
    )
    job.staged.mkdir(exist_ok=True)
    only = "" if job.line is None else f" where line = {literal(job.line)}"
    write(db, f"select {', '.join(columns)} from ({query}){only}", job.table(name))
