"""Delimited text in any encoding, as regular blocks for Arrow, or else as rows by `csv`."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import limits
from runoff.warehouse.formats.csv_blocks import Block

DELIMITERS = ",;\t|"
_BLOCK = 1 << 22
_START, _HEAD = 1 << 20, 1 << 22
"""The most that is read to tell the encoding, and to find the header."""
_LINE_END = re.compile(rb"\n|\r\n|\r(?=.)")
_UNDECODED = re.compile("[\udc80-\udcff]")
_WESTERN = {chr(0xDC00 + b): bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if abs(even - odd) > len(start[:200]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


class _Unpacking(gzip.GzipFile):
    """A gzip file that stops once it has unpacked to more than the limits."""

    def __init__(self, packed: io.BufferedReader, name: str) -> None:
        super().__init__(fileobj=packed, mode="rb")
        self.packed, self.shown = packed, name

    def _within_limit(self, content: bytes) -> bytes:
        usual = max(limits.FREELY_UNPACKED, limits.PACKING * self.packed.tell())
        if self.tell() > min(usual, limits.UNPACKED_BYTES):
            raise InputError(
                f"{self.shown} unpacks to more than the limit for a gzip file: {limits.PACKING} "
                f"times its size, or {limits.size(limits.UNPACKED_BYTES)}. Unpack it, or split it."
            )
        return content

    def read(self, size: int | None = -1) -> bytes:
        return self._within_limit(super().read(size))

    def read1(self, size: int = -1) -> bytes:
        return self._within_limit(super().read1(size))


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    with path.open("rb") as start:
        is_gzip = start.read(2) == b"\x1f\x8b"
    try:
        with path.open("rb") as file:
            yield _Unpacking(file, path.name) if is_gzip else file
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(
            f"{path.name} is a damaged or incomplete gzip file. Copy it again."
        ) from None


def require_usual_packing(path: Path) -> None:
    """Unpack the start of a gzip file without parsing it, to refuse it early if need be."""
    with open_bytes(path) as file:
        while isinstance(file, _Unpacking) and file.packed.tell() < 1 << 20 and file.read(1 << 22):
            pass


class Text:
    """An open text file. Bytes that its encoding lacks are read as Windows-1252 (`is_guessed`)."""

    def __init__(self, file: io.BufferedIOBase, encoding: str, name: str) -> None:
        self.file, self.name = file, name
        self.is_guessed = False
        self.row = 0
        """The number of rows that have been handed out."""
        self._decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
        self._is_utf8 = codecs.lookup(encoding).name.startswith("utf-8")
        self._ahead, self._at = b"", 0
        """What has been read from the file, in UTF-8, and how much of it has been handed out."""
        self._verbatim = 0
        """How many of its last bytes are as the file has them, if that is quick to seek in."""

    def rows(self, delimiter: str, block: str | None = None) -> Iterator[list[str]]:
        """The next rows: all, or those that start in `block`, which was just read."""
        buffered = io.StringIO(block or "", newline="")
        reader = csv.reader(chain(buffered, iter(self._line, "")), delimiter=delimiter, strict=True)
        try:
            while (block is None or buffered.tell() < len(block)) and (
                row := next(reader, None)
            ) is not None:
                self.row += 1
                yield row
        except csv.Error as error:
            cause = f"this is not CSV ({error})"
            if "field limit" in str(error):
                cause = f"a cell is longer than the limit of {limits.CELL_CHARACTERS:,} characters"
            raise InputError(
                f"{self.name}, row {self.row + 1:,}: {cause}. Look for a quotation mark without "
                "its partner, here or above."
            ) from None

    def head(self, delimiter: str, count: int) -> list[list[str]]:
        """The first rows, without judging their quotation marks."""
        lines, rows, room = iter(self._line, ""), [], _HEAD
        with suppress(csv.Error):
            for row in islice(csv.reader(lines, delimiter=delimiter), count):
                rows.append(row)
                if (room := room - len(row) - sum(map(len, row))) < 0:
                    break
        return rows

    def blocks(self, delimiter: str) -> Iterator[Block | Iterable[list[str]]]:
        """The rest of the file. Rows that are not a regular block must be read before the next."""
        while self._read(_BLOCK) or self._ahead:
            if block := Block.at_start_of(self._ahead, delimiter):
                self._at, self.row = len(block.content), self.row + block.rows
                yield block
            else:
                self._at = max(self._ahead.rfind(b"\n"), self._ahead.rfind(b"\r", 0, -1)) + 1
                lines = self._ahead[: self._at].decode()
                yield self.rows(delimiter, lines + self._line())

    def _line(self) -> str:
        while not (end := _LINE_END.search(self._ahead, self._at)):
            is_endless = len(self._ahead) - self._at > 4 * limits.LINE_CHARACTERS
            if is_endless or not self._read(_BLOCK // 64 + 1):
                break
        start, self._at = self._at, end.end() if end else len(self._ahead)
        line = self._ahead[start : self._at].decode()
        if len(line) >= limits.LINE_CHARACTERS:
            raise InputError(
                f"{self.name} has a line longer than the limit of {limits.LINE_CHARACTERS:,} "
                "characters. Export it again, with a line for each row."
            )
        return line

    def _read(self, size: int) -> bool:
        """Read on, and drop what has been handed out. False at the end of the file."""
        left, again = self._ahead[self._at :], 0
        if 0 < len(left) <= self._verbatim:  # To read it again saves a copy of the whole block.
            left, again = b"", len(left)
            self.file.seek(-again, io.SEEK_CUR)
        stored = self.file.read(again + size)
        text = self._as_utf8(stored).replace(b"\0", b" ")  # Fixed-width exports pad with it.
        self._ahead, self._at = left + text, 0
        is_verbatim = text is stored and isinstance(self.file, io.BufferedReader)
        self._verbatim = len(stored) if is_verbatim else 0
        return len(stored) > again

    def _as_utf8(self, stored: bytes) -> bytes:
        if self._is_utf8 and self._decoder.getstate() == (b"", 0) and stored[-1:].isascii():
            if np.frombuffer(stored, np.uint8).max(initial=0) < 128:
                return stored
            if self.is_guessed and stored.decode(errors="ignore").isascii():  # No letter is UTF-8.
                return stored.decode("cp1252", "replace").encode()
        text = self._decoder.decode(stored, final=not stored)
        try:
            return text.encode()
        except UnicodeEncodeError:
            self.is_guessed = True
            return _UNDECODED.sub(lambda byte: _WESTERN[byte[0]], text).encode()


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[Text]:
    with open_bytes(path) as file:
        start = file.read(_START if encoding else 200)
        file.seek(0)
        if encoding and not start.isascii() and _is_utf8(start):
            encoding = None  # The setting is for the files that need it.
        chosen = marked_encoding(start) or encoding or "utf-8"
        if start[:200].count(0) > 3 and not chosen.startswith(("utf-16", "utf-32")):
            raise InputError(f"{path.name} is not a table. Save it as CSV, Parquet or .xlsx.")
        try:
            yield Text(file, chosen, path.name)
        except UnicodeError:
            raise InputError(f"{path.name} is not whole {chosen} text. Export it again.") from None


def _is_utf8(start: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeError:
        return False
    return True
