"""Writing a run's tables: from a query, or by gathering the tables of its fits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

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
from runoff.warehouse.store.schemas import FIT_TABLES, SCHEMAS

VALUED_TABLES = ("reserves", "totals", "cash_flows")
"""The tables of a fit to which a close adds claims-handling expense, discounting and cessions."""
GATHERED_TABLES = tuple(name for name in FIT_TABLES if name not in VALUED_TABLES)
"""The tables of a fit that enter the run as they are."""


@dataclass(frozen=True)
class LineTables:
    """Where the tables of a line's fits are, and the terms on which they are valued."""

    line: str
    fit_folders: Sequence[Path]
    selected_folder: Path | None
    selected_model: tuple[str, str] | None
    """The model and the measure of the line's result, if it has one."""
    unjudged_reserve: Mapping[str, float]
    """The result's reserve by origin before any judgement."""
    ibnr_on_top: Mapping[str, float]
    """By origin, the result's adjustments that a layer takes to be further claims."""
    expense_share: float | None
    """The flat share, if the line has one and no row in `expense_ratios`."""
    discount: YieldCurve | None
    period_months: int


def write_query(
    db: Connection, query: str, path: Path, *, run_id: str, as_of: date, lines: Sequence[str] | None
) -> None:
    """Write a query's rows, or only those of `lines`, in the columns of the table `path` names."""
    schema = SCHEMAS[path.stem]
    constants = {"run_id": literal(run_id), "as_of": f"date {literal(as_of)}"}
    sql_types = db.from_arrow(schema.empty_table()).types
    columns = (
        f"{constants.get(column, identifier(column))}::{sql_type} as {identifier(column)}"
        for column, sql_type in zip(schema.names, sql_types, strict=True)
    )
    path.parent.mkdir(exist_ok=True)
    where = "" if lines is None else f" where line in ({', '.join(map(literal, lines))})"
    write(db, f"select {', '.join(columns)} from ({query}){where}", path)


def write_fit_table(table: pa.Table, path: Path) -> None:
    """A fit's table lasts for one close, so it is written quickly and not small."""
    options = {"use_dictionary": _keys(table.schema), "write_statistics": False}
    pq.write_table(table, path, compression=None, **options)


def gather(path: Path, run_id: str, lines: Sequence[LineTables]) -> None:
    """Join the fits' files of the same name into `path`, with one line in memory at a time.

    Draws are large, so each fit gets a row group of its own, which a reader can skip.
    """
    schema = SCHEMAS[path.stem]
    options = {"use_dictionary": _keys(schema), "write_statistics": ["line", "selected"]}
    with pq.ParquetWriter(path, schema, compression="zstd", **options) as writer:
        for line in lines:
            tables = [
                _read_fit_table(folder / path.name, run_id, folder == line.selected_folder)
                for folder in line.fit_folders
            ]
            if path.stem == "draws":
                for table in filter(len, tables):
                    writer.write_table(table)
            elif tables:
                writer.write_table(pa.concat_tables(tables))


def create_fit_views(db: Connection, lines: Sequence[LineTables], prefix: str = "") -> None:
    """Give each of the `VALUED_TABLES` a view of all the fits' rows, before they are valued."""
    folders = [folder for line in lines for folder in line.fit_folders]
    for name in VALUED_TABLES:
        if folders:
            files = parquet(folder / f"{name}.parquet" for folder in folders)
            db.execute(f"create view {prefix}{name} as from {files}")
        else:
            create(db, f"{prefix}{name}", SCHEMAS[name].empty_table())


def create_run_views(db: Connection, path_of: Callable[[str], Path], names: Iterable[str]) -> None:
    """Give each of the run's tables in `names` a view."""
    for name in names:
        db.execute(f"create temp view {name} as from {parquet(path_of(name))}")


def discount_and_cede(
    db: Connection, path_of: Callable[[str], Path], lines: Sequence[LineTables]
) -> dict[str, str]:
    """Value the fits. Returns a query for each of the `VALUED_TABLES`, with the results marked."""
    create_fit_views(db, lines, prefix="fit_")
    _register_terms(db, lines)
    create_run_views(db, path_of, ("periods", "expense_ratios"))
    constant(db, "spent_on_opening", SPENT_ON_OPENING)
    db.execute(script(__package__, "expense_shares"))
    db.execute(script(__package__, "discount_and_cede"))
    is_result = "(line, model, measure) in (select (line, model, measure) from results)"
    return {
        name: f"select * replace ({is_result} as selected) from {name}" for name in VALUED_TABLES
    }


def _keys(schema: pa.Schema) -> list[str]:
    """The columns whose values repeat."""
    return [field.name for field in schema if not pa.types.is_floating(field.type)]


def _read_fit_table(path: Path, run_id: str, is_selected: bool) -> pa.Table:
    """The run's id is set anew, because a reused fit has that of the run which made it."""
    table = pq.ParquetFile(path).read(use_threads=False)
    for column, value in (("run_id", run_id), ("selected", is_selected)):
        index = table.schema.get_field_index(column)
        table = table.set_column(index, column, pa.repeat(value, len(table)))
    return table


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
        if terms.selected_model:
            key = (terms.line, *terms.selected_model)
            rows["results"].append(key)
            rows["unjudged"] += [(*key, *item) for item in terms.unjudged_reserve.items()]
    for name, table_rows in rows.items():
        insert(db, name, table_rows)
