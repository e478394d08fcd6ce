"""The sheets of an Excel workbook as rows of text."""

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, reduce
from pathlib import Path
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from runoff.warehouse import limits
from runoff.warehouse.errors import InputError

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
EXACT = "e0"
"""Ends a fraction that the file holds as a number, so that 1.234 is not taken for thousands."""

_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_ERROR = re.compile(rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*?\br="([A-Z]+)(\d+)"')


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._parts = self._checked_parts()

    @cached_property
    def sheets(self) -> dict[str, bool]:
        """Whether each sheet is visible."""
        with self._opened() as book:
            return {
                sheet.name: sheet.visible == SheetVisibleEnum.Visible
                for sheet in book.sheets_metadata
                if sheet.typ == SheetTypeEnum.WorkSheet
            }

    def rows(self, name: str) -> Iterator[list[str]]:
        """From the sheet's first row."""
        errors = self._errors(name)
        with self._opened() as book:
            sheet = book.get_sheet_by_name(name)
        if sheet.start is None or sheet.end is None:
            return
        for number, row in enumerate(sheet.iter_rows()):
            cells = [""] * (sheet.end[1] + 1 - len(row)) + list(map(text_of, row))
            for column in errors.get(number, ()):
                cells[column : column + 1] = ["#ERROR"]
            yield cells

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (
            CalamineError,
            zipfile.BadZipFile,
            zlib.error,
            ElementTree.ParseError,
            EOFError,
            KeyError,
            RuntimeError,
        ):
            raise InputError(
                f"{self.path.name} is damaged, has a password, or is no Excel workbook. Save the "
                "table as .xlsx without a password, or as CSV."
            ) from None

    @contextmanager
    def _opened(self) -> Iterator[CalamineWorkbook]:
        with self._readable(), self.path.open("rb") as file:
            yield CalamineWorkbook.from_filelike(file)

    def _checked_parts(self) -> dict[str, str]:
        """The member of the archive that holds each sheet; none for the old format."""
        self._require_size(self.path.stat().st_size)
        with self.path.open("rb") as file:
            if file.read(4) != ZIP:
                return {}
        with self._readable(), zipfile.ZipFile(self.path) as archive:
            self._require_size(sum(member.file_size for member in archive.infolist()))
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
            return {
                sheet.attrib["name"]: "xl/" + targets[link].lstrip("/").removeprefix("xl/")
                for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
                    ".//{*}sheet"
                )
                for key, link in sheet.attrib.items()
                if key.endswith("}id")
            }

    def _require_size(self, size: int) -> None:
        if size > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{self.path.name} unpacks to more than {limits.size(limits.WORKBOOK_BYTES)}, the "
                "limit for a workbook. Save its tables as CSV."
            )

    def _errors(self, name: str) -> dict[int, list[int]]:
        """The cells such as #REF!, which calamine gives as empty. Refuses too large a sheet first,
        for calamine takes memory for every cell up to the last."""
        errors: dict[int, list[int]] = defaultdict(list)
        if name not in self._parts:
            return errors
        height, width, rest = 0, 0, b""
        with (
            self._readable(),
            zipfile.ZipFile(self.path) as archive,
            archive.open(self._parts[name]) as part,
        ):
            while chunk := part.read(1 << 22):
                text, rest = rest + chunk, chunk[-300:]
                if cells := _FILLED.findall(text):
                    letters, numbers = zip(*cells, strict=True)
                    width = max(width, *map(_column, set(letters)))
                    height = max(height, *map(int, set(numbers)))
                if width > limits.COLUMNS or width * height > limits.SHEET_CELLS:
                    raise InputError(
                        f"{self.path.name}, sheet {name} reaches row {height:,} and column "
                        f"{width:,}. The limits are {limits.COLUMNS:,} columns and "
                        f"{limits.SHEET_CELLS:,} cells. Clear stray cells, or save it as CSV."
                    )
                for column, row in _ERROR.findall(text) if b't="e"' in text else ():
                    errors[int(row) - 1].append(_column(column) - 1)
        return errors


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def text_of(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    text = repr(float(value))
    return text.removesuffix(".0") if value.is_integer() or "e" in text else text + EXACT


def shown(cell: str) -> str:
    return re.sub(rf"^(-?\d+\.\d+){EXACT}$", r"\1", cell)
