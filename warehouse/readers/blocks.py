"""Several wide triangles on one sheet, below or beside each other, as a table each."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from runoff.warehouse.formats.excel import shown
from runoff.warehouse.formats.sources import Batch, Header, Rows, Table, title_of, transposed
from runoff.warehouse.readers import non_data_rows
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.wide import age_columns, first_run, is_origin


@dataclass(frozen=True, kw_only=True)
class Block(Table):
    """One of several triangles on the sheet `source`."""

    source: Table
    title: str
    header: Header
    """Its `sample` holds all the rows of the block."""
    is_guessed: bool
    is_first: bool

    @property
    def label(self) -> str:
        return f"{self.source.label}, {self.title}"

    @property
    def day_zero(self) -> date:
        return self.source.day_zero

    def headers(self, sample: int = 200) -> Iterator[Header]:
        yield self.header

    def batches(self, header: Header, wanted: Collection[int]) -> Iterator[Batch]:
        for columns, widths in transposed(map(list, header.sample), len(header.names)):
            yield Batch(columns, widths, self.is_guessed)


def blocks(matched: MatchedTable) -> list[Block]:
    """The triangles of a sheet that starts with `matched`; none if it has only that one."""
    table, header = matched.table, matched.header
    rows: Rows = []
    is_guessed = False
    for batch in table.batches(header, range(len(header.names))):
        rows += map(list, zip(*(column.to_pylist() for column in batch.columns), strict=True))
        is_guessed |= batch.is_guessed
    headers = [part for stacked in _below(matched, rows) for part in _beside(stacked)]
    if len(headers) < 2:
        return []
    titles = [part.titles[0] if part.titles else part.names[0].strip() for part in headers]
    titles = [
        title if title and titles.count(title) == 1 else f"table {number}"
        for number, title in enumerate(titles, start=1)
    ]
    return [
        Block(
            table.path,
            f"{table.name}, {title}",
            sheet=table.sheet,
            source=table,
            title=title,
            header=part,
            is_guessed=is_guessed,
            is_first=part is headers[0],
        )
        for title, part in zip(titles, headers, strict=True)
    ]


def _below(matched: MatchedTable, rows: Rows) -> list[Header]:
    """Split stacked tables. A new one starts where an origin recurs after a gap or a heading."""
    origin = matched.columns["origin"][0]
    keys = [origin, *matched.columns.get("line", ())]
    first = matched.header
    starts: list[tuple[int, int]] = []  # Where each later table's headings start, and its records.
    seen: set[tuple[str, ...]] = set()
    gap = None
    for index, row in enumerate(rows):
        if not is_origin(shown(row[origin].strip())):
            is_total = non_data_rows.is_total(matched, [cell.strip() for cell in row], {})
            gap = index + 1 if is_total else index if gap is None else gap
            continue
        record = tuple(row[place].strip() for place in keys)
        if gap is not None and gap < index and record in seen:
            starts.append((gap, index))
            seen.clear()
        seen.add(record)
        gap = None
    ends = [*(gap for gap, _ in starts), len(rows)]
    headers = [Header(first.names, first.first_row, first.delimiter, rows[: ends[0]], first.above)]
    for (gap, start), end in zip(starts, ends[1:], strict=True):
        above = [tuple(map(shown, row)) for row in reversed(rows[gap:start]) if title_of(row)]
        has_header = bool(above) and sum(map(bool, above[0])) > 2
        names = above.pop(0) if has_header else first.names
        headers.append(
            Header(names, first.first_row + start, first.delimiter, rows[start:end], tuple(above))
        )
    return headers


def _beside(header: Header) -> list[Header]:
    """Split tables side by side, where the first age recurs. They may share a column of origins."""
    ages, cuts = age_columns(header.names), [0]
    first_age = min(ages, default=0)
    while (run := first_run(ages)) != ages:
        cuts.append(max(run) + 1)
        ages = {place: name for place, name in ages.items() if place not in run}
    parts = []
    for start, end in pairwise([*cuts, len(header.names)]):
        first_age_column = min((p for p in age_columns(header.names) if p >= start), default=start)
        has_origins = any(map(header.cells, range(start, first_age_column)))
        places = [*range(0 if has_origins or not start else first_age), *range(start, end)]
        above = (row[start:end] for row in header.above)
        parts.append(
            Header(
                tuple(header.names[place] for place in places),
                header.first_row,
                header.delimiter,
                [[row[place] for place in places] for row in header.sample],
                tuple(row for row in above if title_of(row)),
            )
        )
    return parts
