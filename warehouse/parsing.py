"""Text to typed Parquet. No type is guessed, and every unreadable cell stops the work."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Literal

import duckdb

from runoff.warehouse import clean
from runoff.warehouse.engine import Connection, exact_path, literal, parquet, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.layouts import (
    EARLIEST,
    LATEST,
    ONLY_LINE,
    STATUSES,
    Kind,
    Layout,
    may_be_empty,
)
from runoff.warehouse.oldsource import Source, csv_header, locate, open_source

type DateOrder = Literal["dmy", "mdy"]

_SHOWN = 5
_DAY_AND_MONTH = r"'^\s*(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})(?:[ T]\d{1,2}:\d\d.*)?\s*$'"
_TYPES: dict[Kind, str] = {
    "date": "date",
    "amount": "decimal(18, 4)",
    "number": "double",
    "name": "varchar",
    "status": "varchar",
}


@dataclass(frozen=True)
class Reading:
    """All the settings that decide how a file is read."""

    columns: Mapping[str, str] = field(default_factory=dict)
    status: Mapping[str, list[str]] = field(default_factory=dict)
    date_order: DateOrder | None = None


@dataclass(frozen=True)
class Parsed:
    """What a typed file records about itself."""

    first_row: int
    columns: list[str]
    date_order: DateOrder | None


def parse(db: Connection, path: Path, layout: Layout, reading: Reading, target: Path) -> Parsed:
    """Write the file's standard columns to `target`, row for row.

    An empty row stays as a row of nulls, so that a row's place in `target` gives its number.
    """
    if header := csv_header(path):
        found = locate(path.name, header, layout, reading.columns)
        parsed = Parsed(2, list(found), reading.date_order)
        metadata = {"runoff": json.dumps(asdict(parsed))}
        if clean.copy(path, header, layout, found, _meanings(reading), target, metadata):
            return parsed
    try:
        return _parse(db, open_source(db, path, target.parent), layout, reading, target)
    except duckdb.InvalidInputException:
        pass  # The slower reader either copes with what DuckDB would not, or names the row.
    try:
        source = open_source(db, path, target.parent, rewrite=True)
        return _parse(db, source, layout, reading, target)
    except duckdb.InvalidInputException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path.name} cannot be read ({cause}). Export it again.") from None


def describe(db: Connection, path: Path) -> Parsed:
    """Read back what `parse` recorded."""
    [entry] = records(db, f"from parquet_kv_metadata({exact_path(path)}) where key = 'runoff'")
    return Parsed(**json.loads(entry["value"]))


def _parse(
    db: Connection, source: Source, layout: Layout, reading: Reading, target: Path
) -> Parsed:
    found = locate(source.name, source.header, layout, reading.columns)
    cells = {column: source.cells[index] for column, index in found.items()}
    parsed = Parsed(source.first_row, list(found), reading.date_order)
    optional = may_be_empty(layout, source.name, found)
    values = ", ".join(
        f"{_value(kind, cells[column], reading) if column in cells else 'null'}"
        f"::{_TYPES[kind]} as typed_{column}"
        for column, kind in layout.kinds.items()
    )
    faults = ", ".join(
        f"{column} := if(typed_{column} is null, {_fault(cell, column in optional)}, null)"
        for column, cell in cells.items()
    )
    empty = " and ".join(f"{_trimmed(cell)} is null" for cell in cells.values())
    complete = " and ".join(f"typed_{column} is not null" for column in cells)
    kept = {column: f"typed_{column}" for column in layout.kinds}
    if "line" not in cells:
        kept["line"] = f"case when {empty} then null else {literal(ONLY_LINE)} end"
    db.execute(f"""
        copy (
            select {", ".join(f"{sql} as {column}" for column, sql in kept.items())},
                case when {complete} then null when {empty} then null
                    else nullif(to_json(struct_pack({faults}))::varchar, {_all_fine(cells)})
                end as unreadable
            from (select *, {values} from {source.table})
        ) to {literal(target.absolute())} (
            format parquet, use_tmp_file false, dictionary_size_limit 1024,
            kv_metadata {{runoff: {literal(json.dumps(asdict(parsed)))}}}
        )""")
    db.execute(f"""
        create or replace temp view faults as
        from (
            select file_row_number + {source.first_row} as row_number, unnest(from_json(
                unreadable, {literal(json.dumps(dict.fromkeys(cells, "varchar")))}))
            from {parquet(target)} where unreadable is not null
        ) unpivot (text for name in ({", ".join(cells)}))""")
    if not records(db, "from faults limit 1"):
        return parsed
    dates = [column for column in cells if layout.kinds[column] == "date"]
    if reading.date_order is None and (order := _date_order(db, source, dates)):
        return _parse(db, source, layout, replace(reading, date_order=order), target)
    raise InputError(_report(db, source, layout, found))


def _meanings(reading: Reading) -> dict[str, str]:
    return {status: status for status in STATUSES} | {
        code.strip().lower(): status for status, own in reading.status.items() for code in own
    }


def _all_fine(columns: Mapping[str, str]) -> str:
    return literal(json.dumps(dict.fromkeys(columns), separators=(",", ":")))


def _trimmed(cell: str) -> str:
    return f"nullif(trim({cell}), '')"


def _fault(cell: str, is_optional: bool) -> str:
    """The text to report for a cell without a value; null where it may be empty."""
    return _trimmed(cell) if is_optional else f"coalesce(trim({cell}), '')"


def _value(kind: Kind, cell: str, reading: Reading) -> str:
    """The SQL of a cell's value, which is null where the text is not of that kind."""
    if kind == "name":
        return _trimmed(cell)
    if kind == "amount":
        return f"try_cast({cell} as decimal(18, 4))"
    if kind == "number":
        return (
            f"(case when isfinite(try_cast({cell} as double)) then try_cast({cell} as double) end)"
        )
    if kind == "status":
        meanings = _meanings(reading)
        cases = " ".join(f"when {literal(c)} then {literal(s)}" for c, s in meanings.items())
        return f"(case lower(trim({cell})) {cases} end)"
    # The range also keeps out what DuckDB would take for a year: the day in 31/12/19.
    day = f"try_cast({cell} as date)"
    if reading.date_order:
        iso = r"'\3-\2-\1'" if reading.date_order == "dmy" else r"'\3-\1-\2'"
        day = f"try_cast(regexp_replace({cell}, {_DAY_AND_MONTH}, {iso}) as date)"
    return f"if({day} between '{EARLIEST}' and '{LATEST}' and {cell} <> 'epoch', {day}, null)"


def _date_order(db: Connection, source: Source, dates: list[str]) -> DateOrder | None:
    """The order of day and month where the file settles it; None if no date has that form."""
    [seen] = records(
        db,
        f"""
        with parts as (
            select row_number, name, text,
                regexp_extract(text, {_DAY_AND_MONTH}, 1)::int as leading_part,
                regexp_extract(text, {_DAY_AND_MONTH}, 2)::int as middle_part
            from faults where list_contains(?, name) and regexp_matches(text, {_DAY_AND_MONTH})
        )
        select count(*) as dates,
            arg_min((row_number, name, text), (leading_part = middle_part, row_number, name))
                ::struct(row_number bigint, name varchar, text varchar) as example,
            count(*) filter (leading_part > 12 and middle_part <= 12) as dmy,
            count(*) filter (middle_part > 12 and leading_part <= 12) as mdy
        from parts where least(leading_part, middle_part) between 1 and 12""",
        dates,
    )
    if not seen["dates"]:
        return None
    if seen["dmy"] == seen["mdy"]:
        row, column, text = seen["example"].values()
        raise InputError(
            f"{source.name}, row {row:,}, {column}: the file does not settle whether "
            f'"{text}" has the day or the month first. Set date_order = "dmy" or "mdy" under '
            "[claims]."
        )
    return "dmy" if seen["dmy"] > seen["mdy"] else "mdy"


def _report(db: Connection, source: Source, layout: Layout, found: Mapping[str, int]) -> str:
    """The first few unreadable cells of each column."""
    faults = records(
        db,
        f"""select *, count(*) over (partition by name) as total from faults
        qualify row_number() over (partition by name order by row_number) <= {_SHOWN}
        order by name, row_number""",
    )
    lines = []
    for column, index in found.items():
        own = [fault for fault in faults if fault["name"] == column]
        for fault in own:
            problem = _problem(layout.kinds[column], fault["text"])
            lines.append(
                f"{source.name}, row {fault['row_number']:,}, {source.header[index]}: {problem}"
            )
        if own and own[0]["total"] > _SHOWN:
            lines.append(f"... and {own[0]['total'] - _SHOWN:,} more in {source.header[index]}.")
        if own:
            lines.append(f"  {_REMEDIES[layout.kinds[column]]}")
    return "\n".join(lines)


def _problem(kind: Kind, text: str) -> str:
    if not text:
        return "the cell is empty."
    wanted = {"date": "a date", "status": "a known status"}.get(kind, "a number")
    return f'"{text[:60]}" is not {wanted}.'


_REMEDIES: dict[Kind, str] = {
    "date": f"Write a date as 2025-12-31, or with day and month in one order throughout; "
    f"years have four digits and run from {EARLIEST[:4]} to {LATEST[:4]}.",
    "amount": "Write an amount as 1234.56, without separators or a currency, and none as 0.",
    "number": "Write a number as 1234.56, without separators or a currency.",
    "name": "Fill in the cell, or remove the row if it is not a record.",
    "status": 'Give its meaning under [claims], as in status = { closed = ["C"], open = ["O"] }.',
}
