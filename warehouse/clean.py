"""The fast path for clean CSV: a line for each row, ISO dates, plain numbers, nothing padded.

It gives up at the first doubt and reports nothing. parsing.py then reads the file as text, and
alone decides what is unreadable. Whatever is written here is what it would have written.
"""

import csv
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from runoff.warehouse import textfile
from runoff.warehouse.engine import threads
from runoff.warehouse.layouts import EARLIEST, LATEST, ONLY_LINE, Kind, Layout

_BLOCK = 1 << 23
_LARGEST = 1e11
"""Below this, a double tells an amount's four decimals for certain."""
_CODED = pa.dictionary(pa.int32(), pa.string())
_READ_AS = {"date": pa.date32(), "amount": pa.float64(), "number": pa.float64(), "status": _CODED}
_STORED_AS = _READ_AS | {"amount": pa.decimal64(18, 4)}


class _DoubtError(Exception):
    pass


def copy(
    path: Path,
    header: Sequence[str],
    layout: Layout,
    found: Mapping[str, int],
    meanings: Mapping[str, str],
    target: Path,
    metadata: Mapping[str, str],
) -> bool:
    """Write the columns `found` in a CSV file to `target`. False if the file is not clean."""
    names = {c: _CODED if c == "line" else pa.string() for c in layout.kinds}
    stored = {c: _STORED_AS.get(kind, names[c]) for c, kind in layout.kinds.items()}
    schema = pa.schema(stored | {"unreadable": _CODED})
    types = {str(index): _READ_AS.get(layout.kinds[c], names[c]) for c, index in found.items()}

    def convert(block: bytearray) -> pa.Table:
        cells = _read(block, len(header), types)
        columns = {field.name: pa.nulls(len(cells), field.type) for field in schema}
        columns["line"] = pa.repeat(ONLY_LINE, len(cells)).dictionary_encode()
        for column, index in found.items():
            columns[column] = _values(layout.kinds[column], cells[str(index)].chunk(0), meanings)
        return pa.table([columns[name] for name in schema.names], schema=schema)

    try:
        with pq.ParquetWriter(
            target,
            schema,
            store_schema=False,
            write_batch_size=1 << 16,
            store_decimal_as_integer=True,
            use_dictionary=[field.name for field in schema if field.type == _CODED],
            write_statistics=[name for name in ("valuation_date", "line") if name in found],
        ) as writer:
            writer.add_key_value_metadata(metadata)
            for table in _in_parallel(convert, _blocks(path, header)):
                writer.write_table(table)
    except (_DoubtError, pa.ArrowInvalid, UnicodeError, csv.Error):
        return False
    finally:
        pa.default_memory_pool().release_unused()
    return True


def _require(condition: object) -> None:
    if not condition:
        raise _DoubtError


def _blocks(path: Path, header: Sequence[str]) -> Iterator[bytearray]:
    """The lines below the header, in blocks that lack their last line end."""
    with textfile.open_bytes(path) as file:
        first_line = file.readline(_BLOCK).decode("utf-8-sig")
        _require(list(csv.reader([first_line], strict=True)) == [list(header)])
        _require(first_line.count("\r") <= 1)
        while size := file.readinto(block := bytearray(_BLOCK)):
            block[size:] = file.readline()
            del block[len(block) - block.endswith(b"\n") - block.endswith(b"\r\n") :]
            if not block or block.endswith((b"\r", b"\n")):
                _require(not file.peek(1))  # Only the end of the file may have empty lines.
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


def _read(block: bytearray, width: int, types: Mapping[str, pa.DataType]) -> pa.Table:
    codes = np.frombuffer(block, np.uint8)
    if codes.max() > 127:
        _require(not block.decode().startswith("\ufeff"))  # Arrow would drop it.
    if b'"' in block:
        _require_regular_quotes(codes)
    cells = pyarrow.csv.read_csv(
        pa.py_buffer(block),
        pyarrow.csv.ReadOptions(
            column_names=list(map(str, range(width))), use_threads=False, block_size=1 << 19
        ),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=[""], check_utf8=False
        ),
    )
    if b"\r" in block:
        _require(not ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any())
    _require(len(cells) == np.count_nonzero(codes == ord("\n")) + 1)
    return cells.combine_chunks()


def _require_regular_quotes(codes: np.ndarray) -> None:
    """Arrow would read past a quotation mark that has no partner, or is inside a cell."""
    quotes = np.flatnonzero(codes == ord('"'))
    outside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
    neighbours = codes[outside[(outside >= 0) & (outside < len(codes))]]
    _require(len(quotes) % 2 == 0 and np.isin(neighbours, list(b',"\r\n'), kind="table").all())


def _values(kind: Kind, cells: pa.Array, meanings: Mapping[str, str]) -> pa.Array:
    if kind == "status":
        codes = [code.strip(" ").lower() for code in cells.dictionary.to_pylist()]
        _require(all(code in meanings for code in codes if code))
        statuses = pa.array([meanings.get(code) for code in codes], pa.string())
        return statuses.dictionary_encode().take(cells.indices)
    if kind == "name":
        names = cells.dictionary if cells.type == _CODED else cells
        _require(
            pc.min(pc.binary_length(names)).as_py() and pc.utf8_trim_whitespace(names) == names
        )
        return cells
    if kind == "number":
        _require(pc.all(pc.is_finite(cells), min_count=0).as_py())
        return cells
    _require(cells.null_count == 0)
    if kind == "date":
        days = cells.view(pa.int32()).to_numpy()
        low, high = ((date.fromisoformat(d) - date(1970, 1, 1)).days for d in (EARLIEST, LATEST))
        _require(low <= days.min() and days.max() <= high)
        return cells
    _require(np.abs(cells.to_numpy()).max() < _LARGEST)
    units = cells.to_numpy() * 10_000
    whole = units.round()
    _require(np.abs(units - whole).max() < 0.25)
    return pa.array(whole.astype(np.int64)).view(_STORED_AS["amount"])
