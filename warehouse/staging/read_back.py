"""What each file or sheet was taken to hold, in sentences that its owner can check."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from runoff.models.core.text import listing
from runoff.warehouse.config.claim_parts import written_sum
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, records
from runoff.warehouse.formats.input_schemas import CLAIM_FORMS
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.segments import CURRENCY
from runoff.warehouse.staging import triangle_lines
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.ingest import Load
from runoff.warehouse.staging.splitting import has_dimensions
from runoff.warehouse.triangles.tables import TriangleContext, TriangleTable

_FORMS = {
    "claims": "snapshots of claims",
    "transactions": "transactions of claims",
    "grouped": "grouped claims",
    "exposure": "exposure or premium",
    "curve": "curves",
    "index": "price indices",
    "control": "control totals",
    "fx": "exchange rates",
    "booked": "figures booked before runoff",
}
_MEANINGS = {
    "paid": "payments to date",
    "payment": "single payments",
    "case_estimate": "case estimates",
    "case_change": "changes of the case estimate",
    "incurred": "incurred to date",
    "recoveries": "recoveries to subtract",
}
_LINES_WITH_COUNTS = """
    select distinct line from triangles
    where coalesce(reported_claims, closed_claims) is not null"""
_SUMS_OF_AMOUNT = """
    select coalesce(sum(amounts[$1].paid), 0) as paid,
        coalesce(sum(amounts[$1].case_estimate), 0) as case_estimate
    from main.claims"""
_VALUES_OF_DIMENSION = """
    select distinct dimension_values[$1] as value from claim_dimensions order by value"""
_SEGMENTS_OF_LINES = """
    select line, dimensions, list(name order by name) as names
    from segment_values group by all order by line"""


def what_each_table_holds(
    db: Connection, loads: Sequence[Load], settings: Settings, as_of: date
) -> Iterator[str]:
    """A sentence for each table. Files that are read alike share one."""
    alike: dict[tuple[str, str], list[Load]] = {}
    for load in loads:
        if load.kind != "triangle":
            headings = describe(load.path).headings
            parts = settings.claims.amounts if load.kind in CLAIM_FORMS else {}
            amounts = ", ".join(
                f"{written_sum(column, headings[column], parts)} as {meaning}"
                for column, meaning in _MEANINGS.items()
                if column in headings and load.kind != "control"
            )
            alike.setdefault((load.kind, amounts), []).append(load)
    for (kind, amounts), group in alike.items():
        files, rows = listing([load.file for load in group], most=3), sum(g.rows for g in group)
        yield f"{files}: {rows:,} rows of {_FORMS[kind]}" + (
            f", with {amounts}." if amounts else "."
        )
    context = triangle_lines.context_of(settings)
    counted = {row["line"] for row in records(db, _LINES_WITH_COUNTS)}
    for table in triangle_lines.tables(db, loads, context):
        if table.counts and counted.isdisjoint(table.cells.line):  # A warning has said why.
            if not table.measures:
                continue
            table = table.without_counts()
        yield _triangle(table, context)
        for line in dict.fromkeys(table.cells.line.tolist()):
            if earning := settings.of_line(line).earning:
                yield f"{table.name}: {line} is by underwriting period, with {earning}."
    if currencies := Currencies.read(db, loads, settings):
        yield from _currencies(loads, currencies, as_of)


def _currencies(loads: Sequence[Load], currencies: Currencies, as_of: date) -> Iterator[str]:
    alike: dict[str, list[str]] = {}
    for load in (load for load in loads if load.key in currencies.loads):
        of_load = currencies.loads[load.key]
        named = listing(sorted(of_load.named), most=12) + (" (by default)" * of_load.is_assumed)
        alike.setdefault(named, []).append(load.file)
    for named, files in alike.items():
        yield f"{listing(files, most=3)}: in {named or 'no currency'}."
    used = {code for load in currencies.loads.values() for code in load.named}
    report_currency, closing = currencies.rates.report_currency, currencies.rates.at(as_of)
    rates = [f"{it} at {closing[it]:g}" for it in sorted(used & closing.keys() - {report_currency})]
    if rates:
        yield f"All history is in {report_currency} at the rates of {as_of}: {', '.join(rates)}."


def _triangle(table: TriangleTable, context: TriangleContext) -> str:
    contents = []
    for measure in (*table.measures, *table.counts):
        is_incremental = context.settings.is_incremental(table.label, measure)
        if measure == "case_estimate":
            noun = _MEANINGS["case_change" if is_incremental else measure]
        elif measure == "open_claims":
            noun = f"{'changes of the ' if is_incremental else ''}counts of open claims"
        else:
            noun = (
                measure if measure in table.measures else f"counts of {measure.replace('_', ' ')}"
            )
            noun = f"{'incremental' if is_incremental else 'cumulative'} {noun}"
        heading = table.headings.get(measure)
        source = "" if heading is None else f" in {written_sum(measure, heading)}"
        contents.append(noun + source + (" (by default)" if table.is_by_default else ""))
    lines = list(dict.fromkeys(table.cells.line.tolist()))
    ages = [str(age) for age in np.unique(table.cells.age)]
    shown = ages if len(ages) < 5 else [*ages[:2], "...", ages[-1]]
    return (
        f"{table.name}: {' and '.join(contents)} of the line{'s' if len(lines) > 1 else ''} "
        f"{listing(lines)}, at the ages of {', '.join(shown)} months."
    )


def how_claims_are_divided(db: Connection, settings: Settings) -> Iterator[str]:
    """A sentence for each amount, each dimension and each line that is split."""
    if not has_dimensions(settings):
        return
    for number, (name, amount) in enumerate(settings.claims.amounts.items(), 1):
        columns = ", ".join(
            f"{written_sum(column, headings)} as {_MEANINGS[column]}"
            for column, headings in amount.columns.items()
        )
        [sums] = records(db, _SUMS_OF_AMOUNT, number)
        yield (
            f"The amount {name} is {'subtracted' if amount.subtract else 'added'}, with {columns}: "
            f"paid {sums['paid']:z,.2f}, case estimates {sums['case_estimate']:z,.2f}."
        )
    for number, (name, heading) in enumerate(settings.claims.dimension_headings.items(), 1):
        if name == CURRENCY and settings.fx is not None:  # Each file's have been named.
            continue
        values = [row["value"] for row in records(db, _VALUES_OF_DIMENSION, number)]
        count = f"{len(values):,} value{'s' * (len(values) != 1)}"
        yield f'The dimension {name}, in "{heading}", has {count}: {listing(values)}.'
    for line in records(db, _SEGMENTS_OF_LINES):
        count = f"{len(line['names']):,} segment{'s' * (len(line['names']) != 1)}"
        yield (
            f"The line {line['line']} is split by {', '.join(line['dimensions'])} into {count}: "
            f"{listing(line['names'], most=3)}."
        )
