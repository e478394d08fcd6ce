"""A worksheet that takes whole rows, with their cells already in the file's XML.

XlsxWriter checks, stores and converts one cell at a time, which takes several times as long as all
the rest of the workbook. It still writes everything but the element sheetData.
The private names that this needs are all in this file.
"""

from collections.abc import Iterable, Mapping
from datetime import date
from math import isfinite
from typing import Any

from xlsxwriter.worksheet import Worksheet

type Format = int
"""A cell format's place among the workbook's."""

_DAY_ZERO = date(1899, 12, 30).toordinal()
_LONGEST_TEXT = 32_767
"""Excel's limit, in units of UTF-16."""
_DEEPEST = 7
"""Excel's limit on the levels of an outline."""


def add_format(book: Any, properties: Mapping[str, object]) -> Format:
    return int(book.add_format(properties)._get_xf_index())


def number_cell(address: str, look: Format, value: float) -> str:
    if not isfinite(value):
        raise ValueError(f"The workbook cannot hold {value}, in cell {address}")
    return f'<c r="{address}" s="{look}"><v>{value:.16G}</v></c>'


def date_cell(address: str, look: Format, day: date) -> str:
    return number_cell(address, look, day.toordinal() - _DAY_ZERO)


def formula_cell(address: str, look: Format, formula: str, value: float) -> str:
    """`formula` has none of <, > and &. `value` is shown by programs that do not calculate."""
    return f'<c r="{address}" s="{look}"><f>{formula}</f><v>{value}</v></c>'


def blank_cell(address: str, look: Format) -> str:
    return f'<c r="{address}" s="{look}"/>'


class RowSheet(Worksheet):  # type: ignore[misc]
    """Rows count from 1, as in Excel. Cells given to XlsxWriter's own methods are not written."""

    def __init__(self) -> None:
        super().__init__()
        self._cells_of_row: dict[int, str] = {}
        self._attributes_of_row: dict[int, str] = {}
        self._deepest = 0

    def text_cell(self, address: str, look: Format, text: str) -> str:
        if len(text) > _LONGEST_TEXT // 2:
            text = text.encode("utf-16-le", "ignore")[: 2 * _LONGEST_TEXT].decode(
                "utf-16-le", "ignore"
            )
        place = self.str_table._get_shared_string_index(text)
        return f'<c r="{address}" s="{look}" t="s"><v>{place}</v></c>'

    def extend_to(self, row: int, column: int) -> None:
        """Readers rely on the stated extent: from A1 to this cell, and over any merged range."""
        self.write_number(0, 0, 0)
        self.write_number(row - 1, column - 1, 0)

    def put_row(self, row: int, cells: Iterable[str]) -> None:
        """`cells` come from the functions above, from left to right."""
        self._cells_of_row[row] = "".join(cells)

    def shape_row(
        self,
        row: int,
        height: int | None = None,
        level: int = 0,
        is_hidden: bool = False,
        is_collapsed: bool = False,
    ) -> None:
        """Set a row's height in points, and its place in the outline."""
        level = min(level, _DEEPEST)
        if level > self._deepest:  # XlsxWriter makes room for the outline's buttons.
            self._deepest = level
            self.set_row(row - 1, None, None, {"level": level})
        attributes = f' ht="{height}" customHeight="1"' if height else ""
        attributes += ' hidden="1"' if is_hidden else ""
        attributes += f' outlineLevel="{level}"' if level else ""
        self._attributes_of_row[row] = attributes + (' collapsed="1"' if is_collapsed else "")

    def _write_sheet_data(self) -> None:
        cells, attributes = self._cells_of_row, self._attributes_of_row
        rows = (
            f'<row r="{row}"{attributes.get(row, "")}>{cells.get(row, "")}</row>'
            for row in sorted(cells.keys() | attributes.keys())
        )
        self.fh.write(f"<sheetData>{''.join(rows)}</sheetData>")
