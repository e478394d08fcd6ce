"""Text to typed Parquet. No type is guessed, and every unreadable cell stops the work."""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from runoff.warehouse import disk
from runoff.warehouse.db import Connection, parquet, records
from runoff.warehouse.formats import currencies, limits
from runoff.warehouse.formats.dates import DateOrder
from runoff.warehouse.formats.input_schemas import CLAIMS, may_be_empty
from runoff.warehouse.formats.options import CURRENCY_COLUMN
from runoff.warehouse.formats.origin_names import basis_in, basis_in_title
from runoff.warehouse.questions import Question
from runoff.warehouse.readers import completion
from runoff.warehouse.readers.columns import MatchedTable, currency_in
from runoff.warehouse.readers.parsing import passes
from runoff.warehouse.readers.parsing.profile import Profile, accident_months
from runoff.warehouse.readers.parsing.records import Records
from runoff.warehouse.readers.parsing.writer import Contents

_ORIGINS = ("origin", "accident_date")
_PARSED, _CONTENTS = "runoff", "runoff.contents"
"""The keys of a load's metadata."""


@dataclass(frozen=True)
class Parsed:
    """The metadata that a typed file stores about itself. The field names are stored keys."""

    first_row: int
    columns: list[str]
    date_order: DateOrder | None
    currencies: list[str] = field(default_factory=list)
    measure: str | None = None
    """The measure that a triangle's name or title gives, or "". The first release stored None."""
    label: str = ""
    """What the settings call the table."""
    headings: dict[str, str | list[str]] = field(default_factory=dict)
    """The user's heading for each standard column."""
    titled_date: str | None = None
    """The valuation date that a triangle's title states."""
    accident_months: int = 0
    """The length of the periods that stand in place of accident dates."""
    origin_names: dict[str, str] = field(default_factory=dict)
    """By line, or under "" for all, the text that names accident or underwriting periods."""


def parse(db: Connection, matched: MatchedTable, target: Path) -> Parsed:
    """Write the table's standard columns to `target`, row for row.

    A skipped row stays as a row of nulls, so that a row's place in `target` gives its number.
    """
    present = [name for name in matched.kinds if name in (*matched.columns, *matched.fixed_values)]
    if matched.layout is CLAIMS and matched.options.settled_only and "claim_id" not in present:
        present.append("claim_id")
    optional = may_be_empty(matched.layout, matched.table.name, present)
    headings = [
        matched.header.names[index] for indices in matched.columns.values() for index in indices
    ]
    signs = {sign: matched.table.name for sign in map(currency_in, headings) if sign}
    converts = matched.options.converts
    if converts and not signs and CURRENCY_COLUMN not in matched.columns:
        signs = dict.fromkeys(currencies.in_titles(matched.header.titles), matched.table.name)
    currencies.require_one(signs, "Give all the amounts of a row in one currency.")
    parsed = Parsed(
        matched.header.first_row,
        present,
        matched.options.date_order,
        list(signs),
        matched.measure or "",
        matched.table.label,
        {
            name: matched.heading(name)
            for name in matched.columns
            if not name.startswith(("age_", "at_"))
        },
    )
    parsed = replace(parsed, titled_date=matched.titled_date, origin_names=_origin_name(matched))
    profile = Profile(db, matched, signs)

    def metadata(read: Records, held: Contents) -> dict[str, str]:
        profiled = replace(
            parsed,
            currencies=profile.signs(),
            accident_months=accident_months(read.parsers),
            origin_names=parsed.origin_names | profile.origin_labels,
        )
        return {_PARSED: json.dumps(asdict(profiled)), _CONTENTS: json.dumps(asdict(held))}

    stated = target.with_suffix(".stated") if completion.is_needed(matched) else target
    try:
        passes.write(profile, optional, stated, metadata)
    finally:
        pa.default_memory_pool().release_unused()
    parsed = Parsed(**json.loads(pq.read_metadata(stated).metadata[_PARSED.encode()]))
    if stated != target:
        parsed = replace(parsed, columns=completion.columns_after(matched, present))
        completion.complete(db, matched, stated, target, {_PARSED: json.dumps(asdict(parsed))})
        disk.remove(stated)
    return parsed


def describe(path: Path) -> Parsed:
    """Read back what `parse` recorded."""
    return Parsed(**json.loads(_recorded(path)[_PARSED.encode()]))


def contents(db: Connection, matched: MatchedTable, typed: Path) -> Contents:
    """What `parse` counted. The records of a completed load, or an older release's, are counted."""
    if counted := _recorded(typed).get(_CONTENTS.encode()):
        return Contents(**json.loads(counted))
    place = "source_row" if completion.is_needed(matched) else "file_row_number"
    [row] = records(
        db,
        f"""select count(*) as rows, coalesce(max({place}), 0) as last_row,
            coalesce(list(distinct line order by line), []) as lines
        from {parquet(typed)} where line is not null""",
    )
    return Contents(**row)


def _recorded(path: Path) -> dict[bytes, bytes]:
    return _footer(disk.Stamp.of(path))[0]


def stored_schema(path: Path) -> pa.Schema:
    return _footer(disk.Stamp.of(path))[1]


@lru_cache(maxsize=1024)
def _footer(load: disk.Stamp) -> tuple[dict[bytes, bytes], pa.Schema]:
    """A close asks for each load's several times."""
    footer = pq.read_metadata(load.path)
    return dict(footer.metadata), footer.schema.to_arrow_schema()


def require_uncut(matched: MatchedTable, held: Contents) -> None:
    """Ask about a table of exactly Excel's greatest length: saving there cuts off further rows."""
    rows = max(matched.header.first_row, 2) + held.last_row
    if rows in limits.EXCEL_ROWS and "row_count" not in matched.options.confirmed:
        raise Question(
            f"{matched.table.name} has exactly {rows:,} rows with its header, as many as a sheet "
            "of Excel holds, so it has probably been cut short. Export it again as CSV, without "
            "opening it in Excel. Or is it whole?",
            confirm=(matched.options.section or "triangles", "row_count"),
        )


def _origin_name(matched: MatchedTable) -> dict[str, str]:
    """The origins' heading or else a triangle's title, if it says what kind of period they are."""
    headings = [str(matched.heading(name)) for name in _ORIGINS if name in matched.columns]
    names = [heading for heading in headings if basis_in(heading)]
    if "origin" in matched.columns:
        names += filter(basis_in_title, [*matched.header.titles, matched.table.sheet or ""])
    return {"": names[0][:200]} if names else {}
