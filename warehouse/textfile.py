"""Delimited text as it was saved, made fit for DuckDB's strict and fast CSV reader."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from runoff.warehouse.errors import InputError

_CHUNK = 1 << 18
_SAVE_AS = 'Save it as UTF-8 (in Excel: "CSV UTF-8").'
# DuckDB skips empty lines, which would shift the row numbers in every message.
_EMPTY_LINE = re.compile(rb"\n\r?\n|\r\r")


def decode(content: bytes, name: str) -> str:
    try:
        return content.decode(_encoding(content))
    except UnicodeError:
        raise InputError(f"{name} is not UTF-8 text. {_SAVE_AS}") from None


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def header(path: Path) -> list[str]:
    with _rows(path) as rows:
        names = next((row for row in rows if any(cell.strip() for cell in row)), None)
    if names is None:
        raise InputError(f"{path.name} is empty. Replace it, or take it out of the inbox.")
    return names


def is_plain(path: Path) -> bool:
    """Whether DuckDB can read the file as it is, counting rows as a spreadsheet does."""
    with open_bytes(path) as file:
        chunk = file.read(_CHUNK)
        first_line = chunk.removeprefix(codecs.BOM_UTF8).partition(b"\n")[0]
        if _encoding(chunk) != "utf-8-sig" or not first_line.strip(b', "\r\t'):
            return False
        while following := file.read(_CHUNK):
            if _has_empty_line(chunk + following[:2]):
                return False
            chunk = following
    return not _has_empty_line(chunk.rstrip())


def write_plain(path: Path, target: Path) -> int:
    """Copy the table as regular UTF-8 CSV, row for row. Returns the row below the header."""
    width = first_row = 0
    with _rows(path) as rows, target.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, row in enumerate(rows, start=1):
            if not any(cell.strip() for cell in row):
                row = [""] * width
            elif not width:
                width, first_row = len(row), number + 1
            elif len(row) < width or any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"{path.name}, row {number:,}: there are {len(row)} cells, but the header has "
                    f"{width}. Look for a comma outside quotes, or a row that was cut short."
                )
            if width:
                writer.writerow(row[:width])
    return first_row


def _has_empty_line(text: bytes) -> bool:
    """The pattern is slow, so it sees only text with adjacent line ends other than CR LF."""
    codes = np.frombuffer(text, np.uint8)
    adjacent = (codes[:-1] <= codes[1:]) & (codes[1:] <= ord("\r"))
    return bool(adjacent.any() and _EMPTY_LINE.search(text))


def _encoding(start: bytes) -> str:
    return "utf-16" if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    try:
        with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
            yield file
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(
            f"{path.name} is a damaged or incomplete gzip file. Copy it again."
        ) from None


@contextmanager
def _rows(path: Path) -> Iterator[Iterator[list[str]]]:
    with open_bytes(path) as file:
        encoding = _encoding(file.read(2))
        file.seek(0)
        reader = csv.reader(io.TextIOWrapper(file, encoding, newline=""), strict=True)
        try:
            yield reader
        except UnicodeError:
            raise InputError(f"{path.name} is not UTF-8 text. {_SAVE_AS}") from None
        except csv.Error as error:
            raise InputError(
                f"{path.name}, line {reader.line_num:,}: this is not CSV ({error}). "
                "Look for a quotation mark without its partner, here or above."
            ) from None
