"""Any input file as a table of text, which is then parsed on purpose."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import duckdb

from runoff.warehouse import textfile
from runoff.warehouse.engine import Connection, exact_path, identifier, literal, parquet
from runoff.warehouse.errors import InputError
from runoff.warehouse.layouts import Layout

_OTHER_FORMATS = {b"PK\x03\x04": "a workbook or zip archive", b"\xd0\xcf\x11\xe0": "a workbook"}


@dataclass(frozen=True)
class Source:
    name: str
    header: tuple[str, ...]
    table: str
    """A table expression with the rows in the file's order."""
    cells: tuple[str, ...]
    """For each column of the header, the SQL of its cells as text."""
    first_row: int
    """The number that the user knows the first row of data by."""


def as_file(data: object, scratch: Path) -> Path:
    """The path that `data` is, or a file that holds the pandas or Arrow frame that it is."""
    if isinstance(data, str | os.PathLike):
        if not Path(data).is_file():
            raise InputError(f"There is no file {data}.")
        return Path(data)
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        if isinstance(data, pd.DataFrame):
            frame = data.reset_index(drop=not any(data.index.names)).rename(columns=str)
            # Periods, and columns of mixed kinds, are read as the text that they show.
            mixed = [
                n
                for n, kind in frame.dtypes.items()
                if isinstance(kind, pd.PeriodDtype) or kind == "O"
            ]
            data = frame.astype(dict.fromkeys(mixed, "str"))
        pq.write_table(pa.table(data), path := scratch / "the frame")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"This {type(data).__name__} is neither a path nor a table: {error}"
        ) from None
    return path


def csv_header(path: Path) -> tuple[str, ...] | None:
    """The names of a CSV file's columns; None for a Parquet file. Other formats are refused."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in _OTHER_FORMATS:
        raise InputError(f"{path.name} is {_OTHER_FORMATS[magic]}. Save the table as CSV.")
    if magic == b"PAR1":
        return None
    header = textfile.header(path)
    if len(header) == 1 and re.search(r"[;\t|]", header[0]):
        raise InputError(f"{path.name} is not separated by commas. Save it with commas.")
    return tuple(header)


def open_source(db: Connection, path: Path, scratch: Path, rewrite: bool = False) -> Source:
    """Open a CSV, gzipped CSV or Parquet file. `rewrite` sends CSV through the lenient reader."""
    header, plain, first_row = csv_header(path), path, 2
    if header is None:
        return _parquet(db, path)
    if rewrite or not textfile.is_plain(path):
        plain = scratch / "plain.csv"
        first_row = textfile.write_plain(path, plain)
    cells = tuple(f"c{index}" for index in range(len(header)))
    table = (
        f"read_csv({exact_path(plain)}, auto_detect = false, header = true, delim = ',', "
        f"""quote = '"', escape = '"', hive_partitioning = false, """
        f"compression = {literal('gzip' if textfile.is_gzip(plain) else 'none')}, "
        f"columns = {dict.fromkeys(cells, 'varchar')})"
    )
    return Source(path.name, header, table, cells, first_row)


def _parquet(db: Connection, path: Path) -> Source:
    try:
        columns = db.execute(f"describe from {parquet(path)}").fetchall()
    except duckdb.Error:
        raise InputError(f"{path.name} is a damaged Parquet file. Copy it again.") from None
    cells = []
    for name, kind, *_ in columns:
        text = f"{identifier(name)}::varchar"
        if kind in ("DOUBLE", "FLOAT"):  # Claim 7.0 is claim 7.
            text = rf"regexp_replace({text}, '\.0$', '')"
        elif kind == "TIMESTAMP WITH TIME ZONE":  # Its day depends on a zone that DuckDB drops.
            text = f"{identifier(name)}::timestamp::varchar || ' in an unknown time zone'"
        cells.append(text)
    return Source(path.name, tuple(row[0] for row in columns), parquet(path), tuple(cells), 1)


def locate(
    file: str, header: tuple[str, ...], layout: Layout, mapping: Mapping[str, str]
) -> dict[str, int]:
    """The position in the header of each standard column that the file has."""
    keys = [_key(name) for name in header]
    taken = {_key(name) for name in mapping.values()}
    found, faults = {}, []
    for column in layout.kinds:
        key = _key(mapping.get(column, column))
        if key not in keys or (key in taken and column not in mapping):
            continue
        found[column] = keys.index(key)
        if keys.count(key) > 1:
            faults.append(f'{file} has two columns "{key}". Remove or rename one.')
    groups = dict.fromkeys([*layout.required, *((column,) for column in mapping)])
    missing = [group for group in groups if not any(column in found for column in group)]
    if missing:
        unused = [name for index, name in enumerate(header) if index not in found.values()]
        faults.append(_lacks(file, header, layout, mapping, missing, unused))
    if faults:
        raise InputError("\n".join(faults))
    return found


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def _lacks(
    file: str,
    header: tuple[str, ...],
    layout: Layout,
    mapping: Mapping[str, str],
    missing: list[tuple[str, ...]],
    unused: list[str],
) -> str:
    def named(column: str) -> str:
        return f'"{mapping[column]}" (for {column})' if column in mapping else f'"{column}"'

    wanted = ", ".join(" or ".join(map(named, group)) for group in missing)
    names = ", ".join(name[:40] for name in header[:40])
    text = f"{file} has no column {wanted}. Its header has: {names}."
    if layout.section is None:
        return f"{text} Add or rename the column."
    column = missing[0][0]
    nearest = get_close_matches(mapping.get(column, column), unused, n=1, cutoff=0.7)
    example = f'columns = {{ {column} = "{nearest[0] if nearest else "your name"}" }}'
    return f"{text} Add the column, or map yours under [{layout.section}], as in {example}."
