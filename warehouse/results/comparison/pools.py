"""A pool is some closing lines against some opening lines, each side added up by origin."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

from runoff.warehouse.results.comparison.earlier import Closing, Earlier, Positions
from runoff.warehouse.results.comparison.levels import Level, divides_claims, shared_levels
from runoff.warehouse.results.comparison.origins import Origin, common_origins, origin_of
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run

type Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Pool:
    level: Level
    since: date
    opening: Mapping[str, Run | None]
    """Each opening line with its run, which is None for figures booked before runoff."""
    closing: Sequence[str]
    counts_claims_once: bool = True
    """False if it adds up amounts or layers, in each of which a claim is counted."""
    lacking: Sequence[str] = ()
    """The lines of either side that have no result, so that the two cannot be compared."""

    @property
    def run(self) -> Run | None:
        """The latest of the opening runs."""
        return max(filter(None, self.opening.values()), key=lambda run: run.id, default=None)

    @property
    def facts(self) -> dict[str, Any]:
        """What the manifest records."""
        return {
            "line": self.level.line,
            "values": dict(self.level.values),
            "since": self.since.isoformat(),
            "opening": {name: run and run.id for name, run in self.opening.items()},
            "closing": list(self.closing),
            "counts_claims_once": self.counts_claims_once,
            "lacking": list(self.lacking),
        }

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any], run_index: RunIndex) -> Self:
        return cls(
            Level(facts["line"], tuple(facts["values"].items())),
            date.fromisoformat(facts["since"]),
            {name: run_id and run_index.find(run_id) for name, run_id in facts["opening"].items()},
            facts["closing"],
            facts["counts_claims_once"],
            facts["lacking"],
        )

    def booked_rows(self, booked_figures: Rows) -> Rows:
        return [
            row
            for row in booked_figures
            if row["valuation_date"] == self.since and row["line"] in self.opening
        ]

    def origins(self, opening: Rows, closing: Rows) -> dict[str, Origin]:
        """The origin of the run-off for each origin of either side.

        A booked year that was part-elapsed ends at the date of the booking.
        """
        cut_at = date.max if self.run else self.since
        return common_origins(
            [*(origin_of(row, cut_at) for row in opening), *map(origin_of, closing)]
        )


def pools(closing: Closing, line: str, since: date, positions: Positions) -> Iterator[Pool]:
    """The pools of a line of business. One side of a pool is empty if it is new or has ended."""
    opening = {name: position.level for name, position in positions.items()}
    for level, then, now in shared_levels(opening, closing.by_line[line]):
        members = [*(opening[name] for name in then), *(closing.levels[name] for name in now)]
        added_up = {d for member in members for d in member.dimensions} - set(level.dimensions)
        lacking = [f"{name} at {since}" for name in then if not positions[name].has_result]
        lacking += [f"{name} at {closing.as_of}" for name in now if name not in closing.closed]
        yield Pool(
            level,
            since,
            {name: positions[name].run for name in then},
            now,
            not any(map(divides_claims, added_up)),
            lacking,
        )


def booked_date(earlier: Earlier, line: str, since: date | None) -> date | None:
    """The date of the figures booked before runoff that the line's run-off starts from, if any.

    They are the latest, unless the line has really been closed since. Only a replay starts from a
    later replay.
    """
    dates = earlier.before_runoff[line]
    if since is not None or not dates:
        return since if since in dates else None
    closed = earlier.in_runs[line] if earlier.closing.is_replayed else earlier.real_dates(line)
    return max(dates) if all(day <= max(dates) for day in closed) else None


def last_other_split(earlier: Earlier, line: str, until: date) -> date | None:
    """The latest date up to `until` at which the line was closed with another split than now."""
    split = next(iter(earlier.closing.by_line[line].values())).dimensions
    dates = (
        day
        for day, positions in earlier.in_runs[line].items()
        if day <= until
        and any(position.level.dimensions != split for position in positions.values())
    )
    return max(dates, default=None)
