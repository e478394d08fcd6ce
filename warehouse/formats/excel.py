"""The sheets of a workbook as rows of text."""

import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import limits
from runoff.warehouse.formats.dates import DAY_ZERO
from runoff.warehouse.formats.excel_scan import DAY_ZERO_1904, Archive, Marks

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
EXACT = "e0"
"""A suffix that marks a cell which the file stores as a number, where its text could mislead.

In 1.234e0 the point cannot separate thousands; and of 16 digits, the last may be Excel's rounding.
"""
EXCEL_DIGITS = 15

_OLD_1904 = re.compile(rb"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00")
"""The record of the date system in an .xls file, and the start of the one that follows it."""


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._marks: dict[str, Marks] = {}
        self._require_size(path.stat().st_size)
        self._archive: Archive | None = None
        with path.open("rb") as file:
            if file.read(4) != ZIP:
                return
        with self._readable(), zipfile.ZipFile(path) as archive:
            self._require_size(sum(member.file_size for member in archive.infolist()))
            self._archive = Archive.of(archive, path.name)

    @cached_property
    def day_zero(self) -> date:
        """The day from which its serial dates count."""
        if self._archive:
            return self._archive.day_zero
        return DAY_ZERO_1904 if _OLD_1904.search(self.path.read_bytes()) else DAY_ZERO

    @cached_property
    def sheets(self) -> dict[str, bool]:
        """Each worksheet's name, and whether it is visible."""
        with self._opened() as book:
            return {
                sheet.name: sheet.visible == SheetVisibleEnum.Visible
                for sheet in book.sheets_metadata
                if sheet.typ == SheetTypeEnum.WorkSheet
            }

    def rows(self, name: str) -> Iterator[list[str]]:
        """All rows from the sheet's first, with `ERROR` or `UNSAVED` in such cells."""
        marks = self._marks_of(name)
        with self._opened() as book:
            sheet = book.get_sheet_by_name(name)
        values = iter(()) if sheet.start is None else sheet.iter_rows()
        height, width = (0, 0) if sheet.end is None else (sheet.end[0] + 1, sheet.end[1] + 1)
        for number in range(max(height, max(marks, default=-1) + 1)):
            row = next(values, [])
            cells = [""] * (width - len(row)) + list(map(_cell_text, row))
            for column, mark in marks.get(number, {}).items():
                cells += [""] * (column + 1 - len(cells))
                cells[column] = mark
            yield cells

    def _marks_of(self, name: str) -> Marks:
        if self._archive and name not in self._marks:
            with self._readable(), zipfile.ZipFile(self.path) as archive:
                self._marks[name] = self._archive.marks(archive, name)
        return self._marks.get(name, {})

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (
            CalamineError,
            zipfile.BadZipFile,
            zlib.error,
            struct.error,
            ElementTree.ParseError,
            EOFError,
            LookupError,
            RuntimeError,
            ValueError,
        ):
            raise InputError(
                f"{self.path.name} is damaged, has a password, or is no workbook. Save the table "
                "as .xlsx without a password, or as CSV."
            ) from None

    @contextmanager
    def _opened(self) -> Iterator[CalamineWorkbook]:
        with self._readable(), self.path.open("rb") as file:
            yield CalamineWorkbook.from_filelike(file)

    def _require_size(self, size: int) -> None:
        if size > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{self.path.name} unpacks to more than {limits.size(limits.WORKBOOK_BYTES)}, the "
                "limit for a workbook. Save its tables as CSV."
            )


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and 10**EXCEL_DIGITS <= value < 1e40:
        return (f"{value:.0f}" if value < 2**53 else _rounded(value)) + EXACT
    return text_of(value)


def _rounded(value: float) -> str:
    """The digits that Excel shows of a number longer than it keeps: 15, and then zeros."""
    digits, _, power = f"{value:.{EXCEL_DIGITS - 1}e}".partition("e")
    return digits.replace(".", "").ljust(int(power) + 1, "0")


def text_of(value: object) -> str:
    """A cell's value as text. A number with decimals gets the suffix `EXACT`."""
    if not isinstance(value, float):
        return str(value)
    text = repr(float(value))
    return text.removesuffix(".0") if value.is_integer() or "e" in text else text + EXACT


HELD_AS_NUMBER = rf"^(-?\d+\.\d+|\d{{{EXCEL_DIGITS + 1},}}){EXACT}$"


def shown(cell: str) -> str:
    """The cell as its user sees it, without the suffix `EXACT`."""
    return re.sub(HELD_AS_NUMBER, r"\1", cell)
