"""The views that run_off.sql reads, in which each pool is one line."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from runoff.warehouse.db import Connection, insert, script
from runoff.warehouse.results.comparison.closing_tables import booked_figures, origins_by_line
from runoff.warehouse.results.comparison.pools import Pool
from runoff.warehouse.store.schemas import SCHEMAS

CLOSING_TABLES = ("reserves", "cube", "triangles", "periods")
OPENING_TABLES = ("reserves", "expected", "horizons", "horizon_totals")


def create(
    db: Connection, folder: Path, pools: Mapping[str, Pool], base_models: Mapping[str, str | None]
) -> None:
    """Make the views from `closing_*` and `opening_*`, which have each line as it is stored.

    A line that is in no pool passes as it is.
    """
    db.execute("create table pool_closing (pool text, line text, former_model text)")
    if pools:
        _register(db, folder, pools, base_models)
        db.execute(_with_sums(script("runoff.warehouse.results", "pools")))
    views = {name: f"closing_{name}" for name in (*CLOSING_TABLES, "method_effects")}
    views |= {f"prior_{name}": f"opening_{name}" for name in OPENING_TABLES}
    for view, stored in views.items():
        columns = "*, accident_period as origin" if view == "cube" else "*"
        is_alone = "line in (select line from priors where not is_pool)"
        pooled = f" union all by name from pooled_{view}" if pools else ""
        db.execute(f"create view {view} as select {columns} from {stored} where {is_alone}{pooled}")


def _register(
    db: Connection, folder: Path, pools: Mapping[str, Pool], base_models: Mapping[str, str | None]
) -> None:
    db.execute("""
        create table pools (
            pool text, since date, opening_lines int, counts_claims_once bool, correlation double);
        create table pool_opening (pool text, line text, run_id text);
        create table pool_origins (pool text, origin text, common_origin text, common_end date);
        create table pool_booked (pool text, line text, origin text, paid double, reserve double)
    """)
    rows: dict[str, list[tuple[object, ...]]] = {
        name: []
        for name in ("pools", "pool_closing", "pool_opening", "pool_origins", "pool_booked")
    }
    figures, origins = booked_figures(folder), origins_by_line(folder)
    for name, pool in pools.items():
        portfolio = pool.run.manifest["settings"].get("portfolio", {}) if pool.run else {}
        correlation = float(portfolio.get("segment_correlation", 1))
        rows["pools"].append(
            (name, pool.since, len(pool.opening), pool.counts_claims_once, correlation)
        )
        runs = {line: run for line, run in pool.opening.items() if run}
        rows["pool_opening"] += [(name, line, run.id) for line, run in runs.items()]
        models = {run.base_model(line) for line, run in runs.items()}
        former = models.pop() if len(models) == 1 else None
        rows["pool_closing"] += [
            (name, line, None if former == base_models.get(line) else former)
            for line in pool.closing
        ]
        if not runs:
            booked = pool.booked_rows(figures)
            common = pool.origins(booked, [row for line in pool.closing for row in origins[line]])
            rows["pool_origins"] += [
                (name, label, it.label, it.end) for label, it in common.items()
            ]
            rows["pool_booked"] += [
                (name, row["line"], row["origin"], row["paid"], row["reserve"]) for row in booked
            ]
    for table, table_rows in rows.items():
        insert(db, table, table_rows)


def _with_sums(sql: str) -> str:
    """Spell out {reserves}: the sum of each amount, which is unknown if one line's is."""
    numbers = [field.name for field in SCHEMAS["reserves"] if pa.types.is_floating(field.type)]
    amounts = (name for name in numbers if name.rpartition("_")[2] != "se")
    return sql.replace("{reserves}", ", ".join(f"total({name}, key) as {name}" for name in amounts))
