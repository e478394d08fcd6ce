"""The run-off: a close against an earlier one, from the tables of the two alone (Neuhaus 11.3).

This module says which closes are compared. The causes of the result are in sql/run_off.sql.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from statistics import NormalDist
from typing import Literal

import pyarrow as pa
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
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import SCHEMAS


@dataclass(frozen=True)
class PriorClose:
    """The run that a line is compared with.

    The line is "new" if that run did not have it, and "ended" if only that run has it.
    """

    run: Run
    kind: Literal["continued", "new", "ended"] = "continued"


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


def stored_priors(run_index: RunIndex, run: Run) -> dict[str, PriorClose]:
    """The close that each line of a stored run was compared with."""
    return {
        line: PriorClose(run_index.find(prior["run_id"]), prior["kind"])
        for line, prior in run.manifest["priors"].items()
    }


def incomparable(chosen: Mapping[str, PriorClose], calendar: Calendar) -> dict[str, str]:
    """A warning for each line whose prior close had other periods, and so cannot be compared."""
    return {
        line: f"There is no run-off: run {prior.run.id} has another calendar."
        for line, prior in chosen.items()
        if prior.run.calendar != calendar
    }


def new_or_ended(chosen: Mapping[str, PriorClose]) -> dict[str, str]:
    """A warning for each line that only one of the two closes has."""
    warnings = {}
    for line, prior in chosen.items():
        if prior.kind == "ended":
            warnings[line] = (
                f"Run {prior.run.id} reserved this line, but the inbox has no claim of it."
            )
        elif prior.kind == "new":
            warnings[line] = (
                f"The line is new since run {prior.run.id}: its earlier accidents are a "
                "restatement."
            )
    return warnings


def without_prior(
    run_index: RunIndex, as_of: date, closed: Collection[str], chosen: Mapping[str, PriorClose]
) -> dict[str, str]:
    """A warning for each of the `closed` lines that has no prior, except at the first close."""
    if not any(run.as_of < as_of for run in run_index.runs):
        return {}
    warning = "There is no run-off: no earlier close has a result for this line."
    return {line: warning for line in closed if line not in chosen}


def superseded(run_index: RunIndex, as_of: date, present: Collection[str]) -> dict[str, str]:
    """A warning for each line that has a result at this same date, but is no longer in the data."""
    return {
        line: f"Run {run.id} reserved this line, but the inbox has no claim of it. It leaves the "
        "position at this date."
        for (day, line), run in run_index.current.items()
        if day == as_of and line in run.closed_lines and line not in present
    }


def dropped_origins(folder: Path, run_off: pa.Table) -> dict[str, str]:
    """A warning for each line whose prior close had origins that the run in `folder` lacks."""
    periods = pq.ParquetFile(folder / "periods.parquet").read(columns=["line", "period"])
    present = {(row["line"], row["period"]) for row in periods.to_pylist()}
    dropped: dict[str, list[str]] = {}
    for row in run_off.select(["line", "origin"]).to_pylist():
        if (row["line"], row["origin"]) not in present:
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
    method_effects: Mapping[str, Sequence[Path]] | None = None,
) -> dict[str, pa.Table]:
    """The tables `run_off` and `run_off_totals` of the run whose other tables are in `folder`.

    `method_effects` has, for each line, the tables of the changes of method since its prior close.
    """
    with connect() as db:
        constant(db, "closing_date", as_of)
        db.execute(
            "create table priors (line text, prior_run_id text, prior_as_of date, kind text, "
            "former_model text)"
        )
        prior_rows = []
        for line, prior in chosen.items():
            former = prior.run.base_model(line)
            changed = former if former != base_models.get(line) else None
            prior_rows.append((line, prior.run.id, prior.run.as_of, prior.kind, changed))
        insert(db, "priors", prior_rows)
        for name in ("reserves", "cube", "triangles", "periods"):
            db.execute(f"create view {name} as from {parquet(folder / f'{name}.parquet')}")
        _gather_method_effects(db, method_effects or {})
        prior_runs = {prior.run.id: prior.run for prior in chosen.values()}
        for name in ("reserves", "expected", "horizons", "horizon_totals"):
            create(db, f"no_{name}", SCHEMAS[name].empty_table())
            paths = [run.checked_table(name) for run in prior_runs.values()]
            rows = f" union all by name from {parquet(paths)}" if paths else ""
            db.execute(f"""
                create view prior_{name} as from (from no_{name}{rows}) as stored
                semi join (from priors where kind <> 'new') as priors
                    on priors.line = stored.line and prior_run_id = run_id
                where selected""")
        db.execute(script(__package__, "run_off"))
        db.execute(script(__package__, "ceded_run_off"))
        keys = f"{literal(run_id)} as run_id, closing_date() as as_of"
        return {
            name: _with_percentile(
                db.sql(f"select {keys}, * from {name}").to_arrow_table(), SCHEMAS[name]
            )
            for name in ("run_off", "run_off_totals")
        }


def _gather_method_effects(db: Connection, paths_by_line: Mapping[str, Sequence[Path]]) -> None:
    create(db, "method_effects", SCHEMAS["method_effects"].empty_table())
    for path in {path for paths in paths_by_line.values() for path in paths}:
        lines = [line for line, paths in paths_by_line.items() if path in paths]
        db.execute(
            f"insert into method_effects by name from {parquet(path)} where line in ?", [lines]
        )


def _with_percentile(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """Add percentile = 100 Phi(result / result_se), where Phi is the standard normal's."""
    pairs: Sequence[tuple[float, float | None]] = list(
        zip(rows["result"].to_pylist(), rows["result_se"].to_pylist(), strict=True)
    )
    percentiles = [100 * NormalDist(0, se).cdf(result) if se else None for result, se in pairs]
    return (
        rows.append_column("percentile", pa.array(percentiles, pa.float64()))
        .select(schema.names)
        .cast(schema)
    )
