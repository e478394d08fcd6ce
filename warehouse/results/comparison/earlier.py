"""What stood for each line of business at the dates before a close."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple, Self

from runoff.warehouse.results.comparison.levels import Level, levels_of
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run


class Position(NamedTuple):
    """Where a line's figures at an earlier date are."""

    level: Level
    run: Run | None
    """None for figures booked before runoff."""
    has_result: bool = True


type Positions = dict[str, Position]
"""Those of one line of business at one date, by name."""
type ByLineAndDate = dict[str, dict[date, Positions]]


@dataclass(frozen=True)
class Closing:
    """The close that is compared: a stored run, or one in progress."""

    as_of: date
    levels: Mapping[str, Level]
    """The lines in its data."""
    closed: Collection[str]
    """Those that have a result."""
    booked_figures: Sequence[Mapping[str, Any]] = ()
    is_rerun: bool = False
    is_replayed: bool = False

    @classmethod
    def of(cls, run: Run, tables: TableCache) -> Self:
        return cls(
            run.as_of,
            levels_of(run),
            set(run.closed_lines),
            tables.table(run, "booked_figures").to_pylist(),
            run.manifest["line"] is not None,
            run.manifest["replayed"],
        )

    @cached_property
    def by_line(self) -> dict[str, dict[str, Level]]:
        """`levels`, by line of business."""
        by_line = defaultdict[str, dict[str, Level]](dict)
        for name, level in self.levels.items():
            by_line[level.line][name] = level
        return dict(by_line)

    @cached_property
    def booked(self) -> ByLineAndDate:
        """The figures booked before runoff. An unknown branch counts in the one above it."""
        branches = {above.name: above for level in self.levels.values() for above in level.branches}
        positions: ByLineAndDate = defaultdict(lambda: defaultdict(dict))
        dated = {(row["line"], row["valuation_date"]) for row in self.booked_figures}
        for name, day in sorted(dated):
            branch = name
            while branch and branch not in branches:
                branch = branch.rpartition("/")[0]
            if level := branches.get(branch):
                positions[level.line][day][name] = Position(level, None)
        return positions


@dataclass(frozen=True, eq=False)
class Earlier:
    run_index: RunIndex
    closing: Closing
    _grouped: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def in_runs(self) -> ByLineAndDate:
        """The booked results of earlier closes, with the segments that failed beside them."""
        positions: ByLineAndDate = defaultdict(lambda: defaultdict(dict))
        booked = self.run_index.booked
        for run in (run for run in self.run_index.runs if run.as_of < self.closing.as_of):
            # A line such as motor/north may have become a segment of that name, or the reverse.
            levels = {
                name: now
                if (now := self.closing.levels.get(name, then)).line != then.line
                else then
                for name, then in levels_of(run).items()
            }
            held = [name for name in run.closed_lines if booked[run.as_of, name] is run]
            lines = {levels[name].line for name in held}
            failed = [n for n in levels if (run.as_of, n) not in booked and levels[n].line in lines]
            for names, has_result in ((held, True), (failed, False)):
                for name in names:
                    position = Position(levels[name], run, has_result)
                    positions[levels[name].line][run.as_of][name] = position
        return positions

    @cached_property
    def before_runoff(self) -> ByLineAndDate:
        """The figures booked before runoff, at the dates at which no real close replaces them."""
        positions: ByLineAndDate = defaultdict(dict)
        for line, by_date in self.closing.booked.items():
            real = self.real_dates(line)
            positions[line] = {day: of_day for day, of_day in by_date.items() if day not in real}
        return positions

    def real_dates(self, line: str) -> set[date]:
        """The dates at which the line was really closed. A replay counts once it is approved."""
        approved = {event["run_id"] for event in self.run_index.approvals}
        return {
            day
            for day, positions in self.in_runs[line].items()
            if any(
                run and (not run.manifest["replayed"] or run.id in approved)
                for _, run, _ in positions.values()
            )
        }

    def has_ended(self, line: str, day: date) -> bool:
        """Whether a close between `day` and this one has found all of the line gone."""
        gone = {name for later, name in self.run_index.booked if day < later < self.closing.as_of}
        positions = self.in_runs[line][day].items()
        return all(name in gone for name, position in positions if position.has_result)

    def standing(self, line: str) -> dict[date, Positions]:
        """What stands for a line of business at each date, the oldest first."""
        return dict(sorted((self.in_runs[line] | self.before_runoff[line]).items()))

    def of_level(self, level: Level) -> dict[date, Positions]:
        """The lines that add up to exactly `level`, at each date at which some do."""
        by_date = {}
        for day, positions in self.standing(level.line).items():
            within, coarser = self._by_level(level, day, positions)
            members = within.get(level, {})
            is_whole = all(member.has_result for member in members.values())
            if members and is_whole and not any(map(level.overlaps, coarser)):
                by_date[day] = members
        return by_date

    def _by_level(
        self, level: Level, day: date, positions: Positions
    ) -> tuple[dict[Level, Positions], set[Level]]:
        """The positions by the dimensions of `level`, and the levels that cannot be put so."""
        key = (level.line, day, level.dimensions)
        if key not in self._grouped:
            within, coarser = defaultdict[Level, Positions](dict), set()
            for name, position in positions.items():
                above = position.level.by(level.dimensions)
                if above.dimensions == level.dimensions:
                    within[above][name] = position
                else:
                    coarser.add(above)
            if day in self.before_runoff[level.line]:  # The file may leave out some segments.
                booked = {position.level for position in positions.values()}
                for name, part in self.closing.by_line[level.line].items():
                    if booked.isdisjoint(part.branches):
                        within[part.by(level.dimensions)][name] = Position(part, None, False)
            self._grouped[key] = within, coarser
        grouped: tuple[dict[Level, Positions], set[Level]] = self._grouped[key]
        return grouped
