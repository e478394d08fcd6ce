"""The run-off: a close against an earlier one, from the tables of the two alone (Neuhaus 11.3).

This module says which closes are compared. The causes of the result are in sql/run_off.sql.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from statistics import NormalDist
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.models.core.periods import Calendar
from runoff.models.core.text import listing
from runoff.warehouse.db import (
    Connection,
    connect,
    constant,
    create,
    insert,
    literal,
    parquet,
    script,
)
from runoff.warehouse.results.comparison import exchange_views, pooled_views
from runoff.warehouse.results.comparison.earlier import Closing, Earlier
from runoff.warehouse.results.comparison.levels import Level, levels_of
from runoff.warehouse.results.comparison.pools import Pool, booked_date, last_other_split, pools
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import SCHEMAS


@dataclass(frozen=True)
class PriorClose:
    """The run that a line is compared with, which is None for figures booked before runoff.

    The line is "new" if that run did not have it, and "ended" if only that run has it. With a
    `pool`, what is compared is not one line with itself.
    """

    run: Run | None
    kind: Literal["continued", "new", "ended"] = "continued"
    pool: Pool | None = None

    @property
    def as_of(self) -> date:
        if self.pool:
            return self.pool.since
        assert self.run
        return self.run.as_of

    @property
    def title(self) -> str:
        return f"run {self.run.id}" if self.run else f"the figures booked at {self.as_of}"

    def opening_lines(self, name: str) -> Mapping[str, Run | None]:
        """The lines that `name` stands for at the prior date, each with its run."""
        if self.pool:
            return self.pool.opening
        return {} if self.kind == "new" else {name: self.run}

    def closing_lines(self, name: str) -> Sequence[str]:
        if self.pool:
            return self.pool.closing
        return [] if self.kind == "ended" else [name]


type LinesOfTable = tuple[Path, Sequence[str]]


def priors(
    run_index: RunIndex,
    since: date | None,
    as_of: date,
    closed: Collection[str],
    present: Collection[str] | None,
) -> dict[str, PriorClose]:
    """The close that each line is compared with: its booked result at `since`.

    Without `since`, it is the line's last booked result before `as_of`. A line that the previous
    close did not have is new, and one that has left the data since has ended. A line that was
    tried then but has never had a result gets no prior.

    `closed` are the lines with a result now. `present` are all the lines in the data, or None if
    the run is of one line only.
    """
    earlier = [run for run in run_index.runs if run.as_of < as_of and since in (None, run.as_of)]
    if not earlier:
        return {}
    dates, last = {run.as_of for run in earlier}, earlier[-1]
    latest_booked = {
        line: run_index.booked[day, line] for day, line in sorted(run_index.booked) if day in dates
    }
    with_result = {line: run for line, run in latest_booked.items() if line in run.closed_lines}
    previous_lines = {line for run in earlier if run.as_of == last.as_of for line in run.lines}
    previous_lines -= {
        line for line, run in latest_booked.items() if run.as_of == last.as_of and run.lacks(line)
    }
    chosen = {}
    for line in closed:
        if line in with_result:
            chosen[line] = PriorClose(with_result[line])
        elif line not in previous_lines:
            chosen[line] = PriorClose(last, "new")
    if present is not None:
        for line in with_result.keys() & (previous_lines - set(present)):
            chosen[line] = PriorClose(with_result[line], "ended")
    return chosen


def comparisons(
    run_index: RunIndex, closing: Closing, since: date | None = None
) -> dict[str, PriorClose]:
    """What the close is compared with, by the name that the run-off has for it.

    That is each line's prior, or else the pools of its line of business: where it starts from
    figures booked before runoff, or from a close with another split.
    """
    earlier = Earlier(run_index, closing)
    line_of = {
        name: line
        for line, by_date in earlier.in_runs.items()
        for positions in by_date.values()
        for name in positions
    } | {name: level.line for name, level in closing.levels.items()}
    by_line = defaultdict[str, dict[str, PriorClose]](dict)
    for name, prior in priors(
        run_index, since, closing.as_of, closing.closed, closing.levels
    ).items():
        if line_of[name] in closing.by_line or not closing.is_rerun:
            by_line[line_of[name]][name] = prior
    for line in closing.by_line:
        by_line[line] = _of_line(earlier, line, since, by_line[line])
    return {name: prior for of_line in by_line.values() for name, prior in of_line.items()}


def _of_line(
    earlier: Earlier, line: str, since: date | None, by_name: Mapping[str, PriorClose]
) -> dict[str, PriorClose]:
    """The comparisons of one line of business. `by_name` has those that its names would give."""
    closing, closes = earlier.closing, earlier.in_runs[line]
    if day := booked_date(earlier, line, since):
        booked = pools(closing, line, day, earlier.before_runoff[line][day])
        return {pool.level.name: PriorClose(None, pool=pool) for pool in booked if pool.opening}
    day = since or max(closes, default=None)
    if day not in closes or (changed := last_other_split(earlier, line, day)) is None:
        return dict(by_name)
    if changed < day:  # A result from before the change of split has been run off already.
        return {
            name: prior
            if prior.as_of > changed
            else PriorClose(_last_run(earlier, line, day), "new")
            for name, prior in by_name.items()
            if prior.as_of > changed or name not in closes[day]
        }
    if since is None and earlier.has_ended(line, day):
        return dict(by_name)
    chosen = {}
    for pool in pools(closing, line, day, closes[day]):
        if pool.opening and pool.closing:
            chosen[pool.level.name] = PriorClose(pool.run, pool=pool)
            continue
        for name in (name for name in pool.closing if name in closing.closed):
            chosen[name] = PriorClose(_last_run(earlier, line, day), "new")
        for name in (name for name in pool.opening if closes[day][name].has_result):
            chosen[name] = PriorClose(pool.opening[name], "ended")
    return chosen


def _last_run(earlier: Earlier, line: str, day: date) -> Run:
    runs = (position.run for position in earlier.in_runs[line][day].values())
    return max(filter(None, runs), key=lambda run: run.id)


def pools_of(chosen: Mapping[str, PriorClose]) -> dict[str, Pool]:
    return {name: prior.pool for name, prior in chosen.items() if prior.pool}


def manifest_entries(chosen: Mapping[str, PriorClose]) -> dict[str, dict[str, Any]]:
    """How the manifest records the comparisons. `priors` has only lines that a run had alike."""
    entries: dict[str, dict[str, Any]] = {"priors": {}}
    for name, prior in sorted(chosen.items()):
        if prior.pool:
            entries.setdefault("pools", {})[name] = prior.pool.facts
        elif prior.run:
            entries["priors"][name] = {"run_id": prior.run.id, "kind": prior.kind}
    return entries


def stored_priors(run_index: RunIndex, run: Run) -> dict[str, PriorClose]:
    """What a stored run was compared with."""
    chosen = {
        line: PriorClose(run_index.find(prior["run_id"]), prior["kind"])
        for line, prior in run.manifest["priors"].items()
    }
    for name, facts in run.manifest.get("pools", {}).items():
        pool = Pool.from_facts(facts, run_index)
        chosen[name] = PriorClose(pool.run, pool=pool)
    return chosen


def incomparable(chosen: Mapping[str, PriorClose], calendar: Calendar) -> dict[str, str]:
    """A warning for each line whose prior close had other periods, and so cannot be compared."""
    return {
        line: f"There is no run-off: {prior.title} has another calendar."
        for line, prior in chosen.items()
        if prior.run and prior.run.calendar != calendar
    }


def incomplete(chosen: Mapping[str, PriorClose]) -> dict[str, str]:
    """A warning for each pool of which a line has no result."""
    return {
        name: f"There is no run-off: {name} can be compared with {prior.title} only as a whole, "
        f"and there is no result for {listing(list(prior.pool.lacking))}."
        for name, prior in chosen.items()
        if prior.pool and prior.pool.lacking
    }


def split_anew(chosen: Mapping[str, PriorClose]) -> dict[str, str]:
    """A warning for each pool that is due to a change of `split`."""
    return {
        name: f"The split has changed since {prior.title}, so the run-off is that of {name} as a "
        "whole. What the new split does to the reserve is part of it."
        for name, prior in chosen.items()
        if prior.pool
        and prior.run
        and not (len(prior.pool.opening) == len(prior.pool.closing) == 1)
    }


def new_or_ended(chosen: Mapping[str, PriorClose]) -> dict[str, str]:
    """A warning for each line that only one of the two closes has."""
    warnings = {}
    for line, prior in chosen.items():
        if prior.kind == "ended":
            warnings[line] = (
                f"{prior.title.capitalize()} reserved this line, but the inbox has no claim of it."
            )
        elif prior.kind == "new":
            warnings[line] = (
                f"The line is new since {prior.title}: its earlier accidents are a restatement."
            )
    return warnings


def without_prior(
    run_index: RunIndex, closing: Closing, chosen: Mapping[str, PriorClose]
) -> dict[str, str]:
    """A warning for each closed line that has no prior, unless there is nothing earlier at all."""
    if closing.booked_figures:
        warning = "There is no run-off: the figures booked before runoff lack this line."
    elif any(run.as_of < closing.as_of for run in run_index.runs):
        warning = "There is no run-off: no earlier close has a result for this line."
    else:
        return {}
    compared = {line for name, prior in chosen.items() for line in prior.closing_lines(name)}
    return {line: warning for line in closing.closed if line not in compared}


def superseded(run_index: RunIndex, closing: Closing) -> dict[str, str]:
    """A warning for each line that has a result at this same date, but is no longer in the data.

    A line that is only split otherwise has not left them.
    """

    def has_left(level: Level) -> bool:
        return not any(map(level.overlaps, closing.by_line.get(level.line, {}).values()))

    return {
        line: f"Run {run.id} reserved this line, but the inbox has no claim of it. It leaves the "
        "position at this date."
        for (day, line), run in run_index.current.items()
        if day == closing.as_of
        and line not in closing.levels
        and line in run.closed_lines
        and has_left(levels_of(run)[line])
    }


def dropped_origins(
    folder: Path, run_off: pa.Table, chosen: Mapping[str, PriorClose]
) -> dict[str, str]:
    """A warning for each line whose prior close had origins that the run in `folder` lacks."""
    periods = pq.ParquetFile(folder / "periods.parquet").read(columns=["line", "period"])
    present = {(row["line"], row["period"]) for row in periods.to_pylist()}
    dropped: dict[str, list[str]] = {}
    for row in run_off.select(["line", "origin"]).to_pylist():
        prior = chosen[row["line"]]
        lines = prior.closing_lines(row["line"])
        if prior.run and not any((line, row["origin"]) in present for line in lines):
            dropped.setdefault(row["line"], []).append(row["origin"])
    return {
        line: f"The data no longer have {listing(origins)}. What that takes from the ultimate "
        "counts as a restatement."
        for line, origins in dropped.items()
    }


def analyse(
    folder: Path,
    run_id: str,
    as_of: date,
    chosen: Mapping[str, PriorClose],
    base_models: Mapping[str, str | None],
    method_effects: Mapping[str, Sequence[LinesOfTable]] | None = None,
    spill: Path | None = None,
) -> dict[str, pa.Table]:
    """The tables `run_off` and `run_off_totals` of the run whose other tables are in `folder`.

    `method_effects` has, for each of `chosen`, the changes of method since its prior close.
    """
    with connect(spill) as db:
        constant(db, "closing_date", as_of)
        _register_priors(db, chosen, base_models)
        for name in pooled_views.CLOSING_TABLES:
            create(db, f"empty_{name}", SCHEMAS[name].empty_table())  # An old run lacks columns.
            stored = parquet(folder / f"{name}.parquet")
            db.execute(
                f"create view closing_{name} as from empty_{name} union all by name from {stored}"
            )
        _gather_method_effects(db, method_effects or {})
        _create_opening_views(db, chosen)
        pooled_views.create(db, folder, pools_of(chosen), base_models)
        compared = [
            (name, line, run)
            for name, prior in chosen.items()
            for line, run in prior.opening_lines(name).items()
            if run and prior.kind == "continued"
        ]
        rates_have_moved = exchange_views.restate_openings(db, folder, compared, pools_of(chosen))
        db.execute(script(__package__, "run_off"))
        if rates_have_moved:
            exchange_views.add_cause(db)
        db.execute(script(__package__, "ceded_run_off"))
        keys = f"{literal(run_id)} as run_id, closing_date() as as_of"
        return {
            name: _with_percentile(
                db.sql(f"select {keys}, * from {name}").to_arrow_table(), SCHEMAS[name]
            )
            for name in ("run_off", "run_off_totals")
        }


def _register_priors(
    db: Connection, chosen: Mapping[str, PriorClose], base_models: Mapping[str, str | None]
) -> None:
    db.execute("""create table priors (
        line text, prior_run_id text, prior_as_of date, kind text, former_model text,
        is_pool bool, is_booked bool)""")
    rows = []
    for line, prior in chosen.items():
        run = prior.run
        former = run.base_model(line) if run and not prior.pool else None
        changed = former if former != base_models.get(line) else None
        rows.append(
            (line, run and run.id, prior.as_of, prior.kind, changed, bool(prior.pool), not run)
        )
    insert(db, "priors", rows)


def _create_opening_views(db: Connection, chosen: Mapping[str, PriorClose]) -> None:
    """The views `opening_*`: the prior runs' selected results, each line under its name then."""
    opening = [
        (line, run)
        for name, prior in chosen.items()
        for line, run in prior.opening_lines(name).items()
        if run
    ]
    db.execute("create table opening_lines (line text, run_id text)")
    insert(db, "opening_lines", [(line, run.id) for line, run in opening])
    for name in pooled_views.OPENING_TABLES:
        create(db, f"no_{name}", SCHEMAS[name].empty_table())
        paths = [run.checked_table(name) for run in {run.id: run for _, run in opening}.values()]
        rows = f" union all by name from {parquet(paths)}" if paths else ""
        db.execute(f"""
            create view opening_{name} as from (from no_{name}{rows})
            semi join opening_lines using (line, run_id) where selected""")


def _gather_method_effects(db: Connection, tables: Mapping[str, Sequence[LinesOfTable]]) -> None:
    """The effects under the name of the line or pool that they count in."""
    create(db, "closing_method_effects", SCHEMAS["method_effects"].empty_table())
    db.execute("create table effect_lines (path text, line text, counts_in text)")
    sources = [(name, path, lines) for name, own in tables.items() for path, lines in own]
    insert(db, "effect_lines", [(str(p), line, n) for n, p, lines in sources for line in lines])
    for path in sorted({path for _, path, _ in sources}):
        db.execute(
            f"""insert into closing_method_effects by name
            select stored.* replace (counts_in as line)
            from {parquet(path)} as stored join effect_lines using (line)
            where path = ? order by stored.line""",
            [str(path)],
        )


def _with_percentile(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """Add percentile = 100 Phi((result - exchange) / result_se), with the standard normal Phi."""
    developed = pc.subtract(rows["result"], rows["exchange"])
    pairs: Sequence[tuple[float, float | None]] = list(
        zip(developed.to_pylist(), rows["result_se"].to_pylist(), strict=True)
    )
    percentiles = [100 * NormalDist(0, se).cdf(result) if se else None for result, se in pairs]
    return (
        rows.append_column("percentile", pa.array(percentiles, pa.float64()))
        .select(schema.names)
        .cast(schema)
    )
