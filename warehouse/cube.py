"""Builds the cube from the loads, in DuckDB. Claim rows never leave the database."""

import logging
from datetime import date

import pyarrow as pa

from runoff.models.periods import Calendar
from runoff.warehouse import exposure, treaties
from runoff.warehouse.engine import Connection, constant, create, insert, parquet, records, script
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.extracts import valuation_date
from runoff.warehouse.intake import Load
from runoff.warehouse.layouts import CLAIMS
from runoff.warehouse.parsing import describe
from runoff.warehouse.settings import Settings

log = logging.getLogger(__name__)

MOST_PERIODS = 600
MOST_FILES, MOST_ROWS = 2**16, 2**32
"""What an address in sql/snapshots.sql has room for."""

PERIODS_TABLE = """
    select line, label as period, period_end, known, case_known, exposure, premium, unexpired,
        quota_share
    from periods join calendar using (period) left join volumes using (line, period)
    join shares using (line, period)
    order by line, period_end"""
CUBE_TABLE = "from cube order by line, accident_period, reporting_delay, valuation_delay"
EXCLUDED_TABLE = "from cells where claim_id is not null order by line, claim_id, valuation_delay"


def build(db: Connection, loads: list[Load], settings: Settings, wanted: date | None) -> date:
    """Create the tables of sql/snapshots.sql and sql/cube.sql. Returns the valuation date."""
    calendar = settings.periods
    _register_claims(db, [load for load in loads if load.kind == "claims"])
    inbox = records(db, "select distinct line, valuation_date from all_extracts")
    lines = {row["line"] for row in inbox}
    _require_known_lines(settings, lines)
    dates = {row["valuation_date"] for row in inbox}
    as_of = valuation_date(dates, calendar, wanted)
    ends = [day for day in dates if day <= as_of and calendar.is_end(day)]
    db.execute(
        "create table extracts as from all_extracts where list_contains(?, valuation_date)", [ends]
    )
    constant(db, "as_of", as_of)
    constant(db, "as_of_was_given", wanted is not None)
    constant(db, "period_months", calendar.months)
    constant(db, "year_start", calendar.offset)
    scope = "line" if settings.claims.ids_per_line else "true"
    db.execute(f"create macro id_scope_of(line) as {scope}")
    db.execute("set preserve_insertion_order = false")  # Every result is sorted by its query.
    db.execute(script(__package__, "snapshots"))
    _require_one_row_per_claim_and_date(db)
    _register_calendar(db, calendar, as_of)
    _register_judgements(db, settings, lines, as_of)
    db.execute(script(__package__, "cube"))
    _register_volumes(db, [load for load in loads if load.kind == "exposure"], calendar, lines)
    treaties.register(db, {line: own.reinsurance for line, own in settings.lines.items()}, calendar)
    return as_of


def _register_claims(db: Connection, loads: list[Load]) -> None:
    if len(loads) > MOST_FILES or any(load.rows >= MOST_ROWS for load in loads):
        raise InputError(
            f"A close reads up to {MOST_FILES:,} claim files of under {MOST_ROWS:,} rows each. "
            "Join the small files, or split the large ones."
        )
    files = [
        {"load": index, "file": load.file, "first_row": load.first_row}
        for index, load in enumerate(loads)
    ]
    create(db, "files", pa.Table.from_pylist(files))
    # DuckDB does no work on a column that it knows to be null.
    given = {"line"}.union(*(describe(db, load.path).columns for load in loads))
    columns = ", ".join(
        c if c in given else f"cast_to_type(null, {c}) as {c}" for c in CLAIMS.kinds
    )
    db.execute(f"""
        create macro place(file, row_number) as format('{{}}, row {{:,}}', file, row_number);

        create view claim_rows as
        select file_index::int as load, file_row_number as row_index, {columns}
        from {parquet(load.path for load in loads)};

        create table all_extracts as
        select line, valuation_date, count(*) as records,
            count(coalesce(case_estimate, incurred)) as with_case,
            count(actuarial_estimate) as with_actuarial,
            count_if(status is not null or coalesce(case_estimate, incurred) is not null)
                as with_state
        from claim_rows where line is not null group by all""")


def _require_known_lines(settings: Settings, lines: set[str]) -> None:
    for line in sorted(settings.lines.keys() - lines):
        raise InputError(
            f'runoff.toml, lines.{line}: no claim is in a line "{line}". {suggestion(line, lines)}'
        )


def _require_one_row_per_claim_and_date(db: Connection) -> None:
    conflicts = records(
        db,
        """
        select claim_id, valuation_date, line <> previous.line as across_lines,
            place(earlier.file, row_at(previous.address) + earlier.first_row) as one,
            place(later.file, row_at(first_address) + later.first_row) as other,
            count(*) over () as total
        from history
        join identities using (claim)
        join extract_dates using (period)
        join files as later on later.load = load_at(first_address)
        join files as earlier on earlier.load = load_at(previous.address)
        where differs and period = period_at(previous.address)
        order by first_address limit 5""",
    )
    if not conflicts:
        return
    lines = [
        f"{row['one']} and {row['other']} disagree on claim {row['claim_id']} at "
        f"{row['valuation_date']}."
        for row in conflicts
    ]
    if conflicts[0]["total"] > len(conflicts):
        lines.append(f"... and {conflicts[0]['total'] - len(conflicts):,} more.")
    lines.append(
        "Keep one row for each claim and date; a corrected file replaces the old one in the inbox."
    )
    if any(row["across_lines"] for row in conflicts):
        lines.append("If each line numbers its own claims, set ids_per_line = true under [claims].")
    raise InputError("\n".join(lines))


def _register_calendar(db: Connection, calendar: Calendar, as_of: date) -> None:
    day = "least(accident_date, valuation_date)"
    [oldest] = records(
        db, f"select min({day}) as day from history join extract_dates using (period)"
    )
    periods = range(calendar.period(oldest["day"]), calendar.period(as_of) + 1)
    if len(periods) > MOST_PERIODS:
        [oldest] = records(
            db,
            f"""select {day} as day, place(file, row_index + first_row) as place
            from snapshots join files using (load) order by day, load, row_index limit 1""",
        )
        raise InputError(
            f"{oldest['place']}: {oldest['day']} lies {len(periods):,} periods before {as_of}, and "
            f"a cube holds {MOST_PERIODS}. Correct the date, or use longer periods."
        )
    rows = [
        {"period": p, "label": calendar.label(p), "period_end": calendar.end(p)} for p in periods
    ]
    create(db, "calendar", pa.Table.from_pylist(rows))


def _register_judgements(db: Connection, settings: Settings, lines: set[str], as_of: date) -> None:
    db.execute("create table held (line text, claim_id text)")
    db.execute("create table claims_made_lines (claims_made_line text)")
    held = {
        (line, each.claim)
        for line, own in settings.lines.items()
        for each in own.exclude
        if each.claim and each.holds(as_of)
    }
    insert(db, "held", sorted(held))
    insert(db, "claims_made_lines", [[n] for n in sorted(lines) if settings.of_line(n).claims_made])


def _register_volumes(
    db: Connection, loads: list[Load], calendar: Calendar, lines: set[str]
) -> None:
    schema = {"line": pa.string(), "period": pa.int64()} | dict.fromkeys(
        exposure.COLUMNS, pa.float64()
    )
    rows = exposure.by_period(db, loads, calendar)
    for line in sorted({row["line"] for row in rows} - lines):
        log.warning('Warning: the exposure file has a line "%s" that no claim has.', line)
    create(db, "volumes", pa.Table.from_pylist(rows, pa.schema(schema)))
