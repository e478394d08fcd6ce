"""The lines of a project that have only a triangle, which alone can be by underwriting period."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from datetime import date

import numpy as np

from runoff.models.core.periods import day_before
from runoff.warehouse.config.base import section_of
from runoff.warehouse.config.origin_basis import CLAIMS_BY_ACCIDENT
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, insert, parquet, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import CLAIM_COUNTS
from runoff.warehouse.formats.origin_names import basis_in
from runoff.warehouse.questions import Question
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.staging.fx import triangles as fx_triangles
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.ingest import Load
from runoff.warehouse.triangles.cells import Cells
from runoff.warehouse.triangles.counts import or_left_out
from runoff.warehouse.triangles.files import assemble, by_line, month_after
from runoff.warehouse.triangles.tables import TriangleContext, TriangleTable, read_table

log = logging.getLogger(__name__)


def context_of(settings: Settings, tests_meaning: bool = True) -> TriangleContext:
    triangles = settings.triangles
    return TriangleContext(
        triangles, triangles.measure, settings.calendar.year_end, True, tests_meaning
    )


def tables(db: Connection, loads: Iterable[Load], context: TriangleContext) -> list[TriangleTable]:
    return [table for _, table in _tables_of_loads(db, loads, context)]


def _tables_of_loads(
    db: Connection, loads: Iterable[Load], context: TriangleContext
) -> Iterator[tuple[Load, TriangleTable]]:
    for load in (load for load in loads if load.kind == "triangle"):
        holds_counts = describe(load.path).measure in CLAIM_COUNTS
        with or_left_out(load.file, context) if holds_counts else nullcontext():
            yield load, read_table(db, load.path, load.file, context)


def read(
    db: Connection,
    loads: Sequence[Load],
    settings: Settings,
    tests_meaning: bool = True,
    currencies: Currencies | None = None,
) -> dict[str, Cells]:
    """Each line's cells, from all its files."""
    context = context_of(settings, tests_meaning)
    if currencies is None:
        return by_line(tables(db, loads, context), context)
    stated = [(it, currencies.loads[load.key]) for load, it in _tables_of_loads(db, loads, context)]
    return fx_triangles.by_line_and_currency(stated, currencies.rates.report_currency, context)


def dates(lines: Mapping[str, Cells]) -> set[tuple[str, date]]:
    return {
        (line, day_before(end))
        for line, cells in lines.items()
        for end in set(cells.end[cells.filled].tolist())
    }


def require_no_projections(lines: Mapping[str, Cells], as_of: date) -> None:
    """A square that ends at a future date is a triangle whose lower half has been filled in."""
    for cells in lines.values():
        youngest = cells.take(cells.filled & (cells.start == cells.start.max()))
        if len(youngest.age) > 2 and youngest.age.max() == cells.age.max():
            first = day_before(int(youngest.end.min()))
            raise InputError(
                f"{cells.file[0]} is a full square that runs to {as_of}, so its lower half seems "
                f"to be projected. Empty those cells, or close with --as-of {first}."
            )


def require_accident_dates(db: Connection, loads: Iterable[Load], settings: Settings) -> None:
    """Ask about claim records whose accident dates are called underwriting periods."""
    for load in loads:
        if load.kind not in ("claims", "transactions", "grouped"):
            continue
        name = describe(load.path).origin_names.get("", "")
        if basis_in(name) != "underwriting":
            continue
        query = f"select distinct line from {parquet(load.path)} where line is not null order by 1"
        for row in records(db, query):
            if settings.of_line(row["line"]).basis != "accident":
                raise Question(
                    f'{load.file} has "{name}" for its accident dates. {CLAIMS_BY_ACCIDENT} Or are '
                    "they accident periods all the same?",
                    [{f"{section_of(row['line'])}.basis": "accident"}],
                )


def warn_of_underwriting_origins(db: Connection, loads: Iterable[Load], settings: Settings) -> None:
    """Warn of exposure or booked figures by underwriting period, for a line that has no `basis`."""
    for load in (load for load in loads if load.kind in ("exposure", "booked")):
        if not (names := describe(load.path).origin_names):
            continue
        query = f"select distinct line from {parquet(load.path)} where line is not null order by 1"
        for line in (row["line"] for row in records(db, query)):
            name = names.get(line, names.get("", ""))
            if basis_in(name) == "underwriting" and settings.of_line(line).basis is None:
                log.warning(
                    'Warning: %s has "%s", but its rows count as accident periods of %s. Give them '
                    "by accident period, or set the line's basis.",
                    *(load.file, name, line),
                )


def register(db: Connection, lines: Mapping[str, Cells], as_of: date, converts: bool) -> None:
    """Create the table `triangles` of the cells known at `as_of`."""
    rows = []
    parts = [
        (line, currency, cells.take(cells.currency == currency) if converts else cells)
        for line, cells in lines.items()
        for currency in dict.fromkeys(cells.currency.tolist())
    ]
    for line, currency, cells in parts:
        if (triangle := assemble(cells.take(cells.end <= month_after(as_of)))) is None:
            continue
        shape, months = triangle.future.shape, triangle.origin_months
        volumes = (None if v is None else v[:, None] for v in (triangle.premium, triangle.exposure))
        counts = (triangle.reported_claims, triangle.closed_claims)
        figures = np.array(
            [
                np.broadcast_to(np.nan if figure is None else figure, shape)
                for figure in (triangle.paid, triangle.incurred, *volumes, *counts)
            ]
        )
        for origin, column in np.argwhere(~np.isnan(figures[:2]).all(axis=0)).tolist():
            start, age = int(triangle.starts[origin]), int(triangle.ages[column])
            place = (triangle.origins[origin], day_before(start + months), months, age)
            amounts = (None if np.isnan(v) else v for v in figures[:, origin, column].tolist())
            rows.append((line, *place, day_before(start + age), *amounts, currency))
    db.execute("""create table triangles (
        line text, origin text, origin_end date, origin_months int, age int, period_end date,
        paid double, incurred double, premium double, exposure double,
        reported_claims double, closed_claims double, currency text)""")
    insert(db, "triangles", rows)
    if converts:
        fx_triangles.add_up(db, lines)
    else:
        db.execute("alter table triangles drop currency")


def add_earning(db: Connection, lines: Iterable[str], settings: Settings) -> None:
    """Store the earning pattern of underwriting periods with their cells, for `read_line`."""
    db.execute("alter table triangles add column earning text")
    for line in lines:
        if earning := settings.of_line(line).earning:
            pattern = json.dumps(asdict(earning))
            db.execute("update triangles set earning = ? where line = ?", [pattern, line])
