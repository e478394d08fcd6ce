"""Figures booked before runoff are in the report's currency, at the rates of their own date."""

from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, insert, records
from runoff.warehouse.segments import line_of, under
from runoff.warehouse.staging.fx.rates import ExchangeRates


def register(db: Connection, settings: Settings, rates: ExchangeRates) -> None:
    """Create the tables of sql/booked_currencies.sql, and warn of the rates that are missing."""
    db.execute("""
        create table booked_members (name text, day date, line text, whole_line text);
        create table booked_rates (day date, currency text, rate double)""")
    lines = {row["line"] for row in records(db, "select distinct line from origins")}
    booked = db.sql("select distinct line, valuation_date from booked_figures order by all")
    members = []
    for name, day in booked.fetchall():
        branch = name
        while branch and branch not in lines and not under(branch, settings.segments):
            branch = branch.rpartition("/")[0]
        for line in under(branch, settings.segments) or [branch]:
            members.append((name, day, line, line_of(line, settings.segments)))
    insert(db, "booked_members", members)
    days = sorted({day for _, day, _, _ in members})
    insert(db, "booked_rates", [(day, *rate) for day in days for rate in rates.at(day).items()])
    db.execute("""
        update line_currencies set problem = concat_ws(' ', problem, format(
            'There is no exchange rate of {} at {}, so the run-off from the figures booked then '
            || 'shows its move as restatement and re-estimation. Add it to the fx file.',
            lacking.currency, days))
        from (
            select line, currency, string_agg(distinct day::text, ', ' order by day::text) as days
            from (select whole_line as line, day from booked_members)
            join line_currencies using (line) anti join booked_rates using (day, currency)
            group by all
        ) as lacking
        where line_currencies.line = lacking.line and line_currencies.currency = lacking.currency
            and rate is not null""")
