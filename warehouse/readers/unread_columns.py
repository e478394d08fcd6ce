"""Tells the user of columns of amounts that no setting maps, and that are therefore not read."""

from collections.abc import Iterator, Sequence

from runoff.models.core.text import listing
from runoff.warehouse.formats.input_schemas import CLAIMS, TRIANGLE
from runoff.warehouse.readers.column_sample import ColumnSample, columns_of
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.synonyms import mentions

_MONEY = {
    *("paid", "payment", "reserve", "incurred", "recovery", "subrogation", "salvage", "amount"),
    *("indemnity", "medical", "expense", "legal", "premium"),
}
_NO_MONEY = {"id", "code", "year", "age", "date", "count", "status", "delay", "type", "line"}


def unread_amounts(tables: Sequence[MatchedTable]) -> Iterator[str]:
    """A sentence for each set of such columns, which most often all the files share."""
    files: dict[tuple[str, ...], list[str]] = {}
    judged: dict[tuple[str, ...], tuple[str, ...]] = {}
    for matched in tables:
        if matched.layout is CLAIMS or matched.layout is TRIANGLE:
            if matched.header.names not in judged:
                judged[matched.header.names] = _unread(matched)
            files.setdefault(judged[matched.header.names], []).append(matched.table.name)
    for columns, names in files.items():
        if columns:
            quoted = listing([f'"{name}"' for name in columns], most=30)
            yield f"These amounts in {listing(names, most=2)} are not read: {quoted}."


def _unread(matched: MatchedTable) -> tuple[str, ...]:
    used = {index for places in matched.columns.values() for index in places}
    columns = columns_of(matched.header.names, matched.header.sample)
    return tuple(
        column.name.strip()
        for index, column in enumerate(columns)
        if index not in used and column.name.strip() and _holds_amounts(column)
    )


def _holds_amounts(column: ColumnSample) -> bool:
    """Judge by the heading; or else by whether any cell has decimals or reaches 1,000."""
    said = mentions(column.name)
    if column.filled and not column.is_number:
        return False
    if said & _MONEY and not said & {"date", "id", "count"}:
        return True
    if said & _NO_MONEY or not column.filled or column.is_date or column.is_years:
        return False
    return bool((column.numbers % 1 > 0).any() or (abs(column.numbers) >= 1000).any())
