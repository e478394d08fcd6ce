"""Claim records in the report's currency. Each row is converted as the views `stated_*` read it."""

from collections.abc import Collection, Mapping, Sequence

from runoff.warehouse.db import Connection, identifier, literal, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.options import CURRENCY_COLUMN
from runoff.warehouse.staging.fx.row_currencies import Currencies, LoadCurrencies
from runoff.warehouse.staging.ingest import Load

LEFT_BY_ROUNDING = 0.003
"""What is left of a position that has returned to nil, when each of its steps is rounded."""

_COLUMN = identifier(CURRENCY_COLUMN)
_OF_SIZES = {
    "actuarial_estimate": "actuarial_estimate * rate",
    "largest": "largest * rate",
    "sum_of_squares": "sum_of_squares * rate * rate",
    "sum_of_logs": "sum_of_logs + claims * ln(rate)",
    "sum_of_squared_logs": (
        "sum_of_squared_logs + ln(rate) * (2 * coalesce(sum_of_logs, 0) + claims * ln(rate))"
    ),
}


def set_rates(db: Connection, rates: Mapping[str, float]) -> None:
    """Define `rate_of(currency)`. The views are made before the valuation date is known."""
    cases = "".join(
        f" when {literal(code)} then '{rate!r}'::double" for code, rate in rates.items()
    )
    db.execute(f"create or replace macro rate_of(currency) as case currency{cases} else 1 end")


def converted(
    source: str, loads: Sequence[LoadCurrencies], money: Collection[str], present: Collection[str]
) -> str:
    """The table expression `source`, which reads `loads`, with its `money` columns converted."""
    currency = " ".join(f"when {n} then {_currency_of(load)}" for n, load in enumerate(loads))
    changes = [
        f"if(rate = 1, {name}, ({name}::double * rate)::decimal(18, 4)) as {name}"
        for name in map(identifier, money)
    ]
    changes += [f"{value} as {name}" for name, value in _OF_SIZES.items() if name in present]
    return f"""(
        select * replace ({", ".join(changes)}) from (
            select *, rate_of({_COLUMN}) as rate from (
                select * replace (case file_index {currency} end as {_COLUMN}),
                    file_index, file_row_number
                from {source}
            )
        )
    )"""


def _currency_of(load: LoadCurrencies) -> str:
    renamed = "".join(
        f" when {_COLUMN} = {literal(text)} then {literal(code)}"
        for text, code in load.codes.items()
        if text != code
    )
    otherwise = literal(load.otherwise) if load.otherwise else "null"
    return f"case when {_COLUMN} is null then {otherwise}{renamed} else {_COLUMN} end"


def clear_remainders(db: Connection) -> None:
    """A claim whose transactions add up to nil in its own currency does so in the report's."""
    for column in ("paid", "case_estimate"):
        db.execute(f"""
            update transaction_positions set {column} = 0
            where {column} <> 0 and abs({column}) < {LEFT_BY_ROUNDING} and claim_id in (
                select claim_id from stated_transactions where rate_of({_COLUMN}) <> 1
            )""")


def require_no_foreign_claim_assumed(
    db: Connection, claim_loads: Sequence[Load], currencies: Currencies
) -> None:
    """A file without currencies is not in the report's if other files say so of its claims."""
    assumed = [n for n, load in enumerate(claim_loads) if currencies.loads[load.key].is_assumed]
    if len(assumed) in (0, len(claim_loads)):
        return
    report_currency = currencies.rates.report_currency
    query = f"""
        select claim_id, bare.file as bare_file, stating.file, currency
        from (
            select id_scope, claim_id, min(load) as load from currency_rows
            where load in {assumed} group by all
        ) join files as bare using (load)
        join (
            select id_scope, claim_id, min(load) as stating_load,
                arg_min(currency, load) as currency
            from currency_rows where currency <> ? group by all
        ) using (id_scope, claim_id)
        join files as stating on stating.load = stating_load
        order by all limit 1"""
    for row in records(db, query, report_currency):
        raise InputError(
            f"{row['bare_file']} does not say which currency it is in, and {row['file']} has its "
            f"claim {row['claim_id']} in {row['currency']}. Add the column currency. If all of it "
            f'is in one currency, give that under [fx], as in unstated = "{report_currency}".'
        )
