"""Which run holds each line's result at a date, and which one is booked."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import takewhile
from typing import Self

from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.segments import line_of
from runoff.warehouse.store import ledger, runs
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.runs import Run

type RunByLine = dict[tuple[date, str], Run]
"""By valuation date and line."""


@dataclass(frozen=True)
class RunIndex:
    """The stored runs, by valuation date and then in the order made, and their approvals."""

    runs: list[Run]
    approvals: list[ledger.Event]

    @classmethod
    def of(cls, project: Project) -> Self:
        stored = runs.stored(project)
        return cls(
            stored, [event for event in ledger.read(project) if event["event"] == "approved"]
        )

    @classmethod
    def after(cls, project: Project, run: Run) -> Self:
        """The index just after `run` was stored, or will be. The ledger gives the order."""
        events = list(takewhile(lambda event: event.get("run_id") != run.id, ledger.read(project)))
        closed_ids = {event["run_id"] for event in events if event["event"] == "closed"}
        earlier = [stored for stored in runs.stored(project) if stored.id in closed_ids]
        approvals = [event for event in events if event["event"] == "approved"]
        return cls(sorted([*earlier, run], key=lambda member: member.as_of), approvals)

    @cached_property
    def current(self) -> RunByLine:
        """The run with each line's latest result at each date.

        A line that has left the data points to the run that first went without it.
        """
        run_by_line: RunByLine = {}
        for run in self.runs:
            _apply_run(run_by_line, run, supersedes=self.runs)
        return run_by_line

    @property
    def booked(self) -> RunByLine:
        """The run that was approved last for each line and date, or the latest if none was."""
        by_id = {run.id: run for run in self.runs}
        run_by_line = dict(self.current)
        for run in (by_id[event["run_id"]] for event in self.approvals if event["run_id"] in by_id):
            # If a later run has dropped a line of the approved one, the later run's new lines may
            # be the same claims under another name. Booking both would count them twice.
            renamed = any(run_by_line[run.as_of, line].lacks(line) for line in run.closed_lines)
            earlier = self.runs[: self.runs.index(run)]
            _apply_run(run_by_line, run, supersedes=self.runs if renamed else earlier)
        return run_by_line

    def find(self, name: str | None) -> Run:
        """The run of that name; for a date, its latest run; for None, the latest of all."""
        matches = [run for run in self.runs if name in (None, run.id, run.as_of.isoformat())]
        if not self.runs:
            raise InputError("The project has no run yet. Make one with: runoff close")
        if not matches and re.fullmatch(r"\d{4}-\d\d-\d\d", str(name)):
            dates = ", ".join(dict.fromkeys(run.as_of.isoformat() for run in self.runs))
            raise InputError(
                f"There is no run at {name}. Make one with: runoff close --as-of {name}. The runs "
                f"are at {dates}."
            )
        if not matches:
            hint = suggestion(str(name), (run.id for run in self.runs))
            raise InputError(f'There is no run "{name}". {hint}')
        return matches[-1]


def _leaves_out(run: Run, line: str, source: Run) -> bool:
    """As `Run.lacks`, which knows nothing of the segments of a later `source`."""
    is_rerun_of_it = line_of(line, source.segments) == run.manifest["line"]
    return run.lacks(line) or (is_rerun_of_it and line not in run.manifest["lines"])


def _apply_run(run_by_line: RunByLine, run: Run, supersedes: list[Run]) -> None:
    """Record `run` as the source of each line that it closed or ended.

    If it is a full close, it also supersedes lines that it no longer contains, provided that their
    result comes from one of `supersedes` at the same valuation date. So does a rerun, for those of
    another split of its line.
    """
    superseded_ids = {earlier.id for earlier in supersedes if earlier.as_of == run.as_of}
    dropped_lines = [
        line
        for (_, line), source in run_by_line.items()
        if source.id in superseded_ids and _leaves_out(run, line, source)
    ]
    for line in [*run.closed_lines, *run.ended_lines, *dropped_lines]:
        run_by_line[run.as_of, line] = run
