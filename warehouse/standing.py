"""Which run holds each line's result at a date, and which one is booked."""

from dataclasses import dataclass
from datetime import date
from typing import Self

from runoff.warehouse import ledger, runs
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.project import Project
from runoff.warehouse.runs import Run

type Holders = dict[tuple[date, str], Run]
"""By valuation date and line."""


@dataclass(frozen=True)
class Standing:
    runs: list[Run]
    approvals: list[ledger.Event]

    @classmethod
    def of(cls, project: Project) -> Self:
        stored = runs.stored(project)
        return cls(stored, [e for e in ledger.read(project) if e["event"] == "approved"])

    @property
    def current(self) -> Holders:
        """Each line's latest result."""
        return _holders(self.runs)

    @property
    def booked(self) -> Holders:
        """The result that was approved last, or else the latest."""
        by_id = {run.id: run for run in self.runs}
        approved = [by_id[e["run_id"]] for e in self.approvals if e["run_id"] in by_id]
        return self.current | _holders(approved)

    def find(self, name: str | None) -> Run:
        """The run of that name; for a date, its latest run; for None, the latest of all."""
        found = [run for run in self.runs if name in (None, run.id, run.as_of.isoformat())]
        if not self.runs:
            raise InputError("The project has no run yet. Make one with: runoff close")
        if not found:
            hint = suggestion(str(name), (run.id for run in self.runs))
            raise InputError(f'There is no run "{name}". {hint}')
        return found[-1]


def _holders(in_order: list[Run]) -> Holders:
    return {
        (run.as_of, line): run for run in in_order for line in [*run.closed_lines, *run.ended_lines]
    }
