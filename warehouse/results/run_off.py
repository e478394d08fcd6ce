"""The run-off: a close against an earlier one, from the tables of the two alone (Neuhaus 11.3).

comparison/priors.py says which closes are compared. The causes are in sql/run_off.sql.
"""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from statistics import NormalDist

import pyarrow as pa
import pyarrow.compute as pc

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
from runoff.warehouse.results.comparison.priors import PriorClose, pools_of
from runoff.warehouse.store.schemas import SCHEMAS

type LinesOfTable = tuple[Path, Sequence[str]]

_TABLES = ("run_off", "run_off_totals")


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
    if not chosen:
        return {name: SCHEMAS[name].empty_table() for name in _TABLES}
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
            for name in _TABLES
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
    sources = [(name, path, lines) for name, parts in tables.items() for path, lines in parts]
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
