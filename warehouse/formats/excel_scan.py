"""What a workbook's archive says that calamine does not: its sizes, its faulty cells, its dates.

Calamine gives an error, and a formula without a value, as an empty cell. It also takes memory for
every cell up to a sheet's last, so too large a sheet is refused here first.
"""

import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import reduce
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import limits
from runoff.warehouse.formats.dates import DAY_ZERO

ERROR, UNSAVED = "#ERROR", "#UNSAVED"
DAY_ZERO_1904 = date(1904, 1, 1)

type Marks = dict[int, dict[int, str]]
"""`ERROR` or `UNSAVED` by row and column, both counted from 0."""

_CELL = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+)(\d+)")'
_FILLED = re.compile(_CELL + rb"[^>]*(?<!/)>")
_ERROR = re.compile(_CELL + rb'(?=[^>]*\bt="e")')
_FORMULA = re.compile(
    _CELL + rb"([^>]*)(?<!/)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?v\b[^>]*(?<!/)>([^<]*))?"
)
_HAS_FORMULA = re.compile(rb"[<:]f[ >/]")


class Archive:
    """An .xlsx or .xlsm file. The other formats are its subclasses."""

    def __init__(self, archive: ZipFile, name: str) -> None:
        self.name, self.day_zero = name, DAY_ZERO
        self.parts: dict[str, str] = {}
        self._read_index(archive)

    @staticmethod
    def of(archive: ZipFile, name: str) -> "Archive":
        members = set(archive.namelist())
        if "content.xml" in members:
            return _OpenDocument(archive, name)
        return (_Binary if "xl/workbook.bin" in members else Archive)(archive, name)

    def _read_index(self, archive: ZipFile) -> None:
        targets = _targets(archive, "xl/_rels/workbook.xml.rels")
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        for sheet in book.iterfind(".//{*}sheet"):
            self.parts[sheet.attrib["name"]] = targets[_attributes(sheet)["id"]]

        def is_set(element: str, flag: str) -> bool:
            return any(e.get(flag) in ("1", "true") for e in book.iterfind(f"{{*}}{element}"))

        self._was_never_calculated = is_set("calcPr", "fullCalcOnLoad")
        if is_set("workbookPr", "date1904"):
            self.day_zero = DAY_ZERO_1904

    def marks(self, archive: ZipFile, sheet: str) -> Marks:
        """The sheet's error cells and unsaved formulas. Refuses a sheet that is too large."""
        marks: Marks = defaultdict(dict)
        height, width, zeros, has_results = 0, 0, [], False
        with archive.open(self.parts[sheet]) as part:
            for text in _whole_cells(part):
                if cells := _FILLED.findall(text):
                    letters, numbers = zip(*cells, strict=True)
                    width = max(width, *map(_column, set(letters)))
                    height = max(height, *map(int, set(numbers)))
                self._require_room(sheet, height, width)
                if b't="e"' in text:
                    for column, row in _ERROR.findall(text):
                        marks[int(row) - 1][_column(column) - 1] = ERROR
                if not _HAS_FORMULA.search(text):
                    continue
                for column, row, attributes, value in _FORMULA.findall(text):
                    if value == b"0":
                        zeros.append((int(row) - 1, _column(column) - 1))
                    elif value or b't="str"' in attributes:
                        has_results = True
                    else:
                        marks[int(row) - 1][_column(column) - 1] = UNSAVED
        if self._was_never_calculated and not has_results:  # XlsxWriter saves each formula as 0.
            for row, column in zeros:
                marks[row][column] = UNSAVED
        return marks

    def _require_room(self, sheet: str, height: int, width: int) -> None:
        if width > limits.COLUMNS or width * height > limits.SHEET_CELLS:
            raise InputError(
                f"{self.name}, sheet {sheet} reaches row {height:,} and column {width:,}. The "
                f"limits are {limits.COLUMNS:,} columns and {limits.SHEET_CELLS:,} cells. Clear "
                "stray cells, or save it as CSV."
            )


class _Binary(Archive):
    """An .xlsb file, by the record numbers of Microsoft's MS-XLSB."""

    _ROW, _PROPERTIES, _SHEET = 0, 153, 156
    _FILLED, _ERRORS = range(2, 12), (3, 11)

    def _read_index(self, archive: ZipFile) -> None:
        targets = _targets(archive, "xl/_rels/workbook.bin.rels")
        for kind, record in _records(archive.read("xl/workbook.bin")):
            if kind == self._PROPERTIES and record[0] & 1:
                self.day_zero = DAY_ZERO_1904
            elif kind == self._SHEET:
                link, name_starts = _wide_text(record, 8)
                if link in targets:
                    self.parts[_wide_text(record, name_starts)[0]] = targets[link]

    def marks(self, archive: ZipFile, sheet: str) -> Marks:
        marks: Marks = defaultdict(dict)
        row = height = width = 0
        for kind, record in _records(archive.read(self.parts[sheet])):
            if kind == self._ROW:
                [row] = struct.unpack_from("<I", record)
            elif kind in self._FILLED:
                [column] = struct.unpack_from("<I", record)
                height, width = max(height, row + 1), max(width, column + 1)
                if kind in self._ERRORS:
                    marks[row][column] = ERROR
        self._require_room(sheet, height, width)
        return marks


class _OpenDocument(Archive):
    """An .ods file. Calamine reads all its sheets at once, so they are all scanned at once."""

    def _read_index(self, archive: ZipFile) -> None:
        self._marks: dict[str, Marks] = {}
        sheet, row = "", 0
        with archive.open("content.xml") as content:
            for event, element in ElementTree.iterparse(content, ("start", "end")):
                tag = element.tag.rpartition("}")[2]
                if event == "start" and tag == "table":
                    sheet, row = _attributes(element).get("name", ""), 0
                    self._marks[sheet] = defaultdict(dict)
                elif event == "end" and tag == "table-row":
                    row += int(_attributes(element).get("number-rows-repeated", 1))
                    self._scan_row(sheet, row, element)
                    element.clear()
                elif event == "end" and tag == "null-date":
                    stated = _attributes(element).get("date-value", str(DAY_ZERO))
                    self.day_zero = date.fromisoformat(stated[:10])

    def _scan_row(self, sheet: str, height: int, row: ElementTree.Element) -> None:
        width = 0
        for cell in row:
            attributes = _attributes(cell)
            width += int(attributes.get("number-columns-repeated", 1))
            kinds = [value for key, value in cell.attrib.items() if key.endswith("}value-type")]
            if kinds or "formula" in attributes:
                self._require_room(sheet, height, width)
            if "error" in kinds:
                self._marks[sheet][height - 1][width - 1] = ERROR
            elif "formula" in attributes and not kinds and not len(cell):
                self._marks[sheet][height - 1][width - 1] = UNSAVED

    def marks(self, archive: ZipFile, sheet: str) -> Marks:
        return self._marks[sheet]


def _targets(archive: ZipFile, index: str) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read(index))
    return {
        link.attrib["Id"]: "xl/" + link.attrib["Target"].lstrip("/").removeprefix("xl/")
        for link in links
    }


def _whole_cells(part: IO[bytes]) -> Iterator[bytes]:
    """A sheet's XML in pieces that cut no cell in two."""
    rest = b""
    while chunk := part.read(1 << 22):
        text = rest + chunk
        cut = max(text.rfind(b"<c "), text.rfind(b"<", 0, max(text.rfind(b":c "), 0)))
        cut = cut if cut > 0 else len(text)
        yield text[:cut]
        rest = text[cut:]
    yield rest


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's type and content. Type and size come first, coded seven bits to a byte."""
    position = 0

    def number() -> int:
        nonlocal position
        value = shift = 0
        while shift < 28:
            byte, position = content[position], position + 1
            value, shift = value | (byte & 127) << shift, shift + 7
            if byte < 128:
                break
        return value

    while position < len(content):
        kind, size = number(), number()
        position += size
        yield kind, content[position - size : position]


def _wide_text(record: bytes, start: int) -> tuple[str, int]:
    """A UTF-16 text that is prefixed by its length, and the position after it."""
    [length] = struct.unpack_from("<i", record, start)
    end = start + 4 + 2 * max(length, 0)
    return record[start + 4 : end].decode("utf-16-le"), end
