"""The reruns that follow a save, one after another in the background, and how far they are."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import date
from threading import Thread
from typing import Any

import pyarrow.compute as pc

from runoff.flows.standby import RerunFailed, Standby
from runoff.warehouse.errors import InputError
from runoff.warehouse.results.portfolio import STOPS
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.rows import add
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_diff import ROUNDING
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run


@dataclass(eq=False)
class Rerun:
    line: str
    """A whole line of business."""
    reason: str
    expected: float | None
    """The reserve that the screens showed."""
    loads: frozenset[str]
    """The data on which they showed it."""
    step: str | None = None
    """None while it waits for its turn."""
    share: float = 0.0
    """How far it is, from 0 to 1."""
    run: Run | None = None
    stored: float | None = None
    problems: list[str] = field(default_factory=list)
    """Why no run was stored, or why the run has no result."""

    @property
    def is_over(self) -> bool:
        return bool(self.run or self.problems)

    def reach(self, step: str, share: float) -> None:
        self.step, self.share = step, share

    @property
    def is_as_expected(self) -> bool:
        if self.stored is None or self.expected is None:
            return self.stored == self.expected
        return math.isclose(self.stored, self.expected, rel_tol=ROUNDING)

    @property
    def has_other_data(self) -> bool:
        return self.run is not None and loads_of(self.run) != self.loads


def loads_of(run: Run) -> frozenset[str]:
    return frozenset(load["file_sha256"] for load in run.manifest["loads"])


@dataclass(eq=False)
class Reruns:
    project: Project
    lock: AbstractContextManager[Any]
    """The review's. A rerun ends under it, so that a page has the new run or asks again."""
    standby: Standby = field(default_factory=Standby)
    latest: list[Rerun] = field(default_factory=list)

    @property
    def are_running(self) -> bool:
        return not all(rerun.is_over for rerun in self.latest)

    def require_none_running(self) -> None:
        if self.are_running:
            raise InputError("A rerun is under way. Try again when it has ended.")

    def start(self, reruns: list[Rerun], as_of: date) -> None:
        def make_all() -> None:
            for rerun in reruns:
                outcome = self._make(rerun, as_of)
                with self.lock:
                    rerun.run, rerun.stored, rerun.problems = outcome

        self.latest = reruns
        Thread(target=make_all, daemon=True).start()

    def _make(self, rerun: Rerun, as_of: date) -> tuple[Run | None, float | None, list[str]]:
        rerun.reach("Starting", 0.0)
        try:
            run_id = self.standby.rerun(
                self.project.root, as_of, rerun.line, rerun.reason, rerun.reach
            )
            run = RunIndex.of(self.project).find(run_id)
            return run, *_outcome(run)
        except (RerunFailed, InputError, OSError) as error:
            return None, None, [str(error)]


def _outcome(run: Run) -> tuple[float | None, list[str]]:
    """The reserve of a rerun's line, and what stopped any of its segments."""
    tables = TableCache()
    failed = [line for line in run.lines if line not in run.closed_lines]
    problems = [
        f"{line}: {check['message']}"
        for line in failed
        for check in tables.rows(run, "checks", line, STOPS)
    ]
    reserves = [
        row["reserve"]
        for line in run.closed_lines
        for row in tables.rows(run, "totals", line, pc.field("selected"))
    ]
    return None if failed else add(reserves), problems
