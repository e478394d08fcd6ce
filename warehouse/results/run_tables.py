"""Writing a run's tables: from a query, or by gathering the tables of its fits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from runoff.models.valuation.expenses import SPENT_ON_OPENING
from runoff.models.valuation.inflation import YieldCurve
from runoff.warehouse.db import (
    Connection,
    constant,
    create,
    identifier,
    insert,
    literal,
    parquet,
    records,
    script,
    write,
)
from runoff.warehouse.results.fit_files import CODED_TEXT, FIT_SCHEMAS, FitFile, stacked
from runoff.warehouse.store.schemas import FIT_TABLES, SCHEMAS

VALUED_TABLES = ("reserves", "totals", "cash_flows")
"""The tables of a fit to which a close adds claims-handling expense, discounting and cessions."""
GATHERED_TABLES = tuple(name for name in FIT_TABLES if name not in VALUED_TABLES)
"""The tables of a fit that enter the run as they are."""


@dataclass(frozen=True)
class LineTables:
    """Where the tables of a line's fits are, and the terms on which they are valued."""

    line: str
    fits: Sequence[FitFile]
    result: FitFile | None
    unjudged_reserve: Mapping[str, float]
    """The result's reserve by origin before any judgement."""
    ibnr_on_top: Mapping[str, float]
    """By origin, the result's adjustments that a layer takes to be further claims."""
    expense_share: float | None
    """The flat share, if the line has one and no row in `expense_ratios`."""
    discount: YieldCurve | None
    period_months: int


def write_query(
    db: Connection,
    query: str | None,
    path: Path,
    *,
    run_id: str,
    as_of: date,
    lines: Sequence[str] | None,
) -> None:
    """Write a query's rows, or only those of `lines`, in the columns of the table `path` names."""
    schema = SCHEMAS[path.stem]
    path.parent.mkdir(exist_ok=True)
    if query is None:
        pq.write_table(schema.empty_table(), path)
        return
    constants = {"run_id": literal(run_id), "as_of": f"date {literal(as_of)}"}
    sql_types = db.from_arrow(schema.empty_table()).types
    columns = (
        f"{constants.get(column, identifier(column))}::{sql_type} as {identifier(column)}"
        for column, sql_type in zip(schema.names, sql_types, strict=True)
    )
    where = "" if lines is None else f" where line in ({', '.join(map(literal, lines))})"
    write(db, f"select {', '.join(columns)} from ({query}){where}", path)


def gather(
    path_of: Callable[[str], Path], run_id: str, as_of: date, lines: Sequence[LineTables]
) -> None:
    """Write the `GATHERED_TABLES` from the fits' files, with one line in memory at a time.

    Draws are large, so each fit's get a row group of their own, which a reader can skip.
    """
    with ExitStack() as stack:
        writers = {name: stack.enter_context(_writer(path_of(name))) for name in GATHERED_TABLES}
        for line in (line for line in lines if line.fits):
            tables = {fit: fit.read(GATHERED_TABLES) for fit in line.fits}
            for name, writer in writers.items():
                for fits in [[fit] for fit in line.fits] if name == "draws" else [line.fits]:
                    of_fits = {fit: tables[fit][name] for fit in fits}
                    if any(map(len, of_fits.values())):
                        rows = _in_run(of_fits, run_id, as_of, line.result)
                        writer.write_table(rows.select(writer.schema.names))


def create_fit_tables(db: Connection, lines: Sequence[LineTables], prefix: str = "") -> None:
    """Create each of the `VALUED_TABLES` with all the fits' rows, before they are valued."""
    tables = {fit: fit.read(VALUED_TABLES) for line in lines for fit in line.fits}
    for name in VALUED_TABLES:
        if tables:
            rows = stacked({fit: of_fit[name] for fit, of_fit in tables.items()}).combine_chunks()
        else:
            rows = SCHEMAS[name].empty_table().drop_columns(["run_id", "as_of", "selected"])
        create(db, f"{prefix}{name}", rows)


def create_run_views(db: Connection, path_of: Callable[[str], Path], names: Iterable[str]) -> None:
    """Give each of the run's tables in `names` a view."""
    for name in names:
        db.execute(f"create temp view {name} as from {parquet(path_of(name))}")


def discount_and_cede(
    db: Connection, path_of: Callable[[str], Path], lines: Sequence[LineTables]
) -> dict[str, str]:
    """Value the fits. Returns a query for each of the `VALUED_TABLES`, with the results marked."""
    create_fit_tables(db, lines, prefix="fit_")
    _register_terms(db, lines)
    create_run_views(db, path_of, ("periods", "expense_ratios"))
    constant(db, "spent_on_opening", SPENT_ON_OPENING)
    db.execute(script(__package__, "expense_shares"))
    db.execute(script(__package__, "discount_and_cede"))
    is_result = "(line, model, measure) in (select (line, model, measure) from results)"
    return {name: f"select *, {is_result} as selected from {name}" for name in VALUED_TABLES}


def _writer(path: Path) -> pq.ParquetWriter:
    """It takes text that is coded, and stores it as plain text."""
    coded = dict.fromkeys(("run_id", "line", "model", "measure"), CODED_TEXT)
    coded |= {field.name: field.type for field in FIT_SCHEMAS[path.stem]}
    schema = pa.schema((it.name, coded.get(it.name, it.type)) for it in SCHEMAS[path.stem])
    return pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        use_dictionary=[it.name for it in schema if not pa.types.is_floating(it.type)],
        write_statistics=["line", "selected"],
        store_schema=False,
    )


def _in_run(
    tables: Mapping[FitFile, pa.Table], run_id: str, as_of: date, result: FitFile | None
) -> pa.Table:
    """The fits' rows with all their keys."""
    rows, sizes = stacked(tables), [len(table) for table in tables.values()]
    keys = {
        "run_id": pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int32), [run_id]),
        "as_of": pa.repeat(as_of, len(rows)),
        "selected": pa.array(np.repeat([fit == result for fit in tables], sizes)),
    }
    for name, column in keys.items():
        rows = rows.append_column(name, column)
    return rows


def _register_terms(db: Connection, lines: Sequence[LineTables]) -> None:
    """Create the tables that discount_and_cede.sql needs, and the lines' `results`."""
    db.execute("""
        create table terms (line text, flat_expense double, is_discounted bool);
        create table discounts (line text, future_period int, factor double);
        create table results (line text, model text, measure text);
        create table unjudged (
            line text, model text, measure text, origin text, unjudged_reserve double
        )""")
    [longest] = records(db, "select coalesce(max(future_period), 0) as periods from fit_cash_flows")
    rows: dict[str, list[tuple[object, ...]]] = {
        name: [] for name in ("terms", "discounts", "results", "unjudged")
    }
    for terms in lines:
        rows["terms"].append((terms.line, terms.expense_share, terms.discount is not None))
        if terms.discount:
            growths = terms.discount.growth(longest["periods"], terms.period_months).tolist()
            rows["discounts"] += [
                (terms.line, period, 1 / growth) for period, growth in enumerate(growths, start=1)
            ]
        if result := terms.result:
            key = (result.line, result.model, result.measure)
            rows["results"].append(key)
            rows["unjudged"] += [(*key, *item) for item in terms.unjudged_reserve.items()]
    for name, table_rows in rows.items():
        insert(db, name, table_rows)
