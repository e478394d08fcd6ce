"""What an approval would book. After reruns, several runs hold the current results."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pyarrow.compute as pc

from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.rows import Row, add, grouped
from runoff.warehouse.segments import line_of
from runoff.warehouse.store.run_index import RunByLine, RunIndex
from runoff.warehouse.store.runs import Run


@dataclass(frozen=True, eq=False)
class Approval:
    run_index: RunIndex
    as_of: date
    tables: TableCache
    only: Run | None = None
    """The one run to approve. By default, as many as it takes to book every current result."""

    @cached_property
    def runs(self) -> list[Run]:
        """In the order made, since each books all its lines over those approved before it.

        So an approved rerun is approved again, if the close before it is approved only now.
        """
        if self.only:
            return [self.only]
        current, chosen = self._results(self.run_index.current), list[Run]()
        for run in self.run_index.runs:
            if lines := [line for line, source in current.items() if source is run]:
                index = self._with(chosen)
                booked = self._results(index.booked)
                if not _is_approved(index, run) or any(booked.get(it) is not run for it in lines):
                    chosen.append(run)
        return chosen

    @cached_property
    def rows(self) -> list[Row]:
        """For each line of business: its latest result, and the booked one now and afterwards."""
        after = self._with(self.runs)
        states = {
            "latest": (self.run_index, self.run_index.current),
            "now": (self.run_index, self.run_index.booked),
            "after": (after, after.booked),
        }
        rows: dict[str, Row] = {}
        for name, (index, run_by_line) in states.items():
            results = self._results(run_by_line).items()
            for line, parts in grouped(results, lambda it: line_of(it[0], it[1].segments)).items():
                rows.setdefault(line, {"line": line} | dict.fromkeys(states))[name] = {
                    "runs": ", ".join(sorted({run.id for _, run in parts})),
                    "is_approved": all(_is_approved(index, run) for _, run in parts),
                    "reserve": add([self._reserve(run, part) for part, run in parts]),
                }
        return [rows[line] for line in sorted(rows)]

    def total(self, state: str) -> float | None:
        total: float | None = add([row[state]["reserve"] for row in self.rows if row[state]])
        return total

    @property
    def left_behind(self) -> list[str]:
        """The lines that would be booked from another run than their latest."""
        return [
            row["line"]
            for row in self.rows
            if row["latest"] and row["latest"]["runs"] != (row["after"] or {}).get("runs")
        ]

    def _with(self, approved: list[Run]) -> RunIndex:
        events = [{"run_id": run.id} for run in approved]
        return RunIndex(self.run_index.runs, [*self.run_index.approvals, *events])

    def _results(self, run_by_line: RunByLine) -> dict[str, Run]:
        return {
            line: run
            for (day, line), run in run_by_line.items()
            if day == self.as_of and line in run.closed_lines
        }

    def _reserve(self, run: Run, line: str) -> float | None:
        [row] = self.tables.rows(run, "totals", line, pc.field("selected"))
        reserve: float | None = row["reserve"]
        return reserve


def _is_approved(run_index: RunIndex, run: Run) -> bool:
    return any(event["run_id"] == run.id for event in run_index.approvals)
