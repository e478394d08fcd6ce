"""The currencies of each line, and what becomes of a line that lacks a rate."""

from collections.abc import Collection, Iterable, Sequence
from datetime import date

from runoff.models.core.periods import month_of, parse_label
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, insert, records, script
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.options import CURRENCY_COLUMN
from runoff.warehouse.segments import line_of, under
from runoff.warehouse.staging.fx import booked
from runoff.warehouse.staging.fx.claims import require_no_foreign_claim_assumed
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.ingest import Load, claim_loads

TABLES = {
    "exchange_rates": """
        select coalesce(name, line) as line, currency, rate
        from line_currencies left join segment_values using (line)
        where rate is not null order by all""",
    "currency_positions": script(__package__, "currency_positions"),
    "booked_currencies": script(__package__, "booked_currencies"),
}
"""The query of each table that a close with [fx] stores, on the segments."""


def register(
    db: Connection,
    loads: Sequence[Load],
    settings: Settings,
    currencies: Currencies | None,
    as_of: date,
) -> None:
    """Create `line_currencies`: each whole line's currencies by `as_of`, with their rates.

    Where a rate is missing, `problem` says so. Otherwise it may have a warning.
    """
    db.execute("create table line_currencies (line text, currency text, rate double, problem text)")
    if currencies is None:
        return
    db.execute(script(__package__, "currency_rows"))
    require_no_foreign_claim_assumed(db, claim_loads(loads), currencies)
    used = db.sql("""
        select line, currency from claims join claim_currencies using (whole_claim)
        union select line, currency from currency_triangles""").fetchall()
    lines = {row["line"] for row in records(db, "select distinct line from origins")}
    used += _of_other_files(db, loads, settings, currencies, as_of, lines)
    rates, closing = currencies.rates, currencies.rates.at(as_of)
    problem = {
        code: rates.jump(code, as_of) if code in closing else rates.why_missing(code, as_of)
        for _, code in used
    }
    rows = [(line, code, closing.get(code), problem[code]) for line, code in sorted(set(used))]
    insert(db, "line_currencies", rows)
    booked.register(db, settings, rates)
    _withhold(db)


def _of_other_files(
    db: Connection,
    loads: Sequence[Load],
    settings: Settings,
    currencies: Currencies,
    as_of: date,
    lines: Collection[str],
) -> Iterable[tuple[str, str]]:
    """The lines and currencies of the premium up to `as_of`, and of the control totals at it."""
    named = set()
    for load in (load for load in loads if load.kind in ("exposure", "control")):
        for row in currencies.rows(db, load, as_of):
            if load.kind == "control":
                is_used = row["valuation_date"] == as_of
            else:
                span = parse_label(row["origin"], settings.calendar.year_end)
                is_used = bool(row["premium"] and span and span[0] <= month_of(as_of))
            if is_used and (code := row[CURRENCY_COLUMN]):
                named.add((row["line"], code))
    for name, code in named:
        line = line_of(next(iter(under(name, settings.segments)), name), settings.segments)
        if line in lines:
            yield line, code


def unconverted(db: Connection) -> set[str]:
    """The lines that lack a rate, and their segments."""
    query = """
        select unnest([line, coalesce(name, line)]) as line
        from line_currencies left join segment_values using (line) where rate is null"""
    return {row["line"] for row in records(db, query)}


def require_rates(db: Connection, line: str) -> None:
    """Refuse a line, or a branch of one, that lacks a rate."""
    query = """
        select problem from line_currencies
        where rate is null and (line = $1 or starts_with($1, line || '/')
            and line in (select line from segment_values))
        order by currency"""
    if problems := [row["problem"] for row in records(db, query, line)]:
        raise InputError(f"{line}: {' '.join(problems)}")


def _withhold(db: Connection) -> None:
    """Remove the amounts of the lines that lack a rate, so that none passes for converted.

    Their origins stay, as unknown: such a line has stopped, and has not ended.
    """
    if not (lines := sorted(unconverted(db))):
        return
    db.execute("delete from triangles where line in ?", [lines])
    for schema, claims in (("main", "placements"), ("segments", "claims")):
        for table in (claims, "cells", "cube"):
            db.execute(f"delete from {schema}.{table} where line in ?", [lines])
        db.execute(
            f"""update {schema}.origins
            set known = false, case_known = false, premium = null, unexpired = null
            where line in ?""",
            [lines],
        )
