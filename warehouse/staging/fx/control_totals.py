"""The general ledger's totals in the report's currency, to hold against the restated claims."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from runoff.warehouse.db import Connection, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.options import CURRENCY_COLUMN
from runoff.warehouse.rows import Row
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.ingest import Load

_TOTALS = ("paid", "case_estimate")


def in_report_currency(
    db: Connection, loads: Sequence[Load], currencies: Currencies, as_of: date
) -> list[Row]:
    """A row per line and date: the sum of its currencies' totals at the closing rates.

    An earlier total of foreign claims that is given only in the report's currency is at the rates
    of its day, and is left out.
    """
    report_currency = currencies.rates.report_currency
    totals: dict[tuple[str, date], dict[str, Row]] = defaultdict(dict)
    for load in (load for load in loads if load.kind == "control"):
        for row in currencies.rows(db, load, as_of):
            of_date = totals[row["line"], row["valuation_date"]]
            first = of_date.setdefault(currency := row[CURRENCY_COLUMN] or report_currency, row)
            if any(first[name] != row[name] for name in _TOTALS):
                raise InputError(
                    f"{first['place']} and {row['place']} both give the totals of {row['line']} in "
                    f"{currency} at {row['valuation_date']}. Keep one row for each."
                )
    query = "select distinct line || '/' as branch from line_currencies where currency <> ?"
    foreign = tuple(row["branch"] for row in records(db, query, report_currency))
    summed = []
    for (line, day), by_currency in totals.items():
        rows, is_foreign = list(by_currency.values()), f"{line}/".startswith(foreign)
        is_at_old_rates = day != as_of and is_foreign and [*by_currency] == [report_currency]
        if is_at_old_rates or any(row["rate"] is None for row in rows):
            continue
        note = f" ({' + '.join(by_currency)}, in {report_currency} at the rates of {as_of})"
        summed.append(
            {"line": line, "valuation_date": day, "place": rows[0]["place"] + note * is_foreign}
            | {name: _sum(rows, name) for name in _TOTALS}
        )
    return summed


def _sum(rows: list[Row], total: str) -> float | None:
    if any(row[total] is None for row in rows):
        return None
    return float(sum(row[total] * row["rate"] for row in rows))
