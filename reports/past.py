"""The earlier figures that a report's lines are compared with."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date

import pyarrow.compute as pc

from runoff.warehouse.results.comparison.earlier import Closing, Earlier
from runoff.warehouse.results.comparison.history import BEFORE_RUNOFF
from runoff.warehouse.results.comparison.origins import common_origins, origin_of
from runoff.warehouse.results.portfolio import Portfolio, Row, add
from runoff.warehouse.results.run_off import PriorClose, stored_priors
from runoff.warehouse.store.runs import Run

_AMOUNTS = ("paid", "reserve", "ultimate")
_COLUMNS = ["run_id", "as_of", "origin", "origin_end", "cover_end", *_AMOUNTS, "se"]


@dataclass(frozen=True, eq=False)
class Past:
    portfolio: Portfolio
    _priors: dict[str, dict[str, PriorClose]] = field(default_factory=dict, init=False)
    _earlier: dict[str, Earlier] = field(default_factory=dict, init=False)

    def priors(self, run: Run) -> dict[str, PriorClose]:
        """The run's comparisons, less any pool that lacks a line, or has one from another run."""
        if run.id not in self._priors:
            run_by_line = self.portfolio.run_by_line
            self._priors[run.id] = {
                name: prior
                for name, prior in stored_priors(self.portfolio.run_index, run).items()
                if prior.kind == "continued"
                and not (prior.pool and prior.pool.lacking)
                and all(run_by_line.get(line) is run for line in prior.closing_lines(name))
            }
        return self._priors[run.id]

    def earlier(self, run: Run) -> Earlier:
        if run.id not in self._earlier:
            closing = Closing.of(run, self.portfolio)
            self._earlier[run.id] = Earlier(self.portfolio.run_index, closing)
        return self._earlier[run.id]

    def estimates(self, lines: Mapping[str, Run | None], day: date, closing: Run) -> list[Row]:
        """The selected results of some lines at a date, added up by origin.

        A line without a run has the figures booked before runoff, as `closing` has stored them.
        """
        rows: list[Row] = []
        for line, run in lines.items():
            if run:
                rows += self.portfolio.rows(run, "reserves", line, pc.field("selected"), _COLUMNS)
            else:
                is_of_day = pc.field("valuation_date") == day
                booked = self.portfolio.rows(closing, "booked_figures", line, is_of_day)
                rows += [
                    row | {"run_id": BEFORE_RUNOFF, "as_of": day, "se": None} for row in booked
                ]
        return rows if len(lines) == 1 else by_common_origin(rows)


def by_common_origin(estimates: Iterable[Row]) -> list[Row]:
    """Estimates added up by date and by the origins that all fit into. A sum has no error."""
    rows = list(estimates)
    common = common_origins(map(origin_of, rows))
    groups: dict[tuple[date, int], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["as_of"], common[row["origin"]].first_month), []).append(row)
    return [
        parts[0]
        | {"origin": origin.label, "origin_end": origin.end}
        | {key: add([part[key] for part in parts]) for key in _AMOUNTS}
        | {"se": parts[0]["se"] if len(parts) == 1 else None}
        for _, parts in sorted(groups.items())
        for origin in [common[parts[0]["origin"]]]
    ]
