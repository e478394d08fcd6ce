"""What each file or sheet was taken to hold, in sentences that its owner can check."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from runoff.models.core.text import listing
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.staging import triangle_lines
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.ingest import Load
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


def what_each_table_holds(
    db: Connection, loads: Sequence[Load], settings: Settings, as_of: date
) -> Iterator[str]:
    """A sentence for each table. Files that are read alike share one."""
    alike: dict[tuple[str, str], list[Load]] = {}
    for load in loads:
        if load.kind != "triangle":
            headings = describe(db, load.path).headings
            amounts = ", ".join(
                f"{_quoted(headings[column])} as {meaning}"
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
    for table in triangle_lines.tables(db, loads, context):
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
    for measure in table.measures:
        is_incremental = context.settings.is_incremental(table.label, measure)
        if measure == "case_estimate":
            noun = _MEANINGS["case_change" if is_incremental else measure]
        else:
            noun = f"{'incremental' if is_incremental else 'cumulative'} {measure}"
        source = f" in {_quoted(table.headings[measure])}" if measure in table.headings else ""
        contents.append(noun + source + (" (by default)" if table.is_by_default else ""))
    lines = list(dict.fromkeys(table.cells.line.tolist()))
    ages = [str(age) for age in np.unique(table.cells.age)]
    shown = ages if len(ages) < 5 else [*ages[:2], "...", ages[-1]]
    return (
        f"{table.name}: {' and '.join(contents)} of the line{'s' if len(lines) > 1 else ''} "
        f"{listing(lines)}, at the ages of {', '.join(shown)} months."
    )


def _quoted(heading: str | list[str]) -> str:
    return " + ".join(f'"{name}"' for name in ([heading] if isinstance(heading, str) else heading))
