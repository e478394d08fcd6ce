"""The tables of stored runs, each read and checked only once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.warehouse.store.line_rows import by_line
from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import SCHEMAS


class _Cut(NamedTuple):
    """The rows of a table that meet a condition, by line."""

    where: pc.Expression
    by_line: dict[str, pa.Table]
    empty: pa.Table


_ALL = pc.scalar(True)


@dataclass(frozen=True, eq=False)
class TableCache:
    _tables: dict[tuple[str, str], pa.Table] = field(default_factory=dict, init=False, repr=False)
    _cuts: dict[tuple[str, str], list[_Cut]] = field(default_factory=dict, init=False, repr=False)

    def table(self, run: Run, name: str) -> pa.Table:
        """A run's table in today's columns. What an older run lacks is null, or has no rows."""
        if (run.id, name) not in self._tables:
            stored = [pq.ParquetFile(run.checked_table(name)).read()] if run.has(name) else []
            parts = [SCHEMAS[name].empty_table(), *stored]
            self._tables[run.id, name] = pa.concat_tables(parts, promote_options="default")
        return self._tables[run.id, name]

    def of_line(
        self, run: Run, name: str, line: str, where: pc.Expression | None = None
    ) -> pa.Table:
        """A line's part of a run's table, which is filtered and cut up once for all its lines."""
        where = _ALL if where is None else where
        cuts = self._cuts.setdefault((run.id, name), [])
        cut = next((cut for cut in cuts if cut.where.equals(where)), None)
        if cut is None:
            table = self.table(run, name)
            if where is not _ALL and len(table):
                table = table.filter(where)
            cuts.append(cut := _Cut(where, by_line(table), table[:0]))
        return cut.by_line.get(line, cut.empty)

    def rows(
        self,
        run: Run,
        name: str,
        line: str,
        where: pc.Expression | None = None,
        columns: Sequence[str] | None = None,
    ) -> list[dict[str, Any]]:
        """A line's rows of a run's table."""
        table = self.of_line(run, name, line, where)
        rows: list[dict[str, Any]] = (table.select(columns) if columns else table).to_pylist()
        return rows
