"""One line's rows of a table of all lines, in a time that does not grow with their number."""

from collections.abc import Collection
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from runoff.warehouse.disk import Stamp

type _Columns = tuple[str, ...] | None


def by_line(table: pa.Table) -> dict[str, pa.Table]:
    """Each line's rows, in their order."""
    lines = (
        table["line"].cast(pa.string()).combine_chunks().dictionary_encode(null_encoding="encode")
    )
    codes = lines.indices.to_numpy()
    if (np.diff(codes) < 0).any():
        table = table.take(np.argsort(codes, kind="stable"))
    sizes = np.bincount(codes)
    places = zip(lines.dictionary.to_pylist(), sizes.cumsum() - sizes, sizes, strict=True)
    return {line: table.slice(start, size) for line, start, size in places}


def read_lines(path: Path, lines: Collection[str], columns: _Columns = None) -> pa.Table:
    """The rows of `lines` in a Parquet file. `columns` must include `line`."""
    file = Stamp.of(path)
    empty, spans = _contents(file, columns)
    parts = [
        rows
        for group, span in enumerate(spans)
        if span is None or any(span[0] <= line <= span[1] for line in lines)
        for line, rows in _row_group(file, group, columns).items()
        if line in lines
    ]
    return pa.concat_tables(parts) if parts else empty


@lru_cache(maxsize=16)
def _contents(file: Stamp, columns: _Columns) -> tuple[pa.Table, list[tuple[str, str] | None]]:
    """The table without rows, and the first and last line of each row group, where it tells."""
    with pq.ParquetFile(file.path) as stored:
        empty, metadata = stored.schema_arrow.empty_table(), stored.metadata
    column = empty.column_names.index("line")
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    statistics = [group.column(column).statistics for group in groups]
    spans = [(it.min, it.max) if it and it.has_min_max else None for it in statistics]
    return empty.select(columns or empty.column_names), spans


@lru_cache(maxsize=8)
def _row_group(file: Stamp, group: int, columns: _Columns) -> dict[str, pa.Table]:
    """A row group holds many small lines, which are read one after another."""
    with pq.ParquetFile(file.path) as stored:
        return by_line(stored.read_row_group(group, columns, use_threads=False))
