"""All that a run's report says, for the page and the workbook alike."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

from runoff.reports import attention, bridge, level_data
from runoff.reports.level_data import LevelData
from runoff.reports.line_data import LineData
from runoff.reports.past import Past
from runoff.reports.style import Style
from runoff.warehouse.results.portfolio import Portfolio, Row
from runoff.warehouse.store.ledger import Event
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run


@dataclass(frozen=True, eq=False)
class ReportData:
    """Everything that the report of one run shows.

    The amounts are as they stood when the run was made. Approvals and later runs are as they stand
    now.
    """

    portfolio: Portfolio
    approvals: list[Event]
    successors: list[str]
    """The later runs of the same date."""

    @classmethod
    def of(cls, project: Project, run: Run) -> Self:
        portfolio, run_index = Portfolio.of(project, run), RunIndex.of(project)
        known_then = {earlier.id for earlier in portfolio.run_index.runs}
        later = [
            stored.id
            for stored in run_index.runs
            if stored.as_of == run.as_of and stored.id not in known_then
        ]
        return cls(portfolio, run_index.approvals, later)

    @property
    def run(self) -> Run:
        return self.portfolio.run

    @cached_property
    def lines(self) -> list[LineData]:
        earlier: dict[str, list[Run]] = {}
        booked = self.portfolio.run_index.booked
        for (day, line), run in sorted(booked.items(), key=lambda item: item[0]):
            if day < self.run.as_of and line in run.closed_lines:
                earlier.setdefault(line, []).append(run)
        past = Past(self.portfolio)
        return [
            LineData(self.portfolio, name, earlier.get(name, []), past)
            for name in self.portfolio.attempts
        ]

    @property
    def reserved(self) -> list[LineData]:
        """The lines that have a reserve."""
        return [line for line in self.lines if line.reserve is not None]

    @cached_property
    def levels(self) -> list[LevelData]:
        """The lines and branches that were closed or booked with another split than now."""
        return level_data.of_lines(self.lines)

    @cached_property
    def pools(self) -> dict[str, LevelData]:
        """For each segment that has a run-off only together with others, the level that has it."""
        return {line.name: level for level in self.levels if level.prior for line in level.members}

    @cached_property
    def bridged(self) -> list[LineData]:
        """`reserved`, with each of `pools` in the place of its segments."""
        in_place = (self.pools.get(line.name, line) for line in self.reserved)
        return list({line.name: line for line in in_place}.values())

    @property
    def with_history(self) -> list[LineData]:
        """`reserved`, and the `levels` whose history goes further back than their segments'."""
        levels = [level for level in self.levels if level.reserve is not None]
        return sorted([*self.reserved, *levels], key=lambda line: line.name)

    @cached_property
    def portfolio_totals(self) -> list[Row]:
        """The sum of the lines, with a row for each dependence between them (table `portfolio`)."""
        if self.run.has("portfolio"):
            stored: list[Row] = self.portfolio.table(self.run, "portfolio").to_pylist()
            return stored
        return self.portfolio.add_up()

    @cached_property
    def bridges(self) -> dict[str, Row]:
        """The bridges from the opening to the closing reserve. A segment in `pools` has none."""
        return {row["line"]: row for row in [*map(bridge.of_line, self.bridged), *self.ended]}

    @cached_property
    def ended(self) -> list[Row]:
        """The bridges of the lines that the prior close had, and the data no longer have."""
        return bridge.of_ended_lines(self.portfolio)

    @property
    def compared(self) -> list[LineData]:
        """The lines and pools that have a run-off."""
        return [line for line in self.bridged if self.bridges[line.name]["since"]]

    @property
    def prior_dates(self) -> list[date]:
        return sorted({row["since"] for row in self.bridges.values() if row["since"]})

    @cached_property
    def style(self) -> Style:
        sizes = [abs(line.total["ultimate"]) for line in self.lines if line.total]
        return Style.for_size(max(sizes, default=float("inf")))

    @cached_property
    def points(self) -> list[attention.Point]:
        absent = [line for line in self.portfolio.missing if line not in self.portfolio.attempts]
        return attention.points(self.lines, self.levels, absent, self.ended, self.style)

    @property
    def unit(self) -> str:
        currency = self.portfolio.settings.report.currency
        return f"Amounts are in {currency or 'the units of the input'}"

    @cached_property
    def runs(self) -> list[Run]:
        """This run first, then any other that is the source of a line's result."""
        return list(
            {run.id: run for run in [self.run, *(line.run for line in self.lines)]}.values()
        )

    def approval(self, run: Run) -> str | None:
        """Who approved the run, and when."""
        names = [
            f"{event['by']} on {event['at'][:10]}"
            for event in self.approvals
            if event["run_id"] == run.id
        ]
        return ", ".join(names) or None
