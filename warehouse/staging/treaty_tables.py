"""The treaties as tables of quota shares and layers, by line and accident period."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf

from runoff.models.core.periods import Calendar, month_of, parse_span
from runoff.warehouse.config.reinsurance import Treaty
from runoff.warehouse.db import Connection, insert, records
from runoff.warehouse.errors import InputError


def register(db: Connection, treaties: Mapping[str, Sequence[Treaty]], calendar: Calendar) -> None:
    """Create the tables `shares` and `layers`, by line and accident period."""
    shares, layers = [], []
    query = """
        select *, bool_or(case_known) over (partition by line) and number is not null
            and line not in (select line from cohorts) as has_claims
        from origins order by line, period_end"""
    for row in records(db, query):
        line, last = row["line"], month_of(row["period_end"])
        months = (last + 1 - row["months"], last)
        place = f"runoff.toml, lines.{line}.reinsurance"
        in_force = []
        for treaty in treaties.get(line, ()):
            inside = [month in parse_span(treaty.origin, calendar.year_end) for month in months]
            if any(inside) and not all(inside):
                raise InputError(
                    f"{place}: {treaty.origin} starts or ends within {row['period']}. Give whole "
                    "periods, or use shorter ones."
                )
            if all(inside):
                in_force.append(treaty)
        share = sum(treaty.quota_share for treaty in in_force)
        bounds = sorted(
            (t.retention, t.retention + (t.limit or inf))
            for t in in_force
            if t.retention is not None
        )
        if share > 1 + 1e-9 or any(low[1] > high[0] for low, high in pairwise(bounds)):
            raise InputError(
                f"{place}: the treaties of {row['period']} cede the same money twice. Correct "
                "their origins, shares or layers."
            )
        if bounds and not row["has_claims"]:
            raise InputError(f"{place}: excess of loss needs single claims with case estimates.")
        shares.append((line, row["period"], float(share)))
        layers += [(line, row["number"], row["period"], 1.0 - share, *bound) for bound in bounds]
    db.execute("""
        create table shares (line text, period text, quota_share double);
        create table layers (
            line text, accident_period int, origin text, kept double, low double, high double
        )""")
    insert(db, "shares", shares)
    insert(db, "layers", layers)
