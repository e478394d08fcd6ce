"""What a comparison reads of the close whose tables are in a folder. It need not be stored yet."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.warehouse.results.comparison.exchange import Exchange
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.rows import Row, grouped
from runoff.warehouse.store.schemas import SCHEMAS


def booked_figures(folder: Path) -> list[Row]:
    """The figures booked before runoff."""
    rows: list[Row] = _table_or_empty(folder, "booked_figures").to_pylist()
    return rows


def exchange_of(folder: Path) -> Exchange:
    """From the rates of earlier dates to those of this close."""
    return Exchange.of_tables(lambda name: _table_or_empty(folder, name), TableCache())


def origins_by_line(folder: Path) -> dict[str, list[Row]]:
    """The `origin` and `origin_end` of each selected result."""
    table = pq.ParquetFile(folder / "reserves.parquet").read().filter(pc.field("selected"))
    rows = table.select(["line", "origin", "origin_end"]).to_pylist()
    return grouped(rows, lambda row: row["line"])


def _table_or_empty(folder: Path, name: str) -> pa.Table:
    path = folder / f"{name}.parquet"
    return pq.ParquetFile(path).read() if path.exists() else SCHEMAS[name].empty_table()
