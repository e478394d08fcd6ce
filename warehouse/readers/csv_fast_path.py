"""The fast path for clean CSV: a line for each row, ISO dates, plain numbers, nothing padded.

It gives up at the first doubt and reports nothing. to_parquet.py then reads the file as text,
and alone decides what is unreadable. The output here is the same as it would be there.
"""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.warehouse.db import threads
from runoff.warehouse.formats import limits
from runoff.warehouse.formats.delimited import IrregularError, open_bytes, read_block, require
from runoff.warehouse.formats.input_schemas import EARLIEST, LATEST, ONLY_LINE, Kind
from runoff.warehouse.formats.options import status_key
from runoff.warehouse.formats.sources import Header
from runoff.warehouse.readers.column_parsers import (
    composed,
    dimension_values,
    shows_a_decimal_point,
)
from runoff.warehouse.readers.columns import MatchedTable

_BLOCK = 1 << 23
_LARGEST = 1e11
"""Below this, a double tells an amount's four decimals for certain."""
_CODED = pa.dictionary(pa.int32(), pa.string())
_READ_AS = {"date": pa.date32(), "amount": pa.float64(), "number": pa.float64(), "status": _CODED}
_READ_AS |= {"dimension": _CODED}
_STORED_AS = _READ_AS | {"amount": pa.decimal64(18, 4), "age": pa.float64()}


_THREE_PLACES = re.compile(rb"\.\d{3}(?!\d)")


def copy(matched: MatchedTable, target: Path, metadata: Mapping[str, str]) -> bool:
    """Write the standard columns of a CSV file to `target`. False if the file is not clean."""
    kinds, header, options = matched.kinds, matched.header, matched.options
    if (
        (header.delimiter, header.first_row) != (",", 2)
        or options.decimal == ","
        or options.amounts
        or "origin" in kinds
        or "period" in kinds
        or matched.columns.keys() & {"development", "reporting_delay"}
        or any(
            len(indices) > 1 or standard not in kinds
            for standard, indices in matched.columns.items()
        )
    ):
        return False
    places, meanings = (
        {standard: indices[0] for standard, indices in matched.columns.items()},
        options.meanings,
    )
    numbers = [i for standard, i in places.items() if kinds[standard] in ("amount", "number")]
    has_point = options.decimal or shows_a_decimal_point(
        row[i] for row in header.sample for i in numbers if i < len(row)
    )
    names = {standard: _CODED if standard == "line" else pa.string() for standard in kinds}
    stored = {standard: _STORED_AS.get(kind, names[standard]) for standard, kind in kinds.items()}
    schema = pa.schema({"line": _CODED} | stored | {"unreadable": _CODED})
    types = {
        str(index): _READ_AS.get(kinds[standard], names[standard])
        for standard, index in places.items()
    }

    def convert(block: bytearray) -> pa.Table:
        require(has_point or not _THREE_PLACES.search(block))  # 1.234 may be over a thousand.
        cells = read_block(block, len(header.names), types)
        columns = {field.name: pa.nulls(len(cells), field.type) for field in schema}
        columns["line"] = pa.repeat(ONLY_LINE, len(cells)).dictionary_encode()
        for column, text in matched.fixed_values.items():
            columns[column] = pa.repeat(text, len(cells)).cast(stored[column])
        for column, index in places.items():
            columns[column] = _values(kinds[column], cells[str(index)].chunk(0), meanings)
        return pa.table([columns[name] for name in schema.names], schema=schema)

    try:
        with pq.ParquetWriter(
            target,
            schema,
            store_schema=False,
            write_batch_size=1 << 16,
            store_decimal_as_integer=True,
            use_dictionary=[field.name for field in schema if field.type == _CODED],
            write_statistics=[name for name in ("valuation_date", "line") if name in schema.names],
        ) as writer:
            writer.add_key_value_metadata(metadata)
            for table in _in_parallel(convert, _blocks(matched.table.path, header)):
                writer.write_table(table)
    except (IrregularError, pa.ArrowInvalid, UnicodeError, csv.Error):
        return False
    finally:
        pa.default_memory_pool().release_unused()
    return True


def _blocks(path: Path, header: Header) -> Iterator[bytearray]:
    """The lines below the header, in blocks that lack their last line end."""
    with open_bytes(path) as file:
        first_line = file.readline(_BLOCK).decode("utf-8-sig")
        require(list(csv.reader([first_line], strict=True)) == [list(header.names)])
        require(first_line.count("\r") <= 1)
        while size := file.readinto(block := bytearray(_BLOCK)):
            block[size:] = (rest := file.readline(limits.LINE_CHARACTERS))
            require(len(rest) < limits.LINE_CHARACTERS)
            del block[len(block) - block.endswith(b"\n") - block.endswith(b"\r\n") :]
            if not block or block.endswith((b"\r", b"\n")):
                require(not file.peek(1))  # Only the end of the file may have empty lines.
                block = block.rstrip(b"\r\n")
            if block:
                yield block


def _in_parallel(
    work: Callable[[bytearray], pa.Table], blocks: Iterator[bytearray]
) -> Iterator[pa.Table]:
    """Like `map`, with only a few blocks in memory at a time."""
    pending: deque[Future[pa.Table]] = deque()
    with ThreadPoolExecutor(threads()) as pool:
        for block in blocks:
            pending.append(pool.submit(work, block))
            if len(pending) > threads():
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def _values(kind: Kind, cells: pa.Array, meanings: Mapping[str, str]) -> pa.Array:
    if kind == "status":
        codes = [status_key(code) for code in cells.dictionary.to_pylist()]
        require(all(code in meanings for code in codes if code))
        statuses = pa.array([meanings.get(code) for code in codes], pa.string())
        return statuses.dictionary_encode().take(cells.indices)
    if kind in ("name", "dimension"):
        names = cells.dictionary if cells.type == _CODED else cells
        has_blanks = not pc.min(pc.binary_length(names)).as_py()
        require(pc.utf8_trim_whitespace(names) == names and not (has_blanks and kind == "name"))
        text = names.buffers()[2].to_pybytes()
        require(b"E+" not in text)  # Perhaps a long number that Excel rounded.
        require(b"\0" not in text and (text.isascii() or composed(names) == names))
        if kind == "dimension":
            return dimension_values(names).dictionary_encode().take(cells.indices)
        return cells
    if kind == "number":
        require(pc.all(pc.is_finite(cells), min_count=0).as_py())
        return cells
    require(cells.null_count == 0)
    if kind == "date":
        days = cells.view(pa.int32()).to_numpy()
        low, high = ((date.fromisoformat(d) - date(1970, 1, 1)).days for d in (EARLIEST, LATEST))
        require(low <= days.min() and days.max() <= high)
        return cells
    require(np.abs(cells.to_numpy()).max() < _LARGEST)
    units = cells.to_numpy() * 10_000
    rounded = units.round()
    require(np.abs(units - rounded).max() < 0.25)
    return pa.array(rounded.astype(np.int64)).view(_STORED_AS["amount"])
