"""What `runoff history` adds to the runs' own estimates: booked figures, and hindsight."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.periods import month_of
from runoff.warehouse.results.comparison.earlier import Closing, Earlier
from runoff.warehouse.results.comparison.exchange import Exchange, Move
from runoff.warehouse.results.comparison.levels import Level, levels_of
from runoff.warehouse.results.comparison.origins import origin_of
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.rows import Row
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run

BEFORE_RUNOFF = "booked before runoff"
"""What stands for the model or the run of such a figure."""

_UNKNOWN = dict.fromkeys(("paid_since", "ultimate_now", "latest_as_of"))


def completed(run_index: RunIndex, history: pa.Table) -> pa.Table:
    """The rows of history.sql, with the booked figures that each line's latest run has.

    A row of a line that is split otherwise now stands beside the sum of today's segments. If those
    do not add up to it, its hindsight is null.
    """
    tables = TableCache()
    levels = {run.id: levels_of(run) for run in run_index.runs}
    latest = {levels[run.id][name].line: run for run in run_index.runs for name in run.closed_lines}
    runs = {run.id: run for run in latest.values()}
    earlier = {key: Earlier(run_index, Closing.of(run, tables)) for key, run in runs.items()}
    today = {line: _Today(earlier[run.id], line, tables) for line, run in latest.items()}
    rows = history.to_pylist()
    for row in rows:
        level = levels[row["run_id"]][row["line"]]
        if level.dimensions != today[level.line].split:
            row |= today[level.line].hindsight(level, row, date.max)
        if row["as_of"] in today[level.line].earlier.before_runoff[level.line]:
            row["booked"] = False
    rows += [row for of_line in today.values() for row in of_line.booked_rows()]
    schema = history.schema
    if any(run.has("exchange_rates") for run in runs.values()):
        schema = schema.append(pa.field("exchange_since", pa.float64()))
        _take_out_exchange(rows, run_index, levels, latest, tables)
    rows.sort(key=lambda row: (row["line"], row["origin"], row["as_of"], row["run_id"] or ""))
    return pa.Table.from_pylist(rows, schema).drop_columns("origin_end")


def _take_out_exchange(
    rows: Sequence[Row],
    run_index: RunIndex,
    levels: Mapping[str, Mapping[str, Level]],
    latest: Mapping[str, Run],
    tables: TableCache,
) -> None:
    """Put `paid_since` at the latest rates, and give what these add to each row's ultimate."""

    @cache
    def exchange(line: str) -> Exchange:
        return Exchange.to(latest[line], tables)

    @cache
    def moves(run_id: str, name: str) -> dict[str, Move]:
        return exchange(levels[run_id][name].line).of_run(run_index.find(run_id), name)

    for row in (row for row in rows if row["paid_since"] is not None):
        if row["run_id"]:
            move = moves(row["run_id"], row["line"]).get(row["origin"], Move())
        else:
            move = exchange(row["whole_line"]).of_booked(row)
        row["paid_since"] -= move.paid
        row["exchange_since"] = move.paid + move.reserve


class _Today:
    """The latest results of one line of business."""

    def __init__(self, earlier: Earlier, line: str, tables: TableCache) -> None:
        self.earlier, self.line, self.tables = earlier, line, tables
        self.levels = earlier.closing.by_line[line]
        self.split = next(iter(self.levels.values())).dimensions
        self._sums: dict[Level, Sequence[Row]] = {}

    def booked_rows(self) -> list[Row]:
        positions = self.earlier.before_runoff[self.line]
        every = self.earlier.closing.booked[self.line]
        rows = []
        for figure in self.earlier.closing.booked_figures:
            day, name = figure["valuation_date"], figure["line"]
            if (position := every.get(day, {}).get(name)) is None:
                continue
            row = {**figure, "as_of": day, "run_id": None, "model": BEFORE_RUNOFF}
            row |= {"replayed": False, "booked": day in positions, "whole_line": self.line}
            is_branch = position.level.name == name
            rows.append(row | (self.hindsight(position.level, row, day) if is_branch else _UNKNOWN))
        return rows

    def hindsight(self, level: Level, row: Mapping[str, Any], cut_at: date) -> Row:
        """What has been paid since on the row's accidents, and their ultimate now."""
        whole, occurred = origin_of(row), origin_of(row, cut_at)
        parts = [
            (origin, part)
            for part in self._results(level)
            if (origin := origin_of(part)).first_month <= month_of(occurred.end)
            and month_of(origin.end) >= whole.first_month
        ]
        if not parts or any(
            origin.first_month < whole.first_month or origin.end > whole.end or part["paid"] is None
            for origin, part in parts
        ):
            return _UNKNOWN
        return {
            "paid_since": sum(part["paid"] for _, part in parts) - row["paid"],
            "ultimate_now": sum(part["ultimate"] for _, part in parts),
            "latest_as_of": self.earlier.closing.as_of,
        }

    def _results(self, level: Level) -> Sequence[Row]:
        """The latest rows of the lines that make up `level`. There are none if one has failed."""
        if level not in self._sums:
            current, day = self.earlier.run_index.current, self.earlier.closing.as_of
            names = [name for name, part in self.levels.items() if level.contains(part)]
            runs = {name: current[day, name] for name in names if (day, name) in current}
            columns = ["origin", "origin_end", "paid", "ultimate"]
            rows = [
                self.tables.rows(run, "reserves", name, pc.field("selected"), columns)
                for name, run in runs.items()
            ]
            is_whole = len(runs) == len(names) and all(rows)
            self._sums[level] = [row for of_line in rows for row in of_line] if is_whole else []
        return self._sums[level]
