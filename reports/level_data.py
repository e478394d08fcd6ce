"""A line or a branch that is split now, where earlier figures are only of the whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow.compute as pc

from runoff.models.core.cube import Cube
from runoff.models.core.triangle import Triangle
from runoff.reports.line_data import LineData, grouped
from runoff.reports.years import AccidentYears
from runoff.warehouse.results.comparison.levels import Level, shared_levels
from runoff.warehouse.results.portfolio import Row, add
from runoff.warehouse.store.runs import Run

_UNDER_OWN_NAME = ("run_off", "run_off_totals", "checks")


@dataclass(frozen=True, eq=False)
class LevelData(LineData):
    """The sum of some segments. It has a run-off and a history, and no models of its own."""

    shared: Level
    members: Sequence[LineData]

    @property
    def level(self) -> Level:
        return self.shared

    @property
    def run(self) -> Run:
        return max((member.run for member in self.members), key=lambda run: run.id)

    def rows(self, table: str, where: pc.Expression | None = None) -> list[Row]:
        if table in _UNDER_OWN_NAME:
            return super().rows(table, where)
        return [row for member in self.members for row in member.rows(table, where)]

    @cached_property
    def failed_checks(self) -> list[Row]:
        is_of_run_off = pc.field("check_name") == "comparable_with_prior"
        return self.rows("checks", is_of_run_off & ~pc.field("passed"))

    @cached_property
    def reserve(self) -> float | None:
        total: float | None = add([member.reserve for member in self.members])
        return total

    @cached_property
    def data(self) -> Cube | Triangle:
        """Only its measures are the level's too."""
        return max((member.data for member in self.members), key=lambda data: len(data.measures))

    @cached_property
    def years(self) -> AccidentYears:
        """Only its calendar and its years are the level's too."""
        return min((member.years for member in self.members), key=lambda years: years.numbers[0])

    @cached_property
    def origins(self) -> list[Row]:
        """A row for each segment and origin."""
        rows = (row for member in self.members for row in member.origins)
        return sorted(rows, key=lambda row: row["origin_end"])

    @property
    def current_estimates(self) -> list[Row]:
        runs = {member.name: member.run for member in self.members}
        return self.past.estimates(runs, self.run.as_of, self.run)


def of_lines(lines: Sequence[LineData]) -> list[LevelData]:
    """The levels above today's segments that today shares with some earlier date."""
    levels = []
    for whole_line, segments in grouped(lines, lambda line: line.level.line).items():
        if not segments[0].level.values:
            continue
        latest = max(segments, key=lambda line: line.run.id)
        by_name = {line.name: line for line in segments}
        closing = {name: line.level for name, line in by_name.items()}
        members: dict[Level, list[str]] = {}
        for positions in latest.past.earlier(latest.run).standing(whole_line).values():
            opening = {name: position.level for name, position in positions.items()}
            for level, then, now in shared_levels(opening, closing):
                if then and now and level != closing[now[0]]:
                    members[level] = now
        levels += [
            LevelData(
                latest.portfolio, level.name, [], latest.past, level, [by_name[n] for n in names]
            )
            for level, names in members.items()
        ]
    return sorted(levels, key=lambda level: level.name)
