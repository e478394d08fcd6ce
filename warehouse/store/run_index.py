"""Which run holds each line's result at a date, and which one is booked."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import takewhile
from typing import Self

from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.store import ledger, runs
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.runs import Run

type RunByLine = dict[tuple[date, str], Run]
"""By valuation date and line."""


@dataclass(frozen=True)
class RunIndex:
    runs: list[Run]
    approvals: list[ledger.Event]

    @classmethod
    def of(cls, project: Project) -> Self:
        stored = runs.stored(project)
        return cls(stored, [e for e in ledger.read(project) if e["event"] == "approved"])

    @classmethod
    def after(cls, project: Project, run: Run) -> Self:
        """As it was, or will be, once `run` is made. The ledger gives the order."""
        events = list(takewhile(lambda e: e.get("run_id") != run.id, ledger.read(project)))
        made = {event["run_id"] for event in events if event["event"] == "closed"}
        earlier = [other for other in runs.stored(project) if other.id in made]
        approvals = [event for event in events if event["event"] == "approved"]
        return cls(sorted([*earlier, run], key=lambda each: each.as_of), approvals)

    @cached_property
    def current(self) -> RunByLine:
        """Each line's latest result. A run that holds a line which it lacks has ended it."""
        held: RunByLine = {}
        for run in self.runs:
            _enter(held, run, over=self.runs)
        return held

    @property
    def booked(self) -> RunByLine:
        """The result that was approved last, or else the latest."""
        by_id = {run.id: run for run in self.runs}
        held = dict(self.current)
        for run in (by_id[e["run_id"]] for e in self.approvals if e["run_id"] in by_id):
            # Where a later run has dropped one of its lines, that run's new ones may be the same
            # claims under another name.
            renamed = any(held[run.as_of, line].lacks(line) for line in run.closed_lines)
            _enter(held, run, over=self.runs if renamed else self.runs[: self.runs.index(run)])
        return held

    def find(self, name: str | None) -> Run:
        """The run of that name; for a date, its latest run; for None, the latest of all."""
        found = [run for run in self.runs if name in (None, run.id, run.as_of.isoformat())]
        if not self.runs:
            raise InputError("The project has no run yet. Make one with: runoff close")
        if not found and re.fullmatch(r"\d{4}-\d\d-\d\d", str(name)):
            dates = ", ".join(dict.fromkeys(run.as_of.isoformat() for run in self.runs))
            raise InputError(
                f"There is no run at {name}. Make one with: runoff close --as-of {name}. The runs "
                f"are at {dates}."
            )
        if not found:
            hint = suggestion(str(name), (run.id for run in self.runs))
            raise InputError(f'There is no run "{name}". {hint}')
        return found[-1]


def _enter(held: RunByLine, run: Run, over: list[Run]) -> None:
    """Give the run its lines, and those of its date that it lacks and one of `over` holds."""
    others = {other.id for other in over if other.as_of == run.as_of}
    gone = [line for (_, line), holder in held.items() if holder.id in others and run.lacks(line)]
    held |= {(run.as_of, line): run for line in [*run.closed_lines, *run.ended_lines, *gone]}
