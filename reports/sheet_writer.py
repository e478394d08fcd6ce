"""Writes a sheet of the workbook: its formats, its formulas and its outline."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from math import isclose
from typing import Any

from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from runoff.reports.report_data import ReportData
from runoff.reports.style import RESERVE, Kind, date_text
from runoff.reports.table import Column, Exhibit, common_columns

_LEVEL = Column("level", "Level", "count")
_LEVELS = (
    " A row of a level above 1 is a detail of a row above it, and the buttons at the left fold it. "
    "Filter by Level before you add rows up."
)
_DEEPEST = 7
"""Excel's limit on the levels of an outline."""
_WIDEST = 70
"""The greatest width of a column, in characters."""
_ROW_HEIGHT = 15
"""The height of a line of text, in points."""


@dataclass(frozen=True)
class ReportSheet:
    name: str
    about: str
    """What the sheet holds, as written below its table and on the sheet Contents."""
    blocks: Sequence[Exhibit]
    """Tables with the same columns, written one below another under one header."""
    formulas: dict[str, str] = field(default_factory=dict)
    """Excel formulas by column key. A key in braces stands for that cell of the same row."""


def title_of(report: ReportData) -> str:
    return f"Claim reserves at {date_text(report.run.as_of)}, run {report.run.id}"


class SheetWriter:
    def __init__(self, book: Any, report: ReportData) -> None:
        self.book, self.report = book, report
        digits = report.style.digits
        amount = "#,##0." + "0" * digits if digits else "#,##0"
        patterns: dict[Kind, str] = {
            "text": "@",
            "date": "yyyy-mm-dd",
            "count": "#,##0",
            "amount": amount,
            "signed": f"+{amount};-{amount};0",
            "percent": "0.0%",
            "change": "+0.0%;-0.0%;0.0%",
            "ratio": "0.000",
        }
        self.plain, self.total = (
            {
                kind: book.add_format(
                    {
                        "num_format": pattern,
                        "valign": "top",
                        "text_wrap": kind == "text",
                        **emphasis,
                    }
                )
                for kind, pattern in patterns.items()
            }
            for emphasis in ({}, {"bold": True, "top": 1})
        )
        self.subtotal = {
            kind: book.add_format({"num_format": pattern, "valign": "top", "bold": True})
            for kind, pattern in patterns.items()
        }
        self.indented = cache(
            lambda depth, is_sum: book.add_format(
                {"num_format": "@", "valign": "top", "indent": depth, "bold": is_sum}
            )
        )
        head = {"bold": True, "font_color": "white", "bg_color": RESERVE, "text_wrap": True}
        self.head = {side: book.add_format(head | {"align": side}) for side in ("left", "right")}
        self.note = book.add_format({"italic": True, "text_wrap": True, "valign": "top"})

    def write(self, sheet: ReportSheet) -> None:
        worksheet = self.book.add_worksheet(sheet.name)
        if any(block.is_nested or block.is_detail for block in sheet.blocks):
            sheet = replace(
                sheet, about=sheet.about + _LEVELS, blocks=[*map(_with_levels, sheet.blocks)]
            )
            worksheet.outline_settings(True, False)  # A sum stands above its details.
        columns = common_columns(sheet.blocks)
        for index, column in enumerate(columns):
            side = "left" if column.kind == "text" else "right"
            worksheet.write_string(0, index, column.title, self.head[side])
            worksheet.set_column(index, index, self._width(column, sheet.blocks))
        worksheet.set_row(0, 3 * _ROW_HEIGHT)
        worksheet.freeze_panes(1, 2 if columns[1].key in ("year", "origin") else 1)
        worksheet.repeat_rows(0)
        worksheet.set_landscape()
        worksheet.fit_to_pages(1, 0)
        worksheet.set_footer(f"&L{title_of(self.report)}&C&A&RPage &P")
        row = 1
        blocks = [block for block in sheet.blocks if block.rows]
        for above, block in zip([None, *blocks], blocks, strict=False):
            if block.is_detail and above and not above.is_detail:
                worksheet.set_row(row - 2, None, None, {"collapsed": True})
            write = self._write_detail if block.is_detail else self._write_block
            row = write(worksheet, row, block, sheet.formulas) + 1
        note = f"{title_of(self.report)}. {self.report.unit}, gross and undiscounted unless stated."
        if missing := self.report.portfolio.missing:
            note += f" The totals lack: {self.report.in_short(missing)}."
        worksheet.merge_range(row, 0, row + 3, min(len(columns) - 1, 7), "", self.note)
        worksheet.write_string(row, 0, f"{sheet.about} {note}".strip(), self.note)

    def _write_detail(
        self, worksheet: Any, first_row: int, block: Exhibit, formulas: dict[str, str]
    ) -> int:
        """As `_write_block`, but folded away with the empty row above it."""
        end = self._write_block(worksheet, first_row, block, formulas)
        for row in range(first_row - 1, end):
            worksheet.set_row(row, None, None, {"level": 1, "hidden": True})
        return end

    def _write_block(
        self, worksheet: Any, first_row: int, block: Exhibit, formulas: dict[str, str]
    ) -> int:
        """Write a block and its total from `first_row` down, and return the next free row."""
        places = {column.key: index for index, column in enumerate(block.columns)}
        is_folded = block.is_folded
        write = {"text": worksheet.write_string, "date": worksheet.write_datetime}
        for place, values in enumerate(block.rows):
            row, depth, details = first_row + place, values.get("depth", 0), block.details(place)
            texts = (values.get(column.key) for column in block.columns if column.kind == "text")
            height = None
            if (longest := max(len(text or "") for text in texts)) > _WIDEST - 10:
                height = _ROW_HEIGHT * min(1 + longest // (_WIDEST - 10), 25)
            if height or depth or details:
                outline = {"level": min(depth, _DEEPEST), "hidden": is_folded and depth > 0}
                worksheet.set_row(
                    row, height, None, outline | {"collapsed": is_folded and bool(details)}
                )
            children = [it for it in details if it["depth"] == depth + 1]
            formats = self.subtotal if details and not block.is_detail_folded else self.plain
            for index, (key, _, kind, is_summed) in enumerate(block.columns):
                if (value := values.get(key)) is None:
                    continue
                if index == 0 and depth:
                    worksheet.write_string(row, 0, value, self.indented(depth, bool(details)))
                elif key in formulas:
                    formula = formulas[key].format_map(_CellAddresses(row, places))
                    worksheet.write_formula(row, index, f"={formula}", formats[kind], value)
                elif is_summed and _is_sum_of(value, [child.get(key) for child in children]):
                    formula = _sum_of_level(depth + 2, row + 1, row + len(details), index, places)
                    worksheet.write_formula(row, index, f"={formula}", formats[kind], value)
                else:
                    write.get(kind, worksheet.write_number)(row, index, value, formats[kind])
        end = first_row + len(block.rows)
        if block.total_label is None:
            return end
        totals = block.total
        for index, (key, _, kind, is_summed) in enumerate(block.columns):
            if totals.get(key) is None:
                worksheet.write_blank(end, index, None, self.total[kind])
            else:
                above = f"SUM({xl_range(first_row, index, end - 1, index)})"
                if block.is_nested:
                    above = _sum_of_level(1, first_row, end - 1, index, places)
                formula = (
                    above if is_summed else formulas[key].format_map(_CellAddresses(end, places))
                )
                worksheet.write_formula(end, index, f"={formula}", self.total[kind], totals[key])
        worksheet.write_string(end, 0, block.total_label, self.total["text"])
        return end + 1

    def _width(self, column: Column, blocks: Sequence[Exhibit]) -> float:
        values = [row.get(column.key) for block in blocks for row in block.rows]
        known = [value for value in values if value is not None]
        if column.kind == "text":
            texts = [*known, blocks[0].total_label or ""]
        elif column.kind == "date" or not known:
            texts = ["2000-01-01"]
        else:
            texts = [self.report.style.write(-sum(map(abs, known)), column.kind)]
        longest = max(len(text) for text in [*texts, *column.title.split()])
        narrowest = max(11, len(column.title) // 2)  # A heading may wrap.
        if column == blocks[0].columns[0]:
            longest += 2 * max(row.get("depth", 0) for block in blocks for row in block.rows)
        return min(max(longest, narrowest) + 2, _WIDEST)


def _with_levels(block: Exhibit) -> Exhibit:
    rows = [row | {_LEVEL.key: row.get("depth", 0) + block.is_detail + 1} for row in block.rows]
    return replace(block, columns=[*block.columns, _LEVEL], rows=rows)


def _is_sum_of(value: float, parts: Sequence[float | None]) -> bool:
    """Not every figure is: a claim and its premium count once, however many amounts they have."""
    known = [part for part in parts if part is not None]
    return bool(known) and isclose(value, sum(known), abs_tol=1e-9 * sum(map(abs, known)))


def _sum_of_level(level: int, first: int, last: int, column: int, places: dict[str, int]) -> str:
    """The sum of a column over the rows of one level, so that no subtotal counts twice."""
    levels, cells = (xl_range(first, it, last, it) for it in (places[_LEVEL.key], column))
    return f"SUMIF({levels},{level},{cells})"


@dataclass(frozen=True)
class _CellAddresses:
    """Maps a column's key to its cell in one row, such as G5, to fill in a formula."""

    row: int
    places: dict[str, int]

    def __getitem__(self, key: str) -> str:
        return str(xl_rowcol_to_cell(self.row, self.places[key]))
