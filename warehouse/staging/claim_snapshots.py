"""Claim records of every form as one view of snapshots, `claim_rows`."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date

from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, identifier, insert, parquet, records, script
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import limits
from runoff.warehouse.formats.input_schemas import CLAIM_FORMS
from runoff.warehouse.formats.options import AmountColumns, ReadOptions
from runoff.warehouse.readers.to_parquet import describe, stored_schema
from runoff.warehouse.staging.fx import claims as fx_claims
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.history.cache import Counts, HistoryCache
from runoff.warehouse.staging.ingest import Load, claim_loads
from runoff.warehouse.staging.valuation_dates import last_working_days, period_ends

MOST_ROWS = 2**32
"""The most rows of one file that an address in sql/snapshots.sql has room for."""
MOST_LINES = 1000

_AMOUNT = "decimal(18, 4)"
_MONEY = ("paid", "payment", "case_estimate", "case_change", "incurred")
_SNAPSHOT = {
    **dict.fromkeys(("line", "claim_id", "status"), "text"),
    **dict.fromkeys(("valuation_date", "accident_date", "reporting_date"), "date"),
    **dict.fromkeys(("paid", "case_estimate", "incurred"), _AMOUNT),
    "actuarial_estimate": "double",
}
_COLUMNS = {
    "claims": _SNAPSHOT,
    "transactions": _SNAPSHOT
    | {"transaction_date": "date", "payment": _AMOUNT, "case_change": _AMOUNT},
    "grouped": _SNAPSHOT
    | dict.fromkeys(
        ("claims", "largest", "sum_of_squares", "sum_of_logs", "sum_of_squared_logs"), "double"
    ),
}
_COUNTS = """
    select load, line, valuation_date, count(*) as records,
        count(coalesce(case_estimate, incurred)) as with_case,
        count(actuarial_estimate) as with_actuarial,
        count_if(status is not null or coalesce(case_estimate, incurred) is not null) as with_state
    from {} where line is not null group by all"""
_REDATED = """
    select
        stated.* replace (coalesce(early.valuation_date, stated.valuation_date) as valuation_date),
        stated.valuation_date as stated_date
    from {} as stated left join early_extracts as early
        on early.line = stated.line and early.stated_date = stated.valuation_date"""
_COHORT_ID = """
    create macro cohort_id(line, accident_date, reporting_date) as format(
        '{}: accidents from {}, reported from {}',
        line, end_of(period_of(accident_date) - 1) + 1, end_of(period_of(reporting_date) - 1) + 1
    );"""
_NO_GROUPS = """
    create table cohorts (line text);
    create table group_rows (line text, claim_id text, valuation_date date, claims bigint)"""
_EXTRACTS_IN_A_WORD = 60


def register(
    db: Connection,
    loads: Sequence[Load],
    settings: Settings,
    currencies: Currencies | None = None,
    cache: HistoryCache | None = None,
) -> set[tuple[str, date]]:
    """Create a view of the loads of each form. Returns the lines and dates that they hold."""
    calendar, ids_per_line = settings.periods, settings.claims.ids_per_line
    options = settings.claims.reading(calendar.year_end)
    ordered = claim_loads(loads)
    if len(ordered) > limits.CLAIM_FILES or any(load.rows >= MOST_ROWS for load in ordered):
        raise InputError(
            f"A close reads up to {limits.CLAIM_FILES:,} claim files of under {MOST_ROWS:,} rows "
            "each. Join the small files, or split the large ones."
        )
    db.execute(f"create macro id_scope_of(line) as {'line' if ids_per_line else 'true'}")
    db.execute("""
        create macro place(file, row_number) as format('{}, row {:,}', file, row_number);
        create table files (load int, file text, first_row bigint);
        create table early_extracts (line text, stated_date date, valuation_date date)""")
    insert(db, "files", [(n, load.file, load.first_row) for n, load in enumerate(ordered)])
    if currencies:
        fx_claims.set_rates(db, {currencies.rates.report_currency: 1.0})
    for form in CLAIM_FORMS:
        of_form = {n: load for n, load in enumerate(ordered) if load.kind == form}
        db.execute(f"create view stated_{form} as {_rows(form, of_form, options, currencies)}")
    of_snapshots = {n: load for n, load in enumerate(ordered) if load.kind == "claims"}
    counts = _count_extracts(db, of_snapshots, options, cache.counts if cache else {})
    if cache:
        cache.counts = counts
    db.execute("""
        create table transaction_spans as
        select line, min(least(reporting_date, transaction_date)) as first_report,
            min(transaction_date) as first_transaction,
            max(greatest(reporting_date, transaction_date, valuation_date)) as last_day
        from stated_transactions where line is not null group by line""")
    stated = db.sql("""
        select line, valuation_date from stated_extracts
        union select line, valuation_date from stated_grouped where line is not null""").fetchall()
    spans = records(
        db, "select line, first_report, max(last_day) over () as last_day from transaction_spans"
    )
    require_few_lines({line for line, _ in stated} | {span["line"] for span in spans})
    moved = last_working_days(stated)
    insert(db, "early_extracts", [(*key, day) for key, day in moved.items()])
    return {(line, moved.get((line, day), day)) for line, day in stated} | {
        (span["line"], day)
        for span in spans
        for day in period_ends(span["first_report"], span["last_day"], calendar)
    }


def _count_extracts(
    db: Connection, loads: Mapping[int, Load], options: ReadOptions, known: Counts
) -> Counts:
    """Create `stated_extracts`, and return its rows. Only loads that are not `known` are read."""
    new = dict(enumerate(load for load in loads.values() if load.key not in known))
    counts = {load.key: known.get(load.key, []) for load in loads.values()}
    if new:
        query = _COUNTS.format(f"({_rows('claims', new, options, None)})")
        for number, line, day, *numbers in db.sql(query).fetchall():
            counts[new[number].key].append([line, day and str(day), *numbers])
    db.execute("""create table stated_extracts (
        load int, line text, valuation_date date,
        records bigint, with_case bigint, with_actuarial bigint, with_state bigint)""")
    rows = [(number, *row) for number, load in loads.items() for row in counts[load.key]]
    insert(db, "stated_extracts", rows)
    return counts


def lacks_reporting_dates(loads: Sequence[Load]) -> bool:
    """Whether the claims have no reporting dates. The first file tells, since all must agree."""
    first = next((load for load in loads if load.kind in CLAIM_FORMS), None)
    return first is not None and "reporting_date" not in describe(first.path).columns


def require_few_lines(lines: set[str]) -> None:
    if len(lines) > MOST_LINES:
        raise InputError(
            f"There are {len(lines):,} lines, such as {min(lines)}, and a close takes up to "
            f"{MOST_LINES:,}. Check which column is mapped as line."
        )


def unite(
    db: Connection, forms: Collection[str], subtracted: Sequence[bool], converts: bool
) -> None:
    """Create `claim_rows` and `all_extracts`. Needs the constants of the valuation date.

    `forms` are those of the loads. `subtracted` has an entry for each amount, if any are named.
    """
    parts = {}
    for form in ("claims", "grouped"):
        dated = f"select *, valuation_date as stated_date from stated_{form}"
        if records(db, "from early_extracts limit 1"):
            dated = _REDATED.format(f"stated_{form}")
        db.execute(f"create view dated_{form} as {dated}")
    if "transactions" in forms:
        _position_transactions(db, subtracted, converts)
        _require_no_faults(db, "transaction_faults")
    db.execute(_COHORT_ID + (script(__package__, "groups") if "grouped" in forms else _NO_GROUPS))
    if "grouped" in forms:
        _require_no_faults(db, "group_faults")
    for view, form in (("transaction_rows", "transactions"), ("group_rows", "grouped")):
        if form in forms:
            amounts = ", amounts" if subtracted and view == "transaction_rows" else ""
            columns = f"load, row_index, {', '.join(_SNAPSHOT)}{amounts}"
            parts[view] = f"select {columns}, valuation_date as stated_date from {view}"
    db.execute(
        "create view claim_rows as "
        f"{' union all by name '.join(['from dated_claims', *parts.values()])}"
    )
    counts = " union all by name ".join(
        [_REDATED.format("stated_extracts"), *map(_COUNTS.format, parts)]
    )
    db.execute(f"""
        create table all_extracts as
        select line, valuation_date, sum(columns('^records|^with_'))::bigint
        from ({counts}) group by all""")


def register_snapshots(db: Connection, settings: Settings) -> None:
    """Create `extracts`, `extract_dates` and the view `snapshots`, up to the valuation date."""
    db.execute("""
        create table extracts as from all_extracts
        where valuation_date <= as_of() and valuation_date = end_of(period_of(valuation_date))""")
    [dates] = records(
        db,
        "select count(distinct valuation_date) as count, sum(with_actuarial) as estimates "
        "from extracts",
    )
    optional = {"actuarial_estimate": dates["estimates"], "amounts": settings.claims.amounts}
    stated = [name for name, values in optional.items() if values]
    db.execute(f"set variable optional_columns = {stated}::text[]")
    size = _EXTRACTS_IN_A_WORD
    bits = (  # Each extract has a bit of its own, in one of these columns.
        f"if(number // {size} = {word}, 1::bigint << (number % {size}), 0) as bit_{word}"
        for word in range(dates["count"] // size + 1)
    )
    db.execute(f"""
        create table extract_dates as
        select *, {", ".join(bits)} from (
            select
                valuation_date, period_of(valuation_date) as period,
                lead(period_of(valuation_date)) over by_date as next_period,
                row_number() over by_date as number
            from (select distinct valuation_date from extracts)
            window by_date as (order by valuation_date)
        )""")
    # The tests of meaning and of the records take gross amounts: a recovery is no fall of paid.
    subtracted = settings.claims.subtracted_amounts
    for macro, column in (("gross_paid", "paid"), ("gross_case", "case_estimate")):
        recoveries = "".join(f" - coalesce(stated.amounts[{n}].{column}, 0)" for n in subtracted)
        db.execute(f"create macro {macro}(stated) as stated.{column}{recoveries}")
    db.execute(script(__package__, "snapshots"))


def _position_transactions(db: Connection, subtracted: Sequence[bool], converts: bool) -> None:
    """Create `transaction_rows`. Each amount runs its own course, and the claim is their sum."""
    rows = "select *, id_scope_of(line) as id_scope from stated_transactions"
    sign = "1"
    if subtracted:
        sign = f"{[-1 if it else 1 for it in subtracted]}[struct_extract(id_scope, 'amount')]"
        rows = f"""
            select * exclude ({", ".join(_MONEY)}), unnest(amounts, recursive := true),
                {{'line': id_scope_of(line), 'amount': generate_subscripts(amounts, 1)}} as id_scope
            from stated_transactions"""
    db.execute(f"create view transaction_amounts as {rows}")
    db.execute(f"create macro sign_of_amount(id_scope) as {sign}")
    db.execute(script(__package__, "transactions"))
    if converts:
        fx_claims.clear_remainders(db)
    if subtracted:
        db.execute(script(__package__, "transaction_totals"))
    db.execute(script(__package__, "transaction_rows"))


def _rows(
    form: str, loads: Mapping[int, Load], options: ReadOptions, currencies: Currencies | None
) -> str:
    """The query of the rows of `loads`, which have one form and consecutive numbers."""
    present = {"line"}.union(*(describe(load.path).columns for load in loads.values()))
    # DuckDB does no work on a column that it knows to be null.
    columns = {
        name: name if loads and name in present else f"null::{kind}"
        for name, kind in _COLUMNS[form].items()
    }
    columns |= {
        identifier(name): identifier(name) if loads else "null::text"
        for name in options.dimension_columns
    }
    columns |= _amounts(form, options.amounts, present)
    if loads and "reporting_date" not in present:  # A claim is then reported when it is first seen.
        day = "transaction_date" if form == "transactions" else "valuation_date"
        first_seen = f"min({day}) over (partition by id_scope_of(line), claim_id)"
        columns["reporting_date"] = f"coalesce({first_seen}, accident_date)"
    row = "coalesce(source_row, file_row_number)" if "source_row" in present else "file_row_number"
    source = "(select 0 as file_index, 0::bigint as file_row_number where false)"
    if loads:
        paths = [load.path for load in loads.values()]
        first, *others = map(stored_schema, paths)
        source = parquet(paths, are_alike=all(map(first.equals, others)))
    if loads and currencies:
        of_loads = [currencies.loads[load.key] for load in loads.values()]
        source = fx_claims.converted(source, of_loads, [*_MONEY, *options.amount_columns], present)
    return f"""
        select (file_index + {min(loads, default=0)})::int as load, {row} as row_index,
            {", ".join(f"{value} as {name}" for name, value in columns.items())}
        from {source}"""


def _amounts(form: str, amounts: Sequence[AmountColumns], present: set[str]) -> dict[str, str]:
    """SQL for the list `amounts`, with an entry for each, and for a snapshot's sums of them."""
    if not amounts:
        return {"amounts": "null::bool"}

    def stated(amount: AmountColumns, column: str) -> str:
        is_stated = column in amount.headings and column in present
        return identifier(amount.stored_as(column)) if is_stated else f"null::{_AMOUNT}"

    def position(amount: AmountColumns) -> dict[str, str]:
        paid = f"coalesce({stated(amount, 'paid')}, 0)"
        estimate = (
            f"coalesce({stated(amount, 'case_estimate')}, {stated(amount, 'incurred')} - {paid}, 0)"
        )
        has_estimate = " or ".join(
            f"{stated(it, column)} is not null"
            for it in amounts
            for column in ("case_estimate", "incurred")
        )
        return {"paid": paid, "case_estimate": f"if({has_estimate}, {estimate}, null)::{_AMOUNT}"}

    if form == "transactions":
        entries = [{column: stated(amount, column) for column in _MONEY} for amount in amounts]
        # Only the tests of meaning read these columns, and they need one amount's own course.
        costs = [entry for entry, it in zip(entries, amounts, strict=True) if not it.subtract]
        sums = (costs or entries)[0]
    else:
        entries = list(map(position, amounts))
        sums = {
            column: f"({' + '.join(entry[column] for entry in entries)})::{_AMOUNT}"
            for column in entries[0]
        }
        sums["incurred"] = f"null::{_AMOUNT}"
    structs = (", ".join(f"'{name}': {value}" for name, value in it.items()) for it in entries)
    return sums | {"amounts": f"[{', '.join(f'{{{fields}}}' for fields in structs)}]"}


def _require_no_faults(db: Connection, faults: str) -> None:
    problems = records(
        db,
        f"""select distinct place(file, row_index + first_row) || fault as text, load, row_index
        from {faults} join files using (load)
        order by load, row_index limit 5""",
    )
    if problems:
        raise InputError("\n".join(problem["text"] for problem in problems))
