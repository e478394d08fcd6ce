"""Writes a sheet of the workbook: its formats, its formulas and its outline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from math import isclose
from typing import Any

from xlsxwriter.utility import xl_col_to_name

from runoff.reports.excel.rows import (
    Format,
    RowSheet,
    add_format,
    blank_cell,
    date_cell,
    formula_cell,
    number_cell,
)
from runoff.reports.report_data import ReportData
from runoff.reports.style import RESERVE, Kind, date_text
from runoff.reports.table import Column, Exhibit, common_columns
from runoff.warehouse.rows import Row

_LEVEL = Column("level", "Level", "count")
_LEVELS = (
    " A row of a level above 1 is a detail of a row above it, and the buttons at the left fold it. "
    "Filter by Level before you add rows up."
)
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

        @cache
        def look(kind: Kind, **properties: int) -> Format:
            return add_format(book, {"num_format": patterns[kind], "valign": "top", **properties})

        self.plain = {kind: look(kind, text_wrap=kind == "text") for kind in patterns}
        self.total = {
            kind: look(kind, text_wrap=kind == "text", bold=True, top=1) for kind in patterns
        }
        self.subtotal = {kind: look(kind, bold=True) for kind in patterns}
        self.indented = partial(look, "text")
        head = {"bold": True, "font_color": "white", "bg_color": RESERVE, "text_wrap": True}
        self.head = {side: add_format(book, head | {"align": side}) for side in ("left", "right")}
        self.note = add_format(book, {"italic": True, "text_wrap": True, "valign": "top"})

    def write(self, sheet: ReportSheet) -> None:
        worksheet = self.book.add_worksheet(sheet.name, RowSheet)
        if any(block.is_nested or block.is_detail for block in sheet.blocks):
            sheet = replace(
                sheet, about=sheet.about + _LEVELS, blocks=[*map(_with_levels, sheet.blocks)]
            )
            worksheet.outline_settings(True, False)  # A sum stands above its details.
        columns = common_columns(sheet.blocks)
        self._write_header(worksheet, columns, sheet.blocks)
        row = 2
        blocks = [block for block in sheet.blocks if block.rows]
        for above, block in zip([None, *blocks], blocks, strict=False):
            end = self._write_block(worksheet, row, block, sheet.formulas)
            if block.is_detail:  # It folds away with the empty row above it.
                if above and not above.is_detail:
                    worksheet.shape_row(row - 2, is_collapsed=True)
                for folded in range(row - 1, end):
                    worksheet.shape_row(folded, level=1, is_hidden=True)
            row = end + 1
        note = f"{title_of(self.report)}. {self.report.unit}, gross and undiscounted unless stated."
        if missing := self.report.portfolio.missing:
            note += f" The totals lack: {self.report.in_short(missing)}."
        worksheet.merge_range(row - 1, 0, row + 2, min(len(columns) - 1, 7), "")
        note = f"{sheet.about} {note}".strip()
        worksheet.put_row(row, [worksheet.text_cell(f"A{row}", self.note, note)])

    def _write_header(
        self, worksheet: RowSheet, columns: Sequence[Column], blocks: Sequence[Exhibit]
    ) -> None:
        """The headings and widths of the columns, and how the sheet is printed."""
        headings = []
        for index, column in enumerate(columns):
            look = self.head["left" if column.kind == "text" else "right"]
            headings.append(worksheet.text_cell(f"{xl_col_to_name(index)}1", look, column.title))
            worksheet.set_column(index, index, self._width(column, blocks))
        worksheet.put_row(1, headings)
        worksheet.extend_to(1, len(columns))
        worksheet.shape_row(1, 3 * _ROW_HEIGHT)
        worksheet.freeze_panes(1, 2 if columns[1].key in ("year", "origin") else 1)
        worksheet.repeat_rows(0)
        worksheet.set_landscape()
        worksheet.fit_to_pages(1, 0)
        worksheet.set_footer(f"&L{title_of(self.report)}&C&A&RPage &P")

    def _write_block(
        self, worksheet: RowSheet, first_row: int, block: Exhibit, formulas: dict[str, str]
    ) -> int:
        """Write a block and its total from `first_row` down, and return the next free row."""
        letters = {column.key: xl_col_to_name(index) for index, column in enumerate(block.columns)}
        in_any_row = {key: letter + "{row}" for key, letter in letters.items()}
        formulas = {key: formulas[key].format_map(in_any_row) for key in letters if key in formulas}
        writers: dict[Kind, Callable[[str, Format, Any], str]] = {
            "text": worksheet.text_cell,
            "date": date_cell,
        }
        columns = [
            (key, letters[key], kind, is_summed, writers.get(kind, number_cell))
            for key, _, kind, is_summed in block.columns
        ]
        text_keys = [column.key for column in block.columns if column.kind == "text"]
        is_nested, is_folded = block.is_nested, block.is_folded
        for place, values in enumerate(block.rows):
            row, depth = first_row + place, values.get("depth", 0)
            details = block.details(place) if is_nested else ()
            height = _height([values.get(key) or "" for key in text_keys])
            if height or depth or details:
                is_hidden, is_collapsed = is_folded and depth > 0, is_folded and bool(details)
                worksheet.shape_row(row, height, depth, is_hidden, is_collapsed)
            children = [detail for detail in details if detail["depth"] == depth + 1]
            looks = self.subtotal if details and not block.is_detail_folded else self.plain
            cells, number = [], str(row)
            for key, letter, kind, is_summed, write in columns:
                if (value := values.get(key)) is None:
                    continue
                address = letter + number
                if depth and letter == "A":
                    look = self.indented(indent=depth, bold=bool(details))
                    cells.append(worksheet.text_cell(address, look, value))
                elif key in formulas:
                    formula = formulas[key].format(row=number)
                    cells.append(formula_cell(address, looks[kind], formula, value))
                elif children and is_summed and _is_sum_of(value, key, children):
                    formula = _sum_of_level(depth + 2, row + 1, row + len(details), key, letters)
                    cells.append(formula_cell(address, looks[kind], formula, value))
                else:
                    cells.append(write(address, looks[kind], value))
            worksheet.put_row(row, cells)
        end = first_row + len(block.rows)
        if block.total_label is None:
            return end
        cells = [worksheet.text_cell(f"A{end}", self.total["text"], block.total_label)]
        totals = block.total
        for key, letter, kind, is_summed, _ in columns[1:]:
            if totals.get(key) is None:
                cells.append(blank_cell(f"{letter}{end}", self.total[kind]))
                continue
            if not is_summed:
                formula = formulas[key].format(row=end)
            elif is_nested:
                formula = _sum_of_level(1, first_row, end - 1, key, letters)
            else:
                formula = f"SUM({_range(letter, first_row, end - 1)})"
            cells.append(formula_cell(f"{letter}{end}", self.total[kind], formula, totals[key]))
        worksheet.put_row(end, cells)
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


def _height(texts: Sequence[str]) -> int | None:
    """The height of a row in which a text wraps."""
    longest = max(map(len, texts))
    return _ROW_HEIGHT * min(1 + longest // (_WIDEST - 10), 25) if longest > _WIDEST - 10 else None


def _is_sum_of(value: float, key: str, parts: Sequence[Row]) -> bool:
    """Not every figure is: a claim and its premium count once, however many amounts they have."""
    known = [amount for part in parts if (amount := part.get(key)) is not None]
    return bool(known) and isclose(value, sum(known), abs_tol=1e-9 * sum(map(abs, known)))


def _sum_of_level(level: int, first: int, last: int, key: str, letters: dict[str, str]) -> str:
    """The sum of a column over the rows of one level, so that no subtotal counts twice."""
    levels, cells = _range(letters[_LEVEL.key], first, last), _range(letters[key], first, last)
    return f"SUMIF({levels},{level},{cells})"


def _range(letter: str, first: int, last: int) -> str:
    return f"{letter}{first}" if first == last else f"{letter}{first}:{letter}{last}"
