"""Completes claim records that have periods in place of dates, or no claim number."""

from collections.abc import Mapping
from math import gcd
from pathlib import Path

from runoff.warehouse.db import Connection, identifier, literal, parquet, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import CLAIMS
from runoff.warehouse.formats.options import UNIT_MONTHS
from runoff.warehouse.questions import Question
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.wide import Lengthened

_MOVES = """(
    coalesce(payment, 0) <> 0 or coalesce(case_change, 0) <> 0 or exists_change(paid, paid_before)
    or exists_change(case_estimate, case_before) or exists_change(incurred, incurred_before)
)"""
_SETTLED_KEY = """concat_ws(' ', line, accident_date, transaction_date, coalesce(payment, paid),
    'no. ' || row_number() over (
        partition by line, accident_date, transaction_date, payment, paid order by source_row
    ))"""
"""A key for a settled claim without a number. Made from its cells, it holds in later listings."""


def is_needed(matched: MatchedTable) -> bool:
    stand_ins = matched.columns.keys() & {"development", "reporting_delay"}
    return matched.layout is CLAIMS and bool(stand_ins or _is_listing(matched))


def _is_listing(matched: MatchedTable) -> bool:
    return matched.options.settled_only and "transaction_date" in matched.columns


def columns_after(matched: MatchedTable, present: list[str]) -> list[str]:
    """The standard columns that the table has after `complete`."""
    made = {"development": "transaction_date", "reporting_delay": "reporting_date"}
    status = ["status"] if _is_listing(matched) else []
    return list(dict.fromkeys([*(made.get(name, name) for name in present), *status, "source_row"]))


def complete(
    db: Connection, matched: MatchedTable, stated: Path, target: Path, metadata: Mapping[str, str]
) -> None:
    """Write the records of `stated` to `target`, each with the `source_row` that it came from."""
    rows_per_claim = len(matched.table.periods) if isinstance(matched.table, Lengthened) else 1
    year_start = (matched.options.year_end or 12) % 12
    db.execute(f"""
        create or replace temp macro exists_change(amount, before) as
            coalesce(amount <> 0 and amount is distinct from before, false);
        create or replace temp macro end_after(day, months, periods) as (
            make_date(0, 1, 1) + to_months((
                ((12 * year(day) + month(day) - 1 - {year_start}) // months + periods + 1) * months
                + {year_start}
            )::int) - interval 1 day
        )::date;
        create or replace temp view incomplete as
        select *, {_MOVES} as moves from (
            select *, file_row_number, file_row_number // {rows_per_claim} as source_row,
                lag(paid) over claim as paid_before, lag(case_estimate) over claim as case_before,
                lag(incurred) over claim as incurred_before
            from {parquet(stated)} where line is not null
            window claim as (partition by line, claim_id order by development, file_row_number)
        )""")
    changes, kept = {}, "true"
    months = UNIT_MONTHS[matched.options.age_unit or "years"]
    if "reporting_delay" in matched.columns:
        _require_filled(db, matched, "reporting_delay")
        changes["reporting_date"] = f"end_after(accident_date, {months}, reporting_delay)"
    if "development" in matched.columns:
        _require_filled(db, matched, "development")
        changes["transaction_date"] = f"end_after(accident_date, {months}, {_elapsed(db, matched)})"
        # Later cells are the future, and empty cells before the report are no transactions.
        kept = """transaction_date <= (
            select greatest(max(transaction_date) filter (moves), min(transaction_date)) from dated
        ) and (moves or coalesce(transaction_date >= reporting_date, status <> 'closed', false)
            or bool_or(moves) over (partition by line, claim_id order by transaction_date))"""
    if _is_listing(matched):
        changes["status"] = "'closed'"
        if "claim_id" not in matched.columns:
            changes["claim_id"] = _SETTLED_KEY
    replaced = ", ".join(f"{value} as {name}" for name, value in changes.items())
    pairs = ", ".join(f"{literal(name)}: {literal(value)}" for name, value in metadata.items())
    dimensions = list(map(identifier, matched.options.dimension_columns))
    amounts = list(map(identifier, matched.options.amount_columns))
    claim = "(partition by line, claim_id)"
    rows = f"""
        with dated as (select * replace ({replaced}) from incomplete),
        marked as (select *, {kept} as is_kept from dated)
        select {", ".join([*CLAIMS.kinds, *dimensions, *amounts])},
            source_row, file_row_number as place
        from marked where is_kept
        union all by name
        -- A claim that never moves counts too.
        select {", ".join(["line", "claim_id", "accident_date", "reporting_date", *dimensions])},
            source_row, file_row_number as place
        from marked
        qualify not bool_or(is_kept) over {claim} and place = min(file_row_number) over {claim}
        order by place"""
    options = f"format parquet, use_tmp_file false, kv_metadata {{{pairs}}}"
    db.execute(f"copy ({rows}) to {literal(target.absolute())} ({options})")


def _require_filled(db: Connection, matched: MatchedTable, column: str) -> None:
    query = f"select min(source_row) as row from incomplete where {column} is null"
    if (row := records(db, query)[0]["row"]) is not None:
        raise InputError(
            f"{matched.table.name}, row {matched.header.first_row + row:,}, {column}: the cell is "
            "empty. Give the number of periods since the accident's."
        )


def _elapsed(db: Connection, matched: MatchedTable) -> str:
    """SQL for the number of development periods since the accident period.

    The file may count 0, 1, 2 or 1, 2, 3 or 12, 24, 36, or give calendar years. The user is asked
    if the accident years end on one diagonal only under another `age_unit`.
    """
    numbers = [int(n) for (n,) in db.sql("select distinct development from incomplete").fetchall()]
    if min(numbers, default=0) > 1900:  # They are calendar years.
        return "(development::int - year(end_after(accident_date, 12, 0)))"
    step = 12 if gcd(*numbers) % 12 == 0 and matched.options.age_unit is None else 1
    elapsed = f"(development::int // {step} - {int(min(numbers, default=0) > 0)})"

    def years_on_diagonal(months: int) -> int:
        [row] = records(
            db,
            f"""select count(*) filter (last_day = latest) as years from (
                select max(end_after(accident_date, {months}, {elapsed})) as last_day,
                    max(last_day) over () as latest
                from incomplete where moves group by end_after(accident_date, 12, 0)
            )""",
        )
        return int(row["years"])

    stated = matched.options.age_unit or "years"
    on_diagonal = {unit: years_on_diagonal(months) for unit, months in UNIT_MONTHS.items()}
    best = max(on_diagonal, key=lambda unit: (on_diagonal[unit], unit == stated))
    if (
        on_diagonal[best] >= 3
        and on_diagonal[stated] < 2
        and "age_unit" not in matched.options.confirmed
    ):
        raise Question(
            f"{matched.table.name}: the accident years end at one date if the development periods "
            f"are {best}, but not if they are {stated}. Are they {best}?",
            [{"claims.age_unit": best}],
            confirm=("claims", "age_unit"),
            is_settled=matched.options.age_unit is None,
        )
    return elapsed
