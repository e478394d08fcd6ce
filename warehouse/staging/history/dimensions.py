"""Each claim's dimensions, such as its region: the values that its rows state, and the latest."""

from collections.abc import Sequence

from runoff.warehouse.db import Connection, identifier, literal, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.options import dimension_column
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.segments import EVENT, NO_EVENT, UNKNOWN
from runoff.warehouse.staging.ingest import Load, claim_loads

_NO_EVENT_CODES = (NO_EVENT, "no", "n", "false", "null", "n/a", "na", "-", "0")
_ROWS_KNOWN = """
    from dimension_rows where day <= as_of()
    union all
    -- A claim that is reported, and has no transaction yet, has the values of its first.
    select later.* from (from dimension_rows where day > as_of() and reported <= as_of()) as later
    anti join (from dimension_rows where day <= as_of()) using (id_scope, claim_id)
    qualify rank() over (partition by id_scope, claim_id order by day) = 1"""


def register_rows(db: Connection, loads: Sequence[Load], names: Sequence[str]) -> None:
    """Create `dimension_snapshots` and `dimension_transactions`, with a column for each of `names`.

    An empty cell states nothing, except that in a snapshot it says that there is no event.
    """
    with_events = [
        number
        for number, load in enumerate(claim_loads(loads))
        if load.kind == "claims" and dimension_column(EVENT) in describe(load.path).columns
    ]

    def stated(name: str) -> str:
        column = identifier(dimension_column(name))
        if name != EVENT:
            return column
        is_none = (
            f"lower({column}) in {_NO_EVENT_CODES} or ({column} is null and load in {with_events})"
        )
        return f"if({is_none}, '{NO_EVENT}', {column})"

    values = "".join(f", {stated(name)} as value_{n}" for n, name in enumerate(names))
    db.execute(f"""
        create view dimension_extracts as
        select id_scope_of(line) as id_scope, claim_id, valuation_date, stated_date,
            load, row_index{values}
        from dated_claims
        where {bool(names)};
        create view dimension_snapshots as
        select dimension_extracts.* exclude (load, row_index),
            address(period, load, row_index) as address
        from dimension_extracts join extract_dates using (valuation_date);
        create view dimension_transactions as
        select id_scope_of(line) as id_scope, claim_id, load, row_index,
            coalesce(transaction_date, reporting_date) as day, reporting_date as reported{values}
        from stated_transactions
        where {bool(names)} and line is not null""")


def register_claims(db: Connection, names: Sequence[str]) -> None:
    """Create `claim_dimensions`: each claim's latest stated values, and which have changed."""
    latest = ", ".join(
        f"coalesce(arg_max(value_{n}, place), '{NO_EVENT if name == EVENT else UNKNOWN}')"
        for n, name in enumerate(names)
    )
    changed = ", ".join(f"min(value_{n}) <> max(value_{n})" for n in range(len(names)))
    db.execute(f"""
        create macro dimension_names() as [{", ".join(map(literal, names))}]::text[];
        create view dimension_rows as
        select * exclude (address), valuation_date as day,
            load_at(address) as load, row_at(address) as row_index
        from stated_dimensions
        join (select period, valuation_date from extract_dates) on period = period_at(address)
        union all by name
        from dimension_transactions;
        create table claim_dimensions as
        select claim, [{latest}]::text[] as dimension_values, [{changed}]::bool[] as has_changed
        from (select id_scope, claim_id, claim from latest) left join (
            select *,
                ((day - date '1900-01-01')::hugeint << 48) + address(0, load, row_index) as place
            from ({_ROWS_KNOWN})
        ) using (id_scope, claim_id)
        group by claim""")
    for number, name in enumerate(names):
        _require_one_value_per_date(db, number, name)


def values_at_any_date(db: Connection, number: int) -> list[str]:
    """The values of a dimension in the files, also after the valuation date."""
    query = f"""
        select value_{number} as value from dimension_extracts
        union select value_{number} from dimension_transactions"""
    return [row["value"] for row in records(db, query)]


def _require_one_value_per_date(db: Connection, number: int, name: str) -> None:
    """Refuse two snapshots of a claim and date that are alike but for this dimension."""
    suspects = f"""
        select id_scope, claim_id from claim_dimensions join latest using (claim)
        semi join (from odd_steps where period = period_at(previous_address)) using (claim)
        where has_changed[{number + 1}]"""
    if not records(db, f"{suspects} limit 1"):
        return
    value, place = f"value_{number}", "place(file, row_at(address) + first_row)"
    query = f"""
        select claim_id, valuation_date, arg_min({place}, {value}) as one,
            arg_max({place}, {value}) as other
        from dimension_snapshots
        semi join ({suspects}) using (id_scope, claim_id)
        join files on load = load_at(address)
        group by id_scope, claim_id, valuation_date having min({value}) <> max({value})
        order by all limit 1"""
    for row in records(db, query):
        raise InputError(
            f"{row['one']} and {row['other']} disagree on the {name} of claim {row['claim_id']} at "
            f"{row['valuation_date']}. Keep one row for each claim and date. If they are different "
            "claims, list that column too in columns.claim_id under [claims]."
        )
