"""A close against an earlier one, from the stored tables of the two alone (Neuhaus 11.3)."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from statistics import NormalDist
from typing import Literal

import pyarrow as pa

from runoff.models.core.periods import Calendar
from runoff.warehouse.db import connect, constant, create, insert, literal, parquet, script
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import SCHEMAS


@dataclass(frozen=True)
class PriorClose:
    """The run that a line is compared with. It lacks a new line, and has an ended one."""

    run: Run
    kind: Literal["continued", "new", "ended"] = "continued"


def priors(
    run_index: RunIndex,
    since: date | None,
    as_of: date,
    closed: Collection[str],
    present: Collection[str] | None,
) -> dict[str, PriorClose]:
    """The booked results at `since`, or else each line's last one before `as_of`.

    `closed` are the lines with a result now. `present` are all that the data have, unless the run
    is of one line only.
    """
    earlier = [run for run in run_index.runs if run.as_of < as_of and since in (None, run.as_of)]
    if not earlier:
        return {}
    dates, last = {run.as_of for run in earlier}, earlier[-1]
    booked = sorted(
        (item for item in run_index.booked.items() if item[0][0] in dates), key=lambda item: item[0]
    )
    latest = {line: run for (_, line), run in booked}
    found = {line: PriorClose(run) for line, run in latest.items() if line in run.closed_lines}
    then = {line for run in earlier if run.as_of == last.as_of for line in run.lines}
    then -= {line for line, run in latest.items() if run.as_of == last.as_of and run.lacks(line)}
    result = {
        line: found.get(line, PriorClose(last, "new"))
        for line in closed
        if line in found or line not in then
    }
    for line in found.keys() & then - set(then if present is None else present):
        result[line] = PriorClose(found[line].run, "ended")
    return result


def incomparable(chosen: Mapping[str, PriorClose], calendar: Calendar) -> dict[str, str]:
    return {
        line: f"There is no run-off: run {prior.run.id} has another calendar."
        for line, prior in chosen.items()
        if prior.run.calendar != calendar
    }


def analyse(
    folder: Path,
    run_id: str,
    as_of: date,
    chosen: Mapping[str, PriorClose],
    base_models: Mapping[str, str | None],
) -> dict[str, pa.Table]:
    """The tables `run_off` and `run_off_totals` of the run whose other tables are in `folder`."""
    with connect() as db:
        constant(db, "closing_date", as_of)
        db.execute(
            "create table priors (line text, prior_run_id text, prior_as_of date, kind text, "
            "former_model text)"
        )
        pairs = []
        for line, prior in chosen.items():
            former = prior.run.base_model(line)
            changed = former if former != base_models.get(line) else None
            pairs.append((line, prior.run.id, prior.run.as_of, prior.kind, changed))
        insert(db, "priors", pairs)
        for name in ("reserves", "cube", "triangles", "periods"):
            db.execute(f"create view {name} as from {parquet(folder / f'{name}.parquet')}")
        opened = {prior.run.id: prior.run for prior in chosen.values()}
        for name in ("reserves", "expected", "horizons", "horizon_totals"):
            create(db, f"no_{name}", SCHEMAS[name].empty_table())
            paths = [run.checked_table(name) for run in opened.values()]
            rows = f" union all by name from {parquet(paths)}" if paths else ""
            db.execute(f"""
                create view prior_{name} as from (from no_{name}{rows}) as stored
                semi join (from priors where kind <> 'new') as priors
                    on priors.line = stored.line and prior_run_id = run_id
                where selected""")
        db.execute(script(__package__, "run_off"))
        keys = f"{literal(run_id)} as run_id, closing_date() as as_of"
        return {
            name: _with_percentile(
                db.sql(f"select {keys}, * from {name}").to_arrow_table(), SCHEMAS[name]
            )
            for name in ("run_off", "run_off_totals")
        }


def _with_percentile(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    pairs: Sequence[tuple[float, float | None]] = list(
        zip(rows["result"].to_pylist(), rows["result_se"].to_pylist(), strict=True)
    )
    percentiles = [100 * NormalDist(0, se).cdf(result) if se else None for result, se in pairs]
    return (
        rows.append_column("percentile", pa.array(percentiles, pa.float64()))
        .select(schema.names)
        .cast(schema)
    )
