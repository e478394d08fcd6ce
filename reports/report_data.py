"""All that a run's report says, for the page and the workbook alike."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import pyarrow as pa

from runoff.models.core.text import listing
from runoff.reports import bridge
from runoff.reports.attention import collect
from runoff.reports.attention.point import Point
from runoff.reports.line_data import LineData
from runoff.reports.past import Past
from runoff.reports.style import Style, date_text
from runoff.reports.tree.line_sum import EndedSegment, LineSum
from runoff.reports.tree.nesting import Tree
from runoff.warehouse.results.breakdown import by_each_dimension
from runoff.warehouse.results.comparison.levels import Level
from runoff.warehouse.results.portfolio import Portfolio
from runoff.warehouse.results.tree import in_short, segments_among
from runoff.warehouse.rows import Row, grouped
from runoff.warehouse.segments import line_of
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
        return cls.of_portfolio(project, Portfolio.of(project, run))

    @classmethod
    def of_portfolio(cls, project: Project, portfolio: Portfolio) -> Self:
        run, run_index = portfolio.run, RunIndex.of(project)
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
    def past(self) -> Past:
        return Past(self.portfolio)

    @cached_property
    def lines(self) -> list[LineData]:
        """What was fitted: the segments, and the lines without a split."""
        earlier: dict[str, list[Run]] = {}
        booked = self.portfolio.run_index.booked
        for (day, line), run in sorted(booked.items(), key=lambda item: item[0]):
            if day < self.run.as_of and line in run.closed_lines:
                earlier.setdefault(line, []).append(run)
        return [
            LineData(self.portfolio, name, earlier.get(name, []), self.past)
            for name in self.portfolio.attempts
        ]

    @cached_property
    def reserved(self) -> list[LineData]:
        """Those of `lines` that have a reserve."""
        return [line for line in self.lines if line.reserve is not None]

    @cached_property
    def tree(self) -> Tree:
        """`lines` beneath their sums."""
        return Tree.of(self.lines, self._sum)

    @cached_property
    def reserved_lines(self) -> list[LineData]:
        """The lines of business that have a reserve, each as a whole."""
        return [line for line in self.tree.whole_lines if line.reserve is not None]

    @cached_property
    def parts(self) -> list[LineData]:
        """What has a bridge of its own: `reserved`, but pooled where the prior was split otherwise.

        A segment that has ended is among them.
        """
        by_name = {line.name: line for line in self.reserved}
        parts: list[LineData] = []
        for run in self.runs:
            for name, prior in self.past.priors(run).items():
                if not prior.closing_lines(name):
                    if self.portfolio.run_index.current.get((run.as_of, name), run) is run:
                        parts.append(EndedSegment(self.portfolio, name, [], self.past, run, prior))
                elif prior.pool and [*prior.pool.closing] != [name]:
                    pooled = [by_name.pop(line) for line in prior.pool.closing]
                    level = prior.pool.level
                    parts.append(LineSum(self.portfolio, name, [], self.past, level, pooled, []))
        return sorted([*parts, *by_name.values()], key=lambda part: part.name)

    @cached_property
    def run_off_tree(self) -> Tree:
        """`parts` beneath their sums."""
        return Tree.of(self.parts, self._sum)

    @cached_property
    def _sums(self) -> dict[Level, LineSum]:
        return {}

    @cached_property
    def _within(self) -> tuple[dict[Level, list[LineData]], dict[Level, list[LineData]]]:
        """The `lines` and the `parts` in each line and branch."""
        members: dict[Level, list[LineData]] = {}
        parts: dict[Level, list[LineData]] = {}
        for lines, by_level in ((self.lines, members), (self.parts, parts)):
            for line in lines:
                for level in line.level.branches:
                    by_level.setdefault(level, []).append(line)
        return members, parts

    def _sum(self, level: Level) -> LineSum:
        if level not in self._sums:
            members, parts = (by_level.get(level, []) for by_level in self._within)
            covered = {line.name for part in parts for line in part.members or [part]}
            if not all(line.name in covered for line in members if line.reserve is not None):
                parts = []  # It is compared only as part of something else.
            self._sums[level] = LineSum(
                self.portfolio, level.name, [], self.past, level, members, parts
            )
        return self._sums[level]

    def in_short(self, names: Collection[str]) -> str:
        """The names in a sentence, with a line in place of its segments where all are meant."""
        return ", ".join(in_short(names, self.portfolio.segments))

    @cached_property
    def portfolio_totals(self) -> list[Row]:
        """The sum of the lines, with a row for each dependence between them (table `portfolio`)."""
        if self.run.has("portfolio"):
            stored: list[Row] = self.portfolio.table(self.run, "portfolio").to_pylist()
            return stored
        return self.portfolio.add_up()

    @cached_property
    def by_dimension(self) -> dict[str, list[Row]]:
        """For each dimension, the amounts by `value` and `line`, in the order of the values."""
        frames = by_each_dimension(self.portfolio).items()
        return {name: pa.Table.from_pandas(cells).to_pylist() for name, cells in frames}

    @cached_property
    def bridges(self) -> dict[str, Row]:
        """The bridges from the opening to the closing reserve, which add up to the book's."""
        return {row["line"]: row for row in [*map(bridge.of_line, self.parts), *self.ended]}

    def bridge_of(self, line: LineData) -> Row | None:
        """The bridge of a line or a sum. There is none for what is only a part of a pool."""
        if isinstance(line, LineSum) and line.parts:
            return bridge.of_parts(line.name, [self.bridges[part.name] for part in line.parts])
        return self.bridges.get(line.name)

    @cached_property
    def pools(self) -> dict[str, LineData]:
        """For each segment that has a run-off only together with others, their pool."""
        return {line.name: part for part in self.parts for line in part.members}

    def dates_of(self, line: LineData) -> list[date]:
        """The dates of the closes that a line is compared with: its segments' may differ."""
        bridges = filter(None, map(self.bridge_of, line.compared_parts))
        return sorted({steps["since"] for steps in bridges if steps["since"]})

    @cached_property
    def ended(self) -> list[Row]:
        """The bridges of the lines that the prior close had, and the data no longer have."""
        in_run_off = {part.name for part in self.parts}
        ended = bridge.of_ended_lines(self.portfolio)
        return [row for row in ended if row["line"] not in in_run_off]

    @property
    def compared(self) -> list[LineData]:
        """Those of `parts` that have a run-off."""
        return [line for line in self.parts if self.bridges[line.name]["since"]]

    @property
    def prior_dates(self) -> list[date]:
        return sorted({row["since"] for row in self.bridges.values() if row["since"]})

    @cached_property
    def style(self) -> Style:
        sizes = [abs(line.total["ultimate"]) for line in self.lines if line.total]
        return Style.for_size(max(sizes, default=float("inf")))

    @cached_property
    def _raised(self) -> list[Point]:
        absent = [line for line in self.portfolio.missing if line not in self.portfolio.attempts]
        absent = in_short(absent, segments_among(absent, self.portfolio.run_index.runs))
        return collect.points(self.tree.whole_lines, absent, self.ended, self.style)

    @cached_property
    def points(self) -> list[Point]:
        """What needs a look, with one point for what several segments have in common."""
        return collect.said_once(self._raised, self.portfolio.segments)

    @cached_property
    def points_by_line(self) -> dict[str, list[Point]]:
        """A line of business has those of its segments too."""
        segments = self.portfolio.segments
        return grouped(self._raised, lambda point: point.line) | grouped(
            self.points, lambda point: line_of(point.line, segments)
        )

    @property
    def unit(self) -> str:
        currency = self.portfolio.settings.report.currency
        if self.portfolio.settings.fx:
            rates = f"the exchange rates of {date_text(self.run.as_of)}"
            return f"Amounts are in {currency}, with all history and earlier estimates at {rates}"
        return f"Amounts are in {currency or 'the units of the input'}"

    @cached_property
    def runs(self) -> list[Run]:
        """This run first, then any other that is the source of a line's result."""
        return list(
            {run.id: run for run in [self.run, *(line.run for line in self.lines)]}.values()
        )

    def lines_from(self, run: Run) -> str:
        """The first few lines whose results are those of one of `runs`."""
        names = [line.name for line in self.lines if line.run.id == run.id and line.total]
        return listing(in_short(names, self.portfolio.segments))

    def approval(self, run: Run) -> str | None:
        """Who approved the run, and when."""
        names = [
            f"{event['by']} on {event['at'][:10]}"
            for event in self.approvals
            if event["run_id"] == run.id
        ]
        return ", ".join(names) or None
