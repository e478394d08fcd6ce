"""Writes a load's Parquet file, on threads of its own."""

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from runoff.models.core.arrays import Mask
from runoff.warehouse import disk
from runoff.warehouse.formats.input_schemas import ONLY_LINE
from runoff.warehouse.readers.columns import MatchedTable

_FEWEST_ROWS, _MOST_ROWS = 60_000, 250_000
"""In a row group, which DuckDB gives to one thread, or skips by its valuation dates."""
_UNFLUSHED = 1 << 24
"""After so many bytes the disk begins to write, so that little is left when the load is stored."""
_AMOUNT, _CODED = pa.decimal64(18, 4), pa.dictionary(pa.int32(), pa.string())
_TYPES = {"date": pa.date32(), "amount": _AMOUNT, "number": pa.float64(), "age": pa.float64()}


@dataclass
class Contents:
    """The records of a load. The field names are stored keys."""

    rows: int
    last_row: int
    """The index in the table of the last record."""
    lines: list[str]


@lru_cache(32)
def _nulls(kind: pa.DataType, bits: int) -> pa.Array:
    """Most standard columns are absent, and so share their memory."""
    return pa.nulls(1 << bits, kind)


class LoadWriter:
    """Writes row for row: one that is no record stays as nulls, so that a place gives a number."""

    def __init__(self, matched: MatchedTable, target: Path) -> None:
        amounts = dict.fromkeys(matched.options.amount_columns, "amount")
        kinds = {"line": "name", **matched.kinds, **amounts, "unreadable": "name"}
        coded = ["line", *matched.options.dimension_columns, *{"status"} & matched.columns.keys()]
        self._schema = pa.schema(
            {c: _CODED if c in coded else _TYPES.get(k, pa.string()) for c, k in kinds.items()}
        )
        self._constants = {"line": ONLY_LINE, **matched.fixed_values}
        self._target = target
        self._file = pq.ParquetWriter(
            target,
            self._schema,
            compression="lz4",
            store_schema=False,
            write_batch_size=1 << 16,
            store_decimal_as_integer=True,
            use_dictionary=coded,
            write_statistics=[name for name in ("valuation_date", "line") if name in kinds],
        )
        self._thread, self._disk = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._flushes: list[Future[None]] = []
        self._writing: Future[None] | None = None
        self._waiting: list[pa.Table] = []
        self._rows_done = 0
        self.contents = Contents(0, 0, [])

    def add(self, columns: Mapping[str, pa.Array], kept: Mask) -> None:
        """Amounts come as whole ten-thousandths."""
        arrays = [self._column(field, columns, len(kept)) for field in self._schema]
        table = pa.table(arrays, schema=self._schema)
        if not kept.all():
            table = table.take(pa.array(np.arange(len(kept)), mask=~kept))
        if (lines := table["line"].chunk(0).drop_null()) and kept.any():
            names = (lines.dictionary if kept.all() else lines.unique()).to_pylist()
            self.contents = Contents(
                self.contents.rows + len(lines),
                self._rows_done + len(kept) - 1 - int(kept[::-1].argmax()),
                list(dict.fromkeys([*self.contents.lines, *names])),
            )
        self._rows_done += len(kept)
        self._waiting.append(table)
        if sum(map(len, self._waiting)) >= _FEWEST_ROWS:
            self._hand_over()

    def finish(self, metadata: Mapping[str, str]) -> None:
        self._hand_over()
        self._hand_over()  # This one only waits.
        for flush in self._flushes:
            flush.result()  # A later flush would not report its failure again.
        self._file.add_key_value_metadata(metadata)

    def close(self) -> None:
        self._thread.shutdown()
        self._disk.shutdown()
        self._file.close()

    def _column(self, field: pa.Field, columns: Mapping[str, pa.Array], rows: int) -> pa.Array:
        if field.name in columns:
            values = columns[field.name]
            return values.view(_AMOUNT) if field.type == _AMOUNT else values
        if field.name in self._constants:
            constant = pa.array([self._constants[field.name]]).cast(field.type)
            return constant.take(np.zeros(rows, np.int32))
        return _nulls(field.type, rows.bit_length())[:rows]

    def _hand_over(self) -> None:
        if self._writing:
            self._writing.result()
        if self._waiting:
            self._writing, self._waiting = self._thread.submit(self._write, self._waiting), []

    def _write(self, tables: list[pa.Table]) -> None:
        table = pa.concat_tables(tables).unify_dictionaries()
        self._file.write_table(table, ceil(len(table) / ceil(len(table) / _MOST_ROWS)))
        if self._target.stat().st_size > (len(self._flushes) + 1) * _UNFLUSHED:
            self._flushes.append(self._disk.submit(self._flush))

    def _flush(self) -> None:
        """Windows may refuse, as the file is open. It is flushed again when it is stored."""
        with suppress(PermissionError):
            disk.flush_once(self._target)
