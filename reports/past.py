"""The earlier figures that a report's lines are compared with."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date

import pyarrow.compute as pc

from runoff.warehouse.results.comparison.earlier import Closing, Earlier
from runoff.warehouse.results.comparison.exchange import Exchange, Move
from runoff.warehouse.results.comparison.history import BEFORE_RUNOFF
from runoff.warehouse.results.comparison.origins import common_origins, origin_of
from runoff.warehouse.results.comparison.priors import PriorClose, stored_priors
from runoff.warehouse.results.portfolio import Portfolio
from runoff.warehouse.rows import Row, grouped, sums
from runoff.warehouse.segments import line_of
from runoff.warehouse.store.runs import Run

_AMOUNTS = ("paid", "reserve", "ultimate")
_EXCHANGE = ("exchange", "reserve_exchange")
_COLUMNS = ["run_id", "as_of", "origin", "origin_end", "cover_end", *_AMOUNTS, "se"]


@dataclass(frozen=True, eq=False)
class Past:
    portfolio: Portfolio
    _priors: dict[str, dict[str, PriorClose]] = field(default_factory=dict, init=False)
    _earlier: dict[str, Earlier] = field(default_factory=dict, init=False)
    _exchanges: dict[str, Exchange] = field(default_factory=dict, init=False)
    _estimates: dict[tuple[str, str, date, str], list[Row]] = field(
        default_factory=dict, init=False
    )

    def priors(self, run: Run) -> dict[str, PriorClose]:
        """The run's comparisons, less any pool that lacks a line, or has one from another run.

        A line that is new or has ended has none. Such a segment is in the run-off of its line,
        which may only have moved claims between its segments.
        """
        if run.id not in self._priors:
            run_by_line = self.portfolio.run_by_line
            stored = {
                name: prior
                for name, prior in stored_priors(self.portfolio.run_index, run).items()
                if not (prior.pool and prior.pool.lacking)
                and all(run_by_line.get(line) is run for line in prior.closing_lines(name))
            }
            lines = {name: _line_of(name, prior, run) for name, prior in stored.items()}
            then = {lines[name] for name, prior in stored.items() if prior.kind != "new"}
            now = {lines[name] for name, prior in stored.items() if prior.kind != "ended"}
            going_on = then & now
            self._priors[run.id] = {
                name: prior for name, prior in stored.items() if lines[name] in going_on
            }
        return self._priors[run.id]

    def earlier(self, run: Run) -> Earlier:
        if run.id not in self._earlier:
            closing = Closing.of(run, self.portfolio)
            self._earlier[run.id] = Earlier(self.portfolio.run_index, closing)
        return self._earlier[run.id]

    def _exchange(self, run: Run) -> Exchange:
        if run.id not in self._exchanges:
            self._exchanges[run.id] = Exchange.to(run, self.portfolio)
        return self._exchanges[run.id]

    def estimates(self, lines: Mapping[str, Run | None], day: date, closing: Run) -> list[Row]:
        """The selected results of some lines at a date, added up by origin.

        A line without a run has the figures booked before runoff, as `closing` has stored them.
        All are at the exchange rates of `closing`. `exchange` is what these add to the ultimate,
        and `reserve_exchange` to the reserve.
        """
        rows: list[Row] = []
        exchange = self._exchange(closing)
        for line, run in lines.items():
            if run:
                rows += self._of_run(run, line, day, closing)
            else:
                is_of_day = pc.field("valuation_date") == day
                booked = self.portfolio.rows(closing, "booked_figures", line, is_of_day)
                marks = {"run_id": BEFORE_RUNOFF, "as_of": day, "se": None}
                rows += [exchange.of_booked(row).applied(row | marks) for row in booked]
        return rows if len(lines) == 1 else by_common_origin(rows)

    def _of_run(self, run: Run, line: str, day: date, closing: Run) -> list[Row]:
        """A segment's estimates serve its own history, its bridge, and those of each sum above."""
        if (key := (run.id, line, day, closing.id)) not in self._estimates:
            stored = self.portfolio.rows(run, "reserves", line, pc.field("selected"), _COLUMNS)
            moves = {} if day == closing.as_of else self._exchange(closing).of_run(run, line)
            self._estimates[key] = [moves.get(row["origin"], Move()).applied(row) for row in stored]
        return self._estimates[key]


def _line_of(name: str, prior: PriorClose, run: Run) -> str:
    if prior.pool:
        return prior.pool.level.line
    return line_of(name, (prior.run if prior.run and prior.kind == "ended" else run).segments)


def by_common_origin(estimates: Iterable[Row]) -> list[Row]:
    """Estimates added up by date and by the origins that all fit into. A sum has no error."""
    rows = list(estimates)
    common = common_origins(map(origin_of, rows))
    groups = grouped(rows, lambda row: (row["as_of"], common[row["origin"]].first_month))
    return [
        parts[0]
        | {"origin": origin.label, "origin_end": origin.end}
        | sums(parts, (*_AMOUNTS, *_EXCHANGE))
        | {"se": parts[0]["se"] if len(parts) == 1 else None}
        for _, parts in sorted(groups.items())
        for origin in [common[parts[0]["origin"]]]
    ]
