"""Two different rows for one claim and date: where they are, and in which columns they differ."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from runoff.models.core.text import listing
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.excel import shown
from runoff.warehouse.formats.input_schemas import CLAIMS
from runoff.warehouse.formats.sources import tables
from runoff.warehouse.questions import Answer, Question
from runoff.warehouse.readers.column_sample import ColumnSample
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.headers import find
from runoff.warehouse.readers.synonyms import mentions, rank
from runoff.warehouse.staging.ingest import Load

_CLASHES = """
    select claim_id, valuation_date, line <> previous_line as across_lines,
        earlier.file as earlier_file, row_at(previous_address) + earlier.first_row as earlier_row,
        later.file as later_file, row_at(address) + later.first_row as later_row,
        count(*) over () as total
    from odd_steps
    join (select claim, claim_id from latest) using (claim)
    join extract_dates using (period)
    join files as later on later.load = load_at(address)
    join files as earlier on earlier.load = load_at(previous_address)
    where differs and period = period_at(previous_address)
    order by address limit 5"""


def require_one_row_per_claim_and_date(
    db: Connection, loads: Sequence[Load], settings: Settings
) -> None:
    if not (clashes := records(db, _CLASHES)):
        return
    lines = [
        f"{row['earlier_file']}, row {row['earlier_row']:,} and {row['later_file']}, row "
        f"{row['later_row']:,} disagree on claim {row['claim_id']} at {row['valuation_date']}."
        for row in clashes
    ]
    if clashes[0]["total"] > len(clashes):
        lines.append(f"... and {clashes[0]['total'] - len(clashes):,} more.")
    differing, answers = _differences(clashes[0], loads, settings)
    if differing:
        lines.append(f"The first two differ in {listing(differing, most=10)}.")
    lines.append(
        "Keep one row for each claim and date; a corrected file replaces the old one in the inbox."
    )
    if any(row["across_lines"] for row in clashes):
        lines.append("If each line numbers its own claims, set ids_per_line = true under [claims].")
    elif answers:
        lines.append("Or are they different claims, whose key has a further column?")
        raise Question("\n".join(lines), answers)
    raise InputError("\n".join(lines))


def _differences(
    clash: dict[str, Any], loads: Sequence[Load], settings: Settings
) -> tuple[list[str], list[Answer]]:
    """The columns in which the two rows differ, and the keys that would tell them apart."""
    rows = []
    for side in ("earlier", "later"):
        load = next(load for load in loads if load.file == clash[f"{side}_file"])
        if (matched := _table_of(load, settings)) is None:
            return [], []
        rows.append(_cells(matched, clash[f"{side}_row"]))
    assert matched is not None
    differing = [name for name, cell in rows[0].items() if rows[1].get(name, cell) != cell]
    mapped = {matched.header.names[i].strip(): c for c, at in matched.columns.items() for i in at}

    def may_be_key(name: str) -> bool:
        if name in mapped:
            return mapped[name] == "accident_date"
        cells = ColumnSample(name, (rows[0][name], rows[1][name]))
        is_amount = cells.is_number and not (cells.numbers % 1 == 0).all()
        return not is_amount and not mentions(name) & {"paid", "reserve", "incurred", "date"}

    key = matched.heading("claim_id") if "claim_id" in matched.columns else []
    parts = sorted(filter(may_be_key, differing), key=lambda name: rank(name, "claimant") is None)
    answers: list[Answer] = [
        {"claims.columns.claim_id": [*([key] if isinstance(key, str) else key), part]}
        for part in parts[:3]
    ]
    return [f'"{name}"' for name in differing], answers if key else []


def _table_of(load: Load, settings: Settings) -> MatchedTable | None:
    """The load's table in the inbox, opened again to see its unmapped columns too."""
    options = settings.claims.reading(settings.calendar.year_end, settings.claims)
    if load.source is not None:
        with suppress(InputError, OSError):
            sheets = tables(load.source, load.file.partition(", sheet ")[0], options.encoding)
            named = [sheet for sheet in sheets if sheet.name == load.file]
            return find(named, [(CLAIMS, options)], leave_out=lambda _: None)[0]
    return None


def _cells(matched: MatchedTable, row: int) -> dict[str, str]:
    names, index = matched.header.names, row - matched.header.first_row
    for batch in matched.table.batches(matched.header, range(len(names))):
        if index < len(batch.columns[0]):
            cells = (shown(column[index].as_py().strip()) for column in batch.columns)
            return dict(zip(map(str.strip, names), cells, strict=True))
        index -= len(batch.columns[0])
    return {}
