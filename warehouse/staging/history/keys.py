"""The key under which the history up to each extract is cached."""

from collections.abc import Sequence
from datetime import date

from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.history.tables import Extracts
from runoff.warehouse.staging.ingest import Load, claim_loads
from runoff.warehouse.store.ledger import fingerprint


def extracts_of(
    db: Connection,
    loads: Sequence[Load],
    settings: Settings,
    currencies: Currencies | None,
    as_of: date,
) -> Extracts:
    """A file of snapshots counts from its first date on, and any other file at every date.

    The snapshots made of transactions depend on the valuation date, and so do exchange rates.
    """
    ordered = claim_loads(loads)
    first_dates = "select load, min(valuation_date) from stated_extracts group by load"
    starts: dict[int, date] = dict(db.sql(first_dates).fetchall())
    basis = fingerprint(
        [
            settings.calendar.model_dump(mode="json"),
            settings.claims.model_dump_json(),  # As text, since the order of the amounts matters.
            any(load.kind == "transactions" for load in ordered) and str(as_of),
            currencies and currencies.rates.at(as_of),
        ]
    )
    contents = [repr((load.key, currencies and currencies.loads[load.key])) for load in ordered]
    keys = {}
    for (day,) in db.sql("select valuation_date from extract_dates order by all").fetchall():
        known = [content for n, content in enumerate(contents) if starts.get(n, day) <= day]
        keys[day] = fingerprint([basis, str(day), known])[:24]
    return Extracts(keys, [load.key for load in ordered])
