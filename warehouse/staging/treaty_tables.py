"""The treaties as tables: quota shares by segment, and layers by class of whole claims.

A class is the claims that agree in every dimension of their line's `split`. Its parts are the
segments that hold their amounts and layers. A line without a split is its own class and part.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import Any

from runoff.models.core.periods import Calendar, month_of, parse_span
from runoff.warehouse.config.reinsurance import Treaty
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, insert, records, script
from runoff.warehouse.errors import InputError
from runoff.warehouse.segments import AMOUNT, EXCESS, LAYER, PARTS, Segment
from runoff.warehouse.staging.splitting import has_dimensions

type Origin = Mapping[str, Any]
"""A row of a line's `origins`, with whether it `has_claims`."""


def register(db: Connection, settings: Settings) -> None:
    """Create and fill the tables of sql/treaties.sql."""
    # Without dimensions the schema `segments` is empty, and each claim is its own only part.
    parts = "select claim as whole_claim, line, claim_id from main.claims"
    excluded = "main.exclusions"
    if has_dimensions(settings):
        parts, excluded = "from segments.claims", "segments.exclusions"
    db.execute(f"create view claim_parts as {parts}; create view excluded_parts as from {excluded}")
    db.execute(script(__package__, "treaties"))
    query = """
        select *, bool_or(case_known) over (partition by line) and number is not null
            and line not in (select line from cohorts) as has_claims
        from origins order by line, period_end"""
    origins: dict[str, list[Origin]] = {}
    for row in records(db, query):
        origins.setdefault(row["line"], []).append(row)
    rows: dict[str, list[Sequence[object]]] = {"shares": [], "class_parts": [], "layers": []}
    for line, of_line in origins.items():
        for table, row_of_table in _rows(line, of_line, settings):
            rows[table].append(row_of_table)
    for table, table_rows in rows.items():
        insert(db, table, table_rows)


def _rows(
    line: str, origins: Sequence[Origin], settings: Settings
) -> Iterator[tuple[str, Sequence[object]]]:
    """A line's rows, each after the name of its table."""
    calendar, numbers = settings.periods, dict[object, int]()
    for claim_class, parts in enumerate(_classes(line, settings)):
        for place, part in enumerate(parts):
            is_excess = part.values.get(LAYER) == EXCESS
            yield "class_parts", (line, claim_class, place, part.name, is_excess)
        treaties = {part.name: settings.own(part.name).reinsurance for part in parts}
        for origin in origins:
            shares, covers = _terms_of_class(treaties, origin, calendar)
            for name, share in shares.items():
                yield "shares", (name, origin["period"], share)
            for treaty in covers:
                key = treaty.given_for, treaty.origin, treaty.retention
                number = numbers.setdefault(key, len(numbers))
                cell = line, claim_class, origin["number"], origin["period"]
                year = treaty.year_of(month_of(origin["period_end"]), calendar.year_end)
                yield "layers", (*cell, 1.0 - shares[parts[0].name], number, year, *_terms(treaty))


def _classes(line: str, settings: Settings) -> list[list[Segment]]:
    """The parts of each class. The first is the one with the top of the first amount."""
    amounts, classes = list(settings.claims.amounts), dict[tuple[str, ...], list[Segment]]()

    def rank(part: Segment) -> tuple[bool, bool, int]:
        amount = amounts.index(part.values[AMOUNT]) if AMOUNT in part.values else 0
        return part.is_subtracted, part.values.get(LAYER) != EXCESS, amount

    for segment in settings.segments.values():
        if segment.line == line:
            values = tuple(value for name, value in segment.values.items() if name not in PARTS)
            classes.setdefault(values, []).append(segment)
    return [sorted(parts, key=rank) for parts in classes.values()] or [[Segment(line, {})]]


def _terms_of_class(
    treaties: Mapping[str, Sequence[Treaty]], origin: Origin, calendar: Calendar
) -> tuple[dict[str, float], list[Treaty]]:
    """In one origin, each part's quota share, and the layers that were given for any part."""
    shares, covers, in_force = {}, list[Treaty](), list[Treaty]()
    for name, of_part in treaties.items():
        own = [treaty for treaty in of_part if _is_in_force(treaty, origin, calendar)]
        shares[name] = float(sum(treaty.quota_share for treaty in own))
        sections_seen = {treaty.given_for for treaty in covers}
        covers += [t for t in own if t.retention is not None and t.given_for not in sections_seen]
        in_force += own
    if not in_force:
        return shares, []
    place = _place(in_force[-1], origin)
    bounds = sorted(_terms(treaty)[1:3] for treaty in covers)
    if max(shares.values()) > 1 + 1e-9 or any(low[1] > high[0] for low, high in pairwise(bounds)):
        raise InputError(
            f"{place}: the treaties of {origin['period']} cede the same money twice. Correct "
            "their origins, shares or layers."
        )
    if covers and not origin["has_claims"]:
        raise InputError(f"{place}: excess of loss needs single claims with case estimates.")
    if covers and max(shares.values()) - min(shares.values()) > 1e-9:
        raise InputError(
            f"{place}: a layer acts on the whole claim, but the quota share of {origin['period']} "
            f"differs between its parts {max(shares, key=shares.__getitem__)} and "
            f"{min(shares, key=shares.__getitem__)}. Give one share for all amounts and layers."
        )
    return shares, covers


def _is_in_force(treaty: Treaty, origin: Origin, calendar: Calendar) -> bool:
    last = month_of(origin["period_end"])
    months = (last + 1 - origin["months"], last)
    inside = [month in parse_span(treaty.origin, calendar.year_end) for month in months]
    if any(inside) and not all(inside):
        raise InputError(
            f"{_place(treaty, origin)}: {treaty.origin} starts or ends within {origin['period']}. "
            "Give whole periods, or use shorter ones."
        )
    years = {treaty.year_of(month, calendar.year_end) for month in months}
    if all(inside) and treaty.has_aggregate_terms and len(years) > 1:
        raise InputError(
            f"{_place(treaty, origin)}: a treaty year of {treaty.origin} ends within "
            f"{origin['period']}. Start the treaty with a period, or use shorter ones."
        )
    return all(inside)


def _place(treaty: Treaty, origin: Origin) -> str:
    return f"runoff.toml, lines.{treaty.given_for or origin['line']}.reinsurance"


def _terms(treaty: Treaty) -> tuple[str, float, float, float, float, float]:
    """The last columns of `layers`."""
    low, width = treaty.retention or 0.0, treaty.limit or inf
    aggregates = treaty.aggregate_deductible or 0.0, treaty.aggregate_limit or inf
    return treaty.basis, low, low + width, width, *aggregates
