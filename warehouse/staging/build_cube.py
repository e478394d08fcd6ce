"""Builds the cube from the loads, in DuckDB. Claim rows never leave the database."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path

import pyarrow as pa

from runoff.models.core.claim_histories import YEARS_KEPT
from runoff.models.core.periods import Calendar
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, constant, create, insert, records, script, write
from runoff.warehouse.errors import InputError
from runoff.warehouse.staging import (
    booked_figures,
    claim_meaning,
    claim_snapshots,
    exposure,
    sections,
    splitting,
    treaty_tables,
    triangle_lines,
)
from runoff.warehouse.staging.clashes import require_one_row_per_claim_and_date
from runoff.warehouse.staging.fx import lines as fx_lines
from runoff.warehouse.staging.fx.claims import set_rates
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.history import dimensions, movements
from runoff.warehouse.staging.history import tables as history
from runoff.warehouse.staging.history.cache import HistoryCache
from runoff.warehouse.staging.history.keys import extracts_of
from runoff.warehouse.staging.ingest import Load
from runoff.warehouse.staging.splitting import use_segments, use_whole_claims
from runoff.warehouse.staging.valuation_dates import valuation_date
from runoff.warehouse.triangles.basis import require_basis

log = logging.getLogger(__name__)

MOST_PERIODS, MOST_YEARS = 600, 80
MOST_POSITIONS = 20_000_000
"""The largest cube of one line, as its number of cohorts times its number of periods."""

TABLES = {
    "cube": "from cube order by line, accident_period, reporting_delay, valuation_delay",
    "excluded_claims": (
        "from cells where claim_id is not null order by line, claim_id, valuation_delay"
    ),
    "triangles": "from triangles order by line, origin_end, age",
    "periods": "from origins join shares using (line, period) order by line, period_end",
}
"""The query of each table that holds a line's data."""
CLAIM_HISTORIES = script(__package__, "claim_histories")
"""The query of the one table of single claims that fits read."""


def build(
    db: Connection,
    loads: list[Load],
    settings: Settings,
    wanted: date | None,
    tests_meaning: bool = True,
    rates_of: date | None = None,
    cache_folder: Path | None = None,
) -> date:
    """Create the cube and the other tables of sql/, and return the valuation date.

    That date is `wanted`, or else the latest period end in the data. With `tests_meaning`, the
    settings are tested against the cells (claim_meaning.py and triangles/meaning.py).

    Other currencies are converted at the rates of the valuation date, or else of `rates_of`.

    With a `cache_folder`, only the extracts that it lacks are read, and are then kept in it.

    The tables are of whole claims, by line. `use_segments` turns to those of the segments.
    """
    calendar = settings.periods
    currencies = Currencies.read(db, loads, settings)
    cache = HistoryCache.open(cache_folder / "history") if cache_folder else None
    of_claims = claim_snapshots.register(db, loads, settings, currencies, cache)
    triangles = triangle_lines.read(db, loads, settings, tests_meaning, currencies)
    transaction_lines = {row["line"] for row in records(db, "select line from transaction_spans")}
    lines = {line for line, _ in of_claims} | transaction_lines
    if in_both := lines & triangles.keys():
        line = min(in_both)
        raise InputError(
            f'{triangles[line].file[0]} has a triangle of the line "{line}", which also has claim '
            "records. Remove one, or name the triangle's line in a column line."
        )
    lines |= triangles.keys()
    if not lines and (counts := [load.file for load in loads if load.kind == "triangle"]):
        raise InputError(
            f"{counts[0]} holds only counts of claims, and a close needs amounts. Add them, or map "
            "their column under [triangles]. To develop counts, use runoff fit --measure claims."
        )
    claim_snapshots.require_few_lines(lines)
    sections.require_lines(settings, lines)
    if tests_meaning:
        claim_meaning.require_calendar(db, loads, settings)
        require_basis(triangles, lines, settings)
        triangle_lines.require_accident_dates(db, loads, settings)
        triangle_lines.warn_of_underwriting_origins(db, loads, settings)
    dates = {day for _, day in of_claims | triangle_lines.dates(triangles)}
    # Transactions do not say up to when they were extracted, so the user may.
    as_of = valuation_date(
        dates | {wanted} if wanted and transaction_lines else dates, calendar, wanted
    )
    if tests_meaning and wanted is None and as_of > date.today():
        triangle_lines.require_no_projections(triangles, as_of)
    booked_figures.register(db, loads, calendar, lines, as_of)
    constant(db, "as_of", as_of)
    constant(db, "as_of_was_given", wanted is not None)
    constant(db, "as_of_period", calendar.period(as_of))
    constant(db, "period_months", calendar.months)
    first_kept = calendar.period(as_of) - YEARS_KEPT * 12 // calendar.months
    constant(db, "first_period_kept", first_kept)
    months, offset = calendar.months, calendar.offset
    db.execute(f"""
        create macro period_of(day) as (12 * year(day) + month(day) - {1 + offset}) // {months};
        create macro end_of(period) as last_day(make_date(
            (period * {months} + {months + offset - 1}) // 12,
            (period * {months} + {months + offset - 1}) % 12 + 1, 1));
        set preserve_insertion_order = false  -- Every result is sorted by its query.""")
    if currencies:
        currencies.require_some_stated()
        if rates_of:
            currencies = replace(currencies, rates=currencies.rates.fixed(rates_of, as_of))
        set_rates(db, currencies.rates.at(as_of))
    subtracted = [amount.subtract for amount in settings.claims.amounts.values()]
    claim_snapshots.unite(db, {load.kind for load in loads}, subtracted, bool(currencies))
    claim_snapshots.register_snapshots(db, settings)
    dimensions.register_rows(db, loads, [*settings.claims.dimension_headings])
    if cache and (extracts := extracts_of(db, loads, settings, currencies, as_of)).keys:
        history.create_views(db, cache, extracts)
    else:
        history.create_tables(db)
    require_one_row_per_claim_and_date(db, loads, settings)
    if tests_meaning:
        claim_meaning.require_meaning(db, loads, settings)
    _register_calendar(db, calendar, as_of)
    db.execute("create table claims_made_lines (claims_made_line text)")
    insert(db, "claims_made_lines", [[n] for n in sorted(lines) if settings.of_line(n).claims_made])
    db.execute(script(__package__, "claims"))
    triangle_lines.register(db, triangles, as_of, bool(currencies))
    triangle_lines.add_earning(db, triangles, settings)
    volumes = exposure.by_period(
        db,
        [load for load in loads if load.kind == "exposure"],
        calendar,
        [*settings.claims.dimension_headings],
        currencies,
        as_of,
    )
    segments = splitting.split(db, settings, lines)
    settings = settings.with_segments(segments)
    branches = sections.check_branches(db, settings, lines)
    named = {row["line"] for row in volumes} - lines - branches
    for line in sorted(named | exposure.without_claims(volumes, segments)):
        log.warning('Warning: the exposure file has a line "%s" that no claim has.', line)
    _sum_up(db, settings, lines, volumes, as_of, movements.sum_whole_claims)
    if splitting.has_dimensions(settings):
        use_segments(db)
        unsplit = lines - {segment.line for segment in segments.values()}
        _sum_up(db, settings, unsplit | segments.keys(), volumes, as_of, movements.sum_parts)
        use_whole_claims(db)
    treaty_tables.register(db, settings)
    fx_lines.register(db, loads, settings, currencies, as_of)
    return as_of


def _sum_up(
    db: Connection,
    settings: Settings,
    lines: set[str],
    volumes: exposure.Rows,
    as_of: date,
    sum_movements: Callable[[Connection], None],
) -> None:
    """From the `claims` of lines or of segments to their cube and origins."""
    db.execute("create table exclusions (line text, claim_id text)")
    excluded = {
        (line, exclusion.claim)
        for line in lines
        for exclusion in settings.own(line).exclude
        if exclusion.claim and exclusion.is_in_force(as_of)
    }
    insert(db, "exclusions", sorted(excluded))
    sum_movements(db)
    db.execute(script(__package__, "cube"))
    _require_room(db)
    schema = {"line": pa.string(), "period": pa.int64()}
    schema |= dict.fromkeys(exposure.COLUMNS, pa.float64())
    rows = exposure.of_lines(volumes, lines | {row["line"] for row in volumes}, settings.segments)
    create(db, "volumes", pa.Table.from_pylist(rows, pa.schema(schema)))
    db.execute(script(__package__, "origins"))


def write_tables(db: Connection, folder: Path) -> None:
    """Write the `TABLES` and the claims' histories outside a run, where fits find them."""
    use_segments(db)
    for name, query in (TABLES | {"claim_histories": CLAIM_HISTORIES}).items():
        write(db, query, folder / f"{name}.parquet")


def _require_room(db: Connection) -> None:
    sizes = """
        select line, count(distinct (accident_period, reporting_delay)) * any_value(periods) as size
        from cube join (select line, count(*) as periods from periods group by line) using (line)
        group by line having size > ? order by line"""
    if too_large := records(db, sizes, MOST_POSITIONS):
        row = too_large[0]
        raise InputError(
            f"The cube of {row['line']} would hold {row['size']:,} positions, and the limit is "
            f"{MOST_POSITIONS:,}. Use longer periods, with months under [calendar]."
        )


def _register_calendar(db: Connection, calendar: Calendar, as_of: date) -> None:
    first = "coalesce(min(least(stated_accident, period)), as_of_period())"
    [oldest] = records(db, f"select {first} as period from stated_sums")
    periods = range(oldest["period"], calendar.period(as_of) + 1)
    if len(periods) > (most := min(MOST_PERIODS, 12 * MOST_YEARS // calendar.months)):
        [oldest] = records(
            db,
            """select least(accident_date, valuation_date) as day,
                place(file, row_at(address) + first_row) as place
            from snapshots join files using (load) order by day, load, row_at(address) limit 1""",
        )
        raise InputError(
            f"{oldest['place']}: {oldest['day']} lies {len(periods):,} periods before {as_of}, and "
            f"a cube holds {most}. Correct the date, or use longer periods."
        )
    rows = [
        {"period": p, "label": calendar.label(p), "period_end": calendar.end(p)} for p in periods
    ]
    create(db, "calendar", pa.Table.from_pylist(rows))
