"""The file types. Each gives tables of text cells, which `readers/` then parses.

To add a file type:

- Subclass `Table`. Define `batches`, and either `heads` (if titles may stand above the header, as
  in `Sheet`) or `headers` (if the file names its columns, as in `Parquet`).
- Recognise it in `tables`, by the file's first bytes.
- List it in docs/files.md, and test it in tests/warehouse/readers/test_files.py.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from itertools import batched, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import delimited, limits
from runoff.warehouse.formats.csv_blocks import Block
from runoff.warehouse.formats.dates import DAY_ZERO
from runoff.warehouse.formats.excel import EXACT, OLD_EXCEL, ZIP, Workbook, shown

type Rows = list[list[str]]
type Piece = Callable[[], list[Batch]]
"""Some rows of a table, which any thread may turn into batches."""

PARQUET_MAGIC = b"PAR1"
_BATCH_CELLS = 1 << 19
_SMALL_BLOCK = 1 << 17
_HEADING = re.compile(r"[^,;\t|]*[^\W\d][^,;\t|]*|\s*\d{1,3}(\.0)?\s*")


@dataclass(frozen=True)
class Preview:
    name: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


@dataclass(frozen=True)
class Header:
    """A row that may be the table's header, with a sample of the rows below it."""

    names: tuple[str, ...]
    first_row: int
    """The number of the first row of data, as the user's program shows it."""
    delimiter: str
    sample: Rows
    above: tuple[tuple[str, ...], ...] = ()
    """The filled rows above it, the nearest first."""

    @property
    def titles(self) -> list[str]:
        return list(map(title_of, self.above))

    def cells(self, index: int) -> list[str]:
        """The first filled cells of a column."""
        cells = (row[index].strip() for row in self.sample if index < len(row))
        return [shown(cell) for cell in cells if cell]


@dataclass(frozen=True)
class Batch:
    """Consecutive rows, a column of text for each name of the header."""

    columns: list[pa.Array]
    widths: dict[int, int]
    """By row index, the number of cells in each row that has too few or too many."""
    is_guessed: bool = False
    """Whether the text was not valid in its encoding, and was read as Windows-1252."""
    all_columns: Callable[[], list[pa.Array] | None] | None = None
    """Reads the columns that were not wanted too. Only a regular block of CSV has it."""

    def row(self, index: int) -> list[str]:
        columns = (self.all_columns and self.all_columns()) or self.columns
        return [column[index].as_py().strip() for column in columns]


@dataclass(frozen=True)
class Table:
    """One table of a file, as text. Each file type is a subclass."""

    path: Path
    name: str
    encoding: str | None = None
    sheet: str | None = None
    is_hidden: bool = False

    @property
    def label(self) -> str:
        """The table's name in the settings: its sheet, or else its file."""
        return self.sheet or self.name

    @property
    def day_zero(self) -> date:
        """The day from which its serial dates count."""
        return DAY_ZERO

    def row_number(self, header: Header, index: int) -> int:
        """The number that the user's program shows for row `index` of the `batches`."""
        return header.first_row + index

    def heads(self, count: int) -> Iterator[tuple[str, Rows]]:
        """Each delimiter that the table may have ("" for none), with the first `count` rows."""
        raise NotImplementedError

    def headers(self, sample: int = 200) -> Iterator[Header]:
        """Each row that could be the header."""
        for delimiter, rows in self.heads(limits.TITLE_ROWS + 1 + sample):
            above: tuple[tuple[str, ...], ...] = ()
            for index, row in enumerate(rows[: limits.TITLE_ROWS + 1]):
                self._require_few_columns(len(row))
                if any(cell.strip() for cell in row):
                    names = tuple(shown(cell.lstrip("\ufeff")) for cell in row)
                    yield Header(names, index + 2, delimiter, rows[index + 1 :][:sample], above)
                    above = (names, *above)

    def likely_header(self, sample: int = 200) -> Header | None:
        """The first row that has at least 70% as many heading-like cells as the best row."""
        headers = list(self.headers(sample))
        scores = [
            sum(bool(_HEADING.fullmatch(name)) for name in header.names) for header in headers
        ]
        least_score = 0.7 * max(scores, default=0)
        return next(
            (header for header, score in zip(headers, scores, strict=True) if score >= least_score),
            None,
        )

    def batches(self, header: Header, wanted: Collection[int]) -> Iterator[Batch]:
        """The rows below the header. Columns that are not `wanted` may come empty."""
        raise NotImplementedError

    def pieces(self, header: Header, wanted: Collection[int]) -> Generator[Piece]:
        """The same rows, with as much of the work as possible left to other threads."""
        return (partial(list, [batch]) for batch in self.batches(header, wanted))

    def _require_few_columns(self, count: int) -> None:
        if count > limits.COLUMNS:
            raise InputError(
                f"{self.name} has {count:,} columns, and the limit is {limits.COLUMNS:,}. "
                "Export only those that are needed."
            )


@dataclass(frozen=True)
class DelimitedText(Table):
    """A CSV file or the like, which may be gzipped."""

    def heads(self, count: int) -> Iterator[tuple[str, Rows]]:
        for delimiter in delimited.DELIMITERS:
            with delimited.open_text(self.path, self.encoding) as text:
                rows = text.head(delimiter, count)
            yield delimiter, rows

    def batches(self, header: Header, wanted: Collection[int]) -> Iterator[Batch]:
        for piece in self.pieces(header, range(len(header.names))):
            yield from piece()

    def pieces(self, header: Header, wanted: Collection[int]) -> Generator[Piece]:
        width = len(header.names)
        with delimited.open_text(self.path, self.encoding) as text:
            for _ in islice(text.rows(header.delimiter), header.first_row - 1):
                pass
            for block in text.blocks(header.delimiter):
                if isinstance(block, Block):
                    yield partial(_batches_of, block, width, wanted, text.is_guessed)
                else:
                    for columns, widths in transposed(block, width):
                        yield partial(list, [Batch(columns, widths, text.is_guessed)])


def _batches_of(block: Block, width: int, wanted: Collection[int], is_guessed: bool) -> list[Batch]:
    """A row of another width, such as a note at the foot, leaves only its neighbours to `csv`."""
    if columns := block.columns(width, wanted):
        return [Batch(columns, {}, is_guessed, cache(partial(block.columns, width, range(width))))]
    if len(block.content) > _SMALL_BLOCK and (halves := block.halves()):
        return [batch for half in halves for batch in _batches_of(half, width, wanted, is_guessed)]
    lines = io.StringIO(str(block.content, "utf-8"), newline="")
    rows = csv.reader(lines, delimiter=block.delimiter)
    return [Batch(columns, widths, is_guessed) for columns, widths in transposed(rows, width)]


@dataclass(frozen=True, kw_only=True)
class Sheet(Table):
    """A sheet of a workbook."""

    book: Workbook

    @property
    def day_zero(self) -> date:
        return self.book.day_zero

    def heads(self, count: int) -> Iterator[tuple[str, Rows]]:
        yield "", list(islice(self.book.rows(self.sheet or ""), count))

    def batches(self, header: Header, wanted: Collection[int]) -> Iterator[Batch]:
        rows = islice(self.book.rows(self.sheet or ""), header.first_row - 1, None)
        for columns, widths in transposed(rows, len(header.names)):
            yield Batch(columns, widths)


@dataclass(frozen=True)
class Parquet(Table):
    """A Parquet file. Its typed values become text too, so that one parser checks all types."""

    def headers(self, sample: int = 200) -> Iterator[Header]:
        with self._open() as file:
            names = tuple(file.schema_arrow.names)
            self._require_few_columns(len(names))
            try:
                first = next(file.iter_batches(sample), None)
            except (pa.ArrowException, OSError):
                raise self._damaged() from None
        columns = [] if first is None else map(_sampled, first.columns)
        yield Header(names, 1, "", [list(row) for row in zip(*columns, strict=True)])

    def batches(self, header: Header, wanted: Collection[int]) -> Iterator[Batch]:
        try:
            with self._open() as file:
                for rows in file.iter_batches(columns=[header.names[index] for index in wanted]):
                    empty = pa.repeat("", len(rows))
                    columns = [
                        _as_text(rows[name]) if index in wanted else empty
                        for index, name in enumerate(header.names)
                    ]
                    yield Batch(columns, {})
        except (pa.ArrowException, OSError):
            raise self._damaged() from None

    def _open(self) -> pq.ParquetFile:
        try:
            file = pq.ParquetFile(self.path)
        except (pa.ArrowException, OSError):
            raise self._damaged() from None
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > limits.UNPACKED_BYTES:
            raise InputError(
                f"{self.name} unpacks to more than the limit of "
                f"{limits.size(limits.UNPACKED_BYTES)}. Split it."
            )
        return file

    def _damaged(self) -> InputError:
        return InputError(f"{self.name} is a damaged Parquet file. Copy it again.")


def tables(path: Path, name: str | None = None, encoding: str | None = None) -> list[Table]:
    """The one table of a file, or one for each sheet. The type is told by content, not by name."""
    name = name or path.name
    if path.stat().st_size > limits.FILE_BYTES:
        raise InputError(
            f"{name} is larger than the limit of {limits.size(limits.FILE_BYTES)}. Split it."
        )
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in (ZIP, OLD_EXCEL):
        book = Workbook(path)
        return [
            Sheet(path, f"{name}, sheet {sheet}", None, sheet, not visible, book=book)
            for sheet, visible in book.sheets.items()
        ]
    delimited.require_usual_packing(path)
    if magic == PARQUET_MAGIC:
        return [Parquet(path, name, encoding)]
    return [DelimitedText(path, name, encoding)]


def preview(path: Path, rows: int) -> list[Preview]:
    """The header and the first filled rows of a file, or of each visible sheet that has any."""
    previews = []
    for table in tables(path):
        if table.is_hidden or (header := table.likely_header(rows)) is None:
            continue
        sample, width = header.sample, len(header.names)
        cells = [tuple(shown(c.strip()) for c in (row + [""] * width)[:width]) for row in sample]
        previews.append(Preview(table.name, header.names, list(filter(any, cells))))
    return previews


def title_of(row: Iterable[str]) -> str:
    return " ".join(cell.strip() for cell in row if cell.strip())[:200]


def transposed(
    rows: Iterable[list[str]], width: int
) -> Iterator[tuple[list[pa.Array], dict[int, int]]]:
    """Rows as batches of `width` columns, each with its `Batch.widths`."""
    for batch in batched(rows, _BATCH_CELLS // width):
        widths = {}
        for index, row in enumerate(batch):
            if len(row) != width:
                if len(row) < width or "".join(row[width:]).strip():
                    widths[index] = len(row)
                row[:] = row[:width] + [""] * (width - len(row))
        yield [pa.array(cells, pa.string()) for cells in zip(*batch, strict=True)], widths


def _sampled(values: pa.Array) -> list[str]:
    """A column as text. One that cannot be converted is empty: it may never be needed."""
    try:
        return list(_as_text(values).to_pylist())
    except pa.ArrowException:
        return [""] * len(values)


def _as_text(values: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if pa.types.is_nested(kind):
        return pa.repeat(str(kind), len(values))
    if pa.types.is_timestamp(kind):  # The day is that of the column's own time zone.
        values = (pc.local_timestamp(values) if kind.tz else values).cast(pa.date32(), safe=False)
    if not (pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        return values.cast(pa.string()).fill_null("")
    text = values.cast(pa.string())
    if pa.types.is_floating(kind):  # Claim 7.0 is claim 7, however many digits it has.
        numbers = values.to_numpy(zero_copy_only=False)
        is_integer = (np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))
        integers = pa.array(np.where(is_integer, numbers, 0).astype(np.int64)).cast(pa.string())
        text = pc.if_else(np.isnan(numbers), "", pc.if_else(is_integer, integers, text))
    inexact = pc.and_not(
        pc.match_substring(text, "."), pc.match_substring(text, "e", ignore_case=True)
    )
    return pc.if_else(inexact, pc.binary_join_element_wise(text, EXACT, ""), text).fill_null("")
