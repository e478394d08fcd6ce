"""The tables of one fit, in one file of Arrow streams that lasts for one close."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from runoff.models.core.triangle import Measure
from runoff.warehouse import disk
from runoff.warehouse.store.schemas import FIT_TABLES, SCHEMAS, build

_KEYS = ("run_id", "as_of", "line", "model", "measure", "selected")
"""The columns that are the same in all rows of a fit. Its file leaves them out."""
CODED_TEXT = pa.dictionary(pa.int32(), pa.string())
"""Text as numbers into a list of its values, which is many times quicker to copy and to store."""
FIT_SCHEMAS = {
    name: pa.schema(
        field.with_type(CODED_TEXT) if (name, field.name) == ("draws", "origin") else field
        for field in SCHEMAS[name]
        if field.name not in _KEYS
    )
    for name in FIT_TABLES
}


@dataclass(frozen=True)
class FitFile:
    path: Path
    line: str
    model: str
    measure: Measure

    def write(self, tables: Mapping[str, pa.Table]) -> None:
        """The large draws come last, so that a reader of other tables stops before them."""
        content = pa.BufferOutputStream()
        for name in sorted(tables, key=lambda name: name == "draws"):
            schema = tables[name].schema.with_metadata({"table": name})
            with pa.ipc.new_stream(content, schema) as stream:
                stream.write_table(tables[name])
        disk.write_whole(self.path, content.getvalue().to_pybytes())

    def read(self, names: Sequence[str] = FIT_TABLES) -> dict[str, pa.Table]:
        tables: dict[str, pa.Table] = {}
        with pa.OSFile(str(self.path)) as file:
            while not tables.keys() >= set(names):
                table = pa.ipc.open_stream(file).read_all()
                tables[table.schema.metadata[b"table"].decode()] = table.replace_schema_metadata()
        return {name: tables[name] for name in names}

    def table(self, name: str) -> pa.Table:
        return self.read([name])[name]


def fit_table(name: str, columns: Mapping[str, Any]) -> pa.Table:
    """One of a fit's tables, from its arrays. A column that is not given is null."""
    return build(FIT_SCHEMAS[name], columns, len(next(iter(columns.values()), ())))


def stacked(tables: Mapping[FitFile, pa.Table]) -> pa.Table:
    """The rows of several fits, after their line, model and measure as `CODED_TEXT`."""
    rows = pa.concat_tables(tables.values())
    fit_of_row = np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()])
    for place, key in enumerate(("line", "model", "measure")):
        of_fits = pa.array([getattr(file, key) for file in tables]).dictionary_encode()
        rows = rows.add_column(place, key, of_fits.take(fit_of_row))
    return rows
