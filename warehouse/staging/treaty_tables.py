"""The treaties as tables of quota shares and layers, by line and accident period."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import Any

from runoff.models.core.periods import Calendar, month_of, parse_span
from runoff.warehouse.config.reinsurance import Treaty
from runoff.warehouse.db import Connection, insert, records
from runoff.warehouse.errors import InputError


def register(db: Connection, treaties: Mapping[str, Sequence[Treaty]], calendar: Calendar) -> None:
    """Create the tables `shares` and `layers`, by line and accident period."""
    shares, layers = [], []
    numbers: dict[str, dict[object, int]] = {}
    query = """
        select *, bool_or(case_known) over (partition by line) and number is not null
            and line not in (select line from cohorts) as has_claims
        from origins order by line, period_end"""
    for row in records(db, query):
        line = row["line"]
        share, covers = _in_force(treaties.get(line, ()), row, calendar)
        shares.append((line, row["period"], share))
        for treaty in covers:
            of_line = numbers.setdefault(line, {})
            number = of_line.setdefault((treaty.origin, treaty.retention), len(of_line))
            year = treaty.year_of(month_of(row["period_end"]), calendar.year_end)
            place = (line, 0, row["number"], row["period"], 1.0 - share, number, year)
            layers.append((*place, *_terms(treaty)))
    db.execute("""
        create table shares (line text, period text, quota_share double);
        create table layers (
            line text, class int, accident_period int, origin text, kept double,
            layer int, treaty_year int, basis text, low double, high double, width double,
            aggregate_deductible double, aggregate_limit double
        );
        create view class_shares as select *, 0 as class from shares;
        create view class_parts as
            select distinct line, 0 as class, 0 as place, line as segment, false as is_excess from layers;
        create view classed_claims as select *, 0 as class from claims;
        create view whole_exclusions as from exclusions""")
    insert(db, "shares", shares)
    insert(db, "layers", layers)


def _in_force(
    treaties: Sequence[Treaty], origin: Mapping[str, Any], calendar: Calendar
) -> tuple[float, list[Treaty]]:
    """The quota share of a row of `origins`, and its treaties of excess of loss."""
    last = month_of(origin["period_end"])
    months = (last + 1 - origin["months"], last)
    place = f"runoff.toml, lines.{origin['line']}.reinsurance"
    in_force = []
    for treaty in treaties:
        inside = [month in parse_span(treaty.origin, calendar.year_end) for month in months]
        if any(inside) and not all(inside):
            raise InputError(
                f"{place}: {treaty.origin} starts or ends within {origin['period']}. Give whole "
                "periods, or use shorter ones."
            )
        if all(inside):
            in_force.append(treaty)
    share = sum(treaty.quota_share for treaty in in_force)
    covers = [treaty for treaty in in_force if treaty.retention is not None]
    bounds = sorted(_terms(treaty)[1:3] for treaty in covers)
    if share > 1 + 1e-9 or any(low[1] > high[0] for low, high in pairwise(bounds)):
        raise InputError(
            f"{place}: the treaties of {origin['period']} cede the same money twice. Correct "
            "their origins, shares or layers."
        )
    if covers and not origin["has_claims"]:
        raise InputError(f"{place}: excess of loss needs single claims with case estimates.")
    for treaty in covers:
        years = {treaty.year_of(month, calendar.year_end) for month in months}
        if treaty.has_aggregate_terms and len(years) > 1:
            raise InputError(
                f"{place}: a treaty year of {treaty.origin} ends within {origin['period']}. Start "
                "the treaty with a period, or use shorter ones."
            )
    return float(share), covers


def _terms(treaty: Treaty) -> tuple[str, float, float, float, float, float]:
    """The last columns of `layers`."""
    low, width = treaty.retention or 0.0, treaty.limit or inf
    aggregates = treaty.aggregate_deductible or 0.0, treaty.aggregate_limit or inf
    return treaty.basis, low, low + width, width, *aggregates
