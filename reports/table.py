"""A table as both the page and the workbook show it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from runoff.reports.line_data import LineData
from runoff.reports.style import Kind
from runoff.warehouse.results.tree import LONG
from runoff.warehouse.rows import Row, add, share


class Column(NamedTuple):
    key: str
    title: str
    kind: Kind = "amount"
    is_summed: bool = False
    """Whether the total row shows the column's sum."""


def summed(key: str, title: str, kind: Kind = "amount") -> Column:
    return Column(key, title, kind, is_summed=True)


LINE = Column("line", "Line", "text")
YEAR = Column("year", "Accident year", "text")


def named_for(line: LineData, column: Column) -> Column:
    """A column of accident years or periods, under the title that suits the line's origins."""
    if line.basis == "accident":
        return column
    title = column.title.replace("Accident", "Underwriting").replace("accident", "underwriting")
    return column._replace(title=title)


@dataclass(frozen=True)
class Exhibit:
    """A table of the report. Each column shows the value that a row has under its `key`.

    A row with a `depth` is a detail of the last row above it that is less deep, and in no total.
    """

    columns: Sequence[Column]
    rows: Sequence[Row]
    total_label: str | None = None
    """The label of the total row. Without one, the table has no total."""
    is_detail_folded: bool = False
    """Whether the details start folded even if the table is short."""
    is_detail: bool = False
    """Whether the whole table, with its total, is a detail of the one before it."""

    @property
    def top_rows(self) -> list[Row]:
        return [row for row in self.rows if not row.get("depth")]

    @property
    def is_nested(self) -> bool:
        return any(row.get("depth") for row in self.rows)

    @property
    def is_folded(self) -> bool:
        return self.is_nested and (self.is_detail_folded or len(self.rows) > LONG)

    def details(self, place: int) -> Sequence[Row]:
        """All the rows beneath the one at `place`."""
        depth, end = self.rows[place].get("depth", 0), place + 1
        while end < len(self.rows) and self.rows[end].get("depth", 0) > depth:
            end += 1
        return self.rows[place + 1 : end]

    @property
    def total(self) -> dict[str, Any]:
        summed_keys = (column.key for column in self.columns if column.is_summed)
        rows = self.top_rows
        sums = {key: add([row.get(key) for row in rows]) for key in summed_keys}
        return sums | {"loss_ratio": share(sums.get("ultimate"), sums.get("premium"))}

    def only(self, *keys: str) -> Self:
        return replace(self, columns=[column for column in self.columns if column.key in keys])

    def where(self, key: str, value: object, equal: bool) -> Self:
        """Keep the rows whose `key` equals `value` or, if not `equal`, differs from it."""
        return replace(self, rows=[row for row in self.rows if (row[key] == value) == equal])

    def without_zeros(self, key: str, *others: str) -> Self:
        """Drop the column `key` and the `others`, if `key` is zero or empty in every row."""
        if any(row.get(key) for row in self.rows):
            return self
        return self.only(
            *(column.key for column in self.columns if column.key not in (key, *others))
        )

    def without_blanks(self) -> Self:
        """Drop the columns that are empty in every row."""
        keys = (column.key for column in self.columns)
        return self.only(
            *(key for key in keys if any(row.get(key) is not None for row in self.rows))
        )


def common_columns(blocks: Sequence[Exhibit]) -> list[Column]:
    """The columns for the blocks of several lines, whose origins may be of either basis."""
    titles = {column.title for block in blocks for column in block.columns}

    def for_both(column: Column) -> Column:
        period = column.title.removeprefix("Accident ").removeprefix("Underwriting ")
        if {f"Accident {period}", f"Underwriting {period}"} <= titles:
            return column._replace(title=f"Accident or underwriting {period}")
        return column

    widest = max(blocks, key=lambda block: len(block.columns))
    return list(map(for_both, widest.columns))
