"""A table as both the page and the workbook show it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from runoff.reports.line_data import share
from runoff.reports.style import Kind
from runoff.warehouse.results.portfolio import Row, add


class Column(NamedTuple):
    key: str
    title: str
    kind: Kind = "amount"
    adds: bool = False
    """Whether the total row has its sum."""


def summed(key: str, title: str, kind: Kind = "amount") -> Column:
    return Column(key, title, kind, adds=True)


LINE = Column("line", "Line", "text")
YEAR = Column("year", "Accident year", "text")


@dataclass(frozen=True)
class Exhibit:
    columns: Sequence[Column]
    rows: Sequence[Row]
    total_label: str | None = None

    @property
    def total(self) -> dict[str, Any]:
        adding = (column.key for column in self.columns if column.adds)
        sums = {key: add([row.get(key) for row in self.rows]) for key in adding}
        return sums | {"loss_ratio": share(sums.get("ultimate"), sums.get("premium"))}

    def only(self, *keys: str) -> Self:
        return replace(self, columns=[column for column in self.columns if column.key in keys])

    def where(self, key: str, value: object, equal: bool) -> Self:
        return replace(self, rows=[row for row in self.rows if (row[key] == value) == equal])

    def without_zeros(self, key: str, *others: str) -> Self:
        """Without these columns, if the first is zero throughout."""
        if any(row[key] for row in self.rows):
            return self
        return self.only(*(c.key for c in self.columns if c.key not in (key, *others)))

    def without_blanks(self) -> Self:
        """Without the columns that are empty in every row."""
        keys = (column.key for column in self.columns)
        return self.only(*(k for k in keys if any(row.get(k) is not None for row in self.rows)))
