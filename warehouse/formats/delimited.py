"""Delimited text as rows of cells: by Arrow where a block of lines is regular, else by `csv`."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import limits

DELIMITERS = ",;\t|"
_BLOCK = 1 << 22
_UNDECODED = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


class IrregularError(Exception):
    """Arrow might read this block differently from `csv`, so the slower `csv` must read it."""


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

    def __init__(self, file: io.TextIOWrapper, name: str) -> None:
        self.file, self.name = file, name
        self.is_guessed = False
        self.row = 0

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
        lines, rows, room = iter(self._line, ""), [], _BLOCK
        with suppress(csv.Error):
            for row in islice(csv.reader(lines, delimiter=delimiter), count):
                rows.append(row)
                if (room := room - len(row) - sum(map(len, row))) < 0:
                    break
        return rows

    def blocks(self, delimiter: str, width: int) -> Iterator[pa.Table | Iterable[list[str]]]:
        """The rest of the file: an Arrow table for each regular block, and rows for any other."""
        types = dict.fromkeys(map(str, range(width)), pa.string())
        while block := self._decoded(self.file.read(_BLOCK)):
            block += self._line()
            try:
                content = block.encode().removesuffix(b"\n").removesuffix(b"\r")
                cells = read_block(content, width, types, delimiter)
            except (IrregularError, pa.ArrowInvalid):
                yield self.rows(delimiter, block)
            else:
                self.row += len(cells)
                yield cells

    def _line(self) -> str:
        line = self.file.readline(limits.LINE_CHARACTERS)
        if len(line) == limits.LINE_CHARACTERS:
            raise InputError(
                f"{self.name} has a line longer than the limit of {limits.LINE_CHARACTERS:,} "
                "characters. Export it again, with a line for each row."
            )
        return self._decoded(line)

    def _decoded(self, text: str) -> str:
        text = text.replace("\0", " ")  # Fixed-width exports pad with it.
        if text.isascii() or not _UNDECODED.search(text):
            return text
        self.is_guessed = True
        return text.translate(_WESTERN)


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[Text]:
    with open_bytes(path) as file:
        start = file.read(_BLOCK // 4)
        file.seek(0)
        if encoding and not start.isascii() and _is_utf8(start):
            encoding = None  # The setting is for the files that need it.
        chosen = marked_encoding(start) or encoding or "utf-8"
        if start[:200].count(0) > 3 and not chosen.startswith(("utf-16", "utf-32")):
            raise InputError(f"{path.name} is not a table. Save it as CSV, Parquet or .xlsx.")
        try:
            yield Text(io.TextIOWrapper(file, chosen, "surrogateescape", newline=""), path.name)
        except UnicodeError:
            raise InputError(f"{path.name} is not whole {chosen} text. Export it again.") from None


def _is_utf8(start: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeError:
        return False
    return True


def read_block(
    block: bytes | bytearray, width: int, types: Mapping[str, pa.DataType], delimiter: str = ","
) -> pa.Table:
    """Read whole lines, less the last line end, with Arrow; or raise `IrregularError`.

    Columns are named by their positions ("0", "1", ...), and only those in `types` are read.
    """
    codes, reach = np.frombuffer(block, np.uint8), limits.CELL_CHARACTERS // 2
    require(len(block) and not block.startswith(codecs.BOM_UTF8))  # Arrow would drop it.
    require(
        all(block.find(b"\n", at, at + reach) >= 0 for at in range(0, len(block) - reach, reach))
    )
    if codes.max() > 127:
        block.decode()
    if b'"' in block:
        _require_regular_quotes(codes, delimiter)
    cells = pyarrow.csv.read_csv(
        pa.py_buffer(block),
        pyarrow.csv.ReadOptions(
            column_names=list(map(str, range(width))), use_threads=False, block_size=1 << 20
        ),
        pyarrow.csv.ParseOptions(delimiter=delimiter),
        pyarrow.csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=[""], check_utf8=False
        ),
    )
    if b"\r" in block:
        require(not ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any())
    require(len(cells) == np.count_nonzero(codes == ord("\n")) + 1)
    return cells.combine_chunks()


def require(condition: object) -> None:
    if not condition:
        raise IrregularError


def _require_regular_quotes(codes: np.ndarray, delimiter: str) -> None:
    """Arrow would read past a quotation mark that has no partner, or is inside a cell."""
    quotes = np.flatnonzero(codes == ord('"'))
    outside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
    neighbours = codes[outside[(outside >= 0) & (outside < len(codes))]]
    allowed = list(f'{delimiter}"\r\n'.encode())
    require(len(quotes) % 2 == 0 and np.isin(neighbours, allowed, kind="table").all())
