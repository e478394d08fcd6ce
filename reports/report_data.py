"""All that a run's report says, for the page and the workbook alike."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

from runoff.reports import attention, bridge
from runoff.reports.line_data import LineData
from runoff.reports.style import Style
from runoff.warehouse.results.portfolio import Portfolio, Row
from runoff.warehouse.store.ledger import Event
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run


@dataclass(frozen=True, eq=False)
class Figures:
    """The figures are those of the time when the run was made. The rest may have come since."""

    portfolio: Portfolio
    approvals: list[Event]
    successors: list[str]
    """The later runs of the same date."""

    @classmethod
    def of(cls, project: Project, run: Run) -> Self:
        portfolio, now = Portfolio.of(project, run), RunIndex.of(project)
        then = {each.id for each in portfolio.run_index.runs}
        later = [r.id for r in now.runs if r.as_of == run.as_of and r.id not in then]
        return cls(portfolio, now.approvals, later)

    @property
    def run(self) -> Run:
        return self.portfolio.run

    @cached_property
    def lines(self) -> list[LineData]:
        earlier: dict[str, list[Run]] = {}
        for (day, line), run in sorted(self.portfolio.run_index.booked.items(), key=lambda i: i[0]):
            if day < self.run.as_of and line in run.closed_lines:
                earlier.setdefault(line, []).append(run)
        return [LineData(self.portfolio, n, earlier.get(n, [])) for n in self.portfolio.attempts]

    @property
    def reserved(self) -> list[LineData]:
        return [line for line in self.lines if line.reserve is not None]

    @cached_property
    def sums(self) -> list[Row]:
        """The rows of the table `portfolio`."""
        if self.run.has("portfolio"):
            stored: list[Row] = self.portfolio.table(self.run, "portfolio").to_pylist()
            return stored
        return self.portfolio.add_up()

    @cached_property
    def bridges(self) -> dict[str, Row]:
        return {each["line"]: each for each in [*map(bridge.of_line, self.reserved), *self.ended]}

    @cached_property
    def ended(self) -> list[Row]:
        """The bridges of the lines that the prior close had, and the data no longer have."""
        return bridge.of_ended_lines(self.portfolio)

    @property
    def compared(self) -> list[LineData]:
        """The lines that have a run-off."""
        return [line for line in self.reserved if self.bridges[line.name]["since"]]

    @property
    def prior_dates(self) -> list[date]:
        return sorted({each["since"] for each in self.bridges.values() if each["since"]})

    @cached_property
    def style(self) -> Style:
        sizes = [abs(line.total["ultimate"]) for line in self.lines if line.total]
        return Style.for_size(max(sizes, default=float("inf")))

    @cached_property
    def points(self) -> list[attention.Point]:
        absent = [line for line in self.portfolio.missing if line not in self.portfolio.attempts]
        return attention.points(self.lines, absent, self.ended, self.style)

    @property
    def unit(self) -> str:
        currency = self.portfolio.settings.report.currency
        return f"Amounts are in {currency or 'the units of the input'}"

    @cached_property
    def runs(self) -> list[Run]:
        """This one, and any other that holds a line."""
        return list({run.id: run for run in [self.run, *(n.run for n in self.lines)]}.values())

    def approval(self, run: Run) -> str | None:
        names = [
            f"{event['by']} on {event['at'][:10]}"
            for event in self.approvals
            if event["run_id"] == run.id
        ]
        return ", ".join(names) or None
