"""The tables of stored runs, each read and checked only once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import SCHEMAS


@dataclass(frozen=True, eq=False)
class TableCache:
    _tables: dict[tuple[str, str], pa.Table] = field(default_factory=dict, init=False, repr=False)

    def table(self, run: Run, name: str) -> pa.Table:
        """A run's table in today's columns. What an older run lacks is null, or has no rows."""
        if (run.id, name) not in self._tables:
            stored = [pq.ParquetFile(run.checked_table(name)).read()] if run.has(name) else []
            parts = [SCHEMAS[name].empty_table(), *stored]
            self._tables[run.id, name] = pa.concat_tables(parts, promote_options="default")
        return self._tables[run.id, name]

    def rows(
        self,
        run: Run,
        name: str,
        line: str,
        where: pc.Expression | None = None,
        columns: Sequence[str] | None = None,
    ) -> list[dict[str, Any]]:
        """A line's rows of a run's table."""
        of_line = pc.field("line") == line
        table = self.table(run, name).filter(of_line if where is None else of_line & where)
        rows: list[dict[str, Any]] = (table.select(columns) if columns else table).to_pylist()
        return rows
