"""Triangles from a file or a frame: a row per cell, or a row per origin and a column per age."""

import logging
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from runoff.models.arrays import Integers, Matrix, Vector
from runoff.models.periods import month_of, parse_label
from runoff.models.triangle import Measure, Triangle
from runoff.warehouse.cells import FIGURES, Cells, cumulated, require_cumulative, require_plausible
from runoff.warehouse.currencies import require_one
from runoff.warehouse.engine import Connection, connect, parquet
from runoff.warehouse.errors import InputError
from runoff.warehouse.faults import together
from runoff.warehouse.frames import as_file, is_chainladder
from runoff.warehouse.headers import find
from runoff.warehouse.layouts import TRIANGLE
from runoff.warehouse.names import measure_in, require_one_spelling
from runoff.warehouse.parsing import describe, parse
from runoff.warehouse.reading import Reading
from runoff.warehouse.source import tables

log = logging.getLogger(__name__)

MOST_CELLS = 600 * 600


def read_cells(
    data: object,
    wide_measure: Measure = "paid",
    incremental: bool | None = None,
    reading: Reading | None = None,
) -> dict[str, Cells]:
    """The cells of each line. A wide table holds `wide_measure`, unless its name says otherwise."""
    reading, lines, errors = reading or Reading(), dict[str, Cells](), []
    signs: dict[str, str] = {}
    if is_chainladder(data) and getattr(data, "is_cumulative", None) is not None:
        incremental = False
    with TemporaryDirectory() as folder, connect() as db:
        own = tables(as_file(data, Path(folder)), encoding=reading.encoding)
        for index, found in enumerate(find(own, [(TRIANGLE, reading)])):
            typed, name = Path(folder, f"{index}.parquet"), found.table.name
            try:
                signs = dict.fromkeys(parse(db, found, typed).currencies, name) | signs
                for line, cells in cells_in(db, typed, name, wide_measure, incremental).items():
                    lines[line] = lines[line].joined(cells) if line in lines else cells
            except InputError as error:
                errors.append(error)
    if errors:
        raise InputError(together(errors))
    require_one(signs)
    require_one_spelling({line: cells.file for line, cells in lines.items()})
    return lines


def cells_in(
    db: Connection,
    typed: Path,
    file: str,
    wide_measure: Measure,
    incremental: bool | None,
    year_end: int = 12,
) -> dict[str, Cells]:
    """The cells of each line in a triangle that `parse` has written."""
    rows = db.sql(
        f"select *, file_row_number + {describe(db, typed).first_row} as row from {parquet(typed)} "
        "where line is not null"
    ).to_arrow_table()
    if ages := {name: int(name[4:]) for name in rows.column_names if name.startswith("age_")}:
        wide_measure = measure_in(file) or wide_measure
        log.info("%s has a column for each age. Its cells are taken as %s.", file, wide_measure)
        rows = _lengthened(rows, ages, wide_measure)
    if not (lines := _by_line(file, rows, incremental, year_end)):
        raise InputError(f"{file} has a header but no amounts.")
    return lines


def assemble(cells: Cells, as_of: date | None = None) -> Triangle | None:
    """The triangle as it was known at `as_of`; None if nothing was. Absent cells are unknown."""
    if as_of is not None:
        cells = cells.take(cells.end <= month_after(as_of))
    if not (filled := cells.filled).any():
        return None
    require_plausible(cells, by_date=as_of is not None)
    starts, first, row = np.unique(cells.start, return_index=True, return_inverse=True)
    given = np.flatnonzero(np.bincount(cells.age[filled]))
    step = int(np.gcd.reduce(given - given[0]) or cells.months[0])
    ages, column = np.arange(given[0], given[-1] + 1, step), (cells.age - given[0]) // step
    if len(ages) * len(starts) > MOST_CELLS:
        raise InputError(
            f"{cells.place(np.argmax(cells.age * filled))}: with age {given[-1]} the triangle is "
            "too large. Correct it."
        )

    def amounts(measure: str) -> Matrix | None:
        values = cells.figures[measure]
        own = np.flatnonzero(~np.isnan(values))
        matrix = np.full((len(starts), len(ages)), np.nan)
        matrix[row[own], column[own]] = values[own]
        for one in own[matrix[row[own], column[own]] != values[own]]:
            other = own[(row[own] == row[one]) & (column[own] == column[one])][-1]
            raise InputError(
                f"{cells.place(one)} and {cells.place(other)} disagree on origin "
                f"{cells.origin[one]} at age {cells.age[one]}. Keep one row for each, or tell them "
                "apart in a column line."
            )
        if cells.incremental:
            matrix = cumulated(matrix, cells, starts, ages)
        return matrix if own.size else None

    def volume(name: str) -> Vector | None:
        own = np.flatnonzero(~np.isnan(cells.figures[name]))
        own, latest = own[cells.age[own].argsort(kind="stable")], np.full(len(starts), np.nan)
        latest[row[own]] = cells.figures[name][own]
        return latest if own.size else None

    return Triangle(
        origins=tuple(cells.origin[first].tolist()),
        starts=starts,
        origin_months=int(cells.months[0]),
        ages=ages,
        step=step,
        valuation=int(cells.end[filled].max()),
        paid=amounts("paid"),
        incurred=amounts("incurred"),
        premium=volume("premium"),
        exposure=volume("exposure"),
    )


def month_after(day: date) -> int:
    """The first month that is not complete at the end of `day`."""
    return month_of(date.fromordinal(day.toordinal() + 1))


def _lengthened(wide: pa.Table, ages: Mapping[str, int], measure: Measure) -> pa.Table:
    """A row for each filled cell of the columns `ages`."""
    common, parts = wide.drop_columns(list(ages)), []
    for name, age in ages.items():
        own = common.append_column(measure, wide[name])
        parts.append(
            own.append_column("age", pa.repeat(age, len(own))).filter(wide[name].is_valid())
        )
    return pa.concat_tables(parts).sort_by("row")


def _by_line(
    file: str, rows: pa.Table, incremental: bool | None, year_end: int
) -> dict[str, Cells]:
    def distinct(name: str) -> tuple[list[str], Integers]:
        coded = rows[name].combine_chunks().dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy()

    def numbers(name: str) -> Vector:
        return rows[name].to_numpy() if name in rows.column_names else np.full(len(rows), np.nan)

    row, age = rows["row"].to_numpy(), numbers("age")
    labels, origin = distinct("origin")
    spans = [parse_label(label, year_end) for label in labels]
    for index in (index for index, span in enumerate(spans) if span is None):
        raise InputError(
            f'{file}, row {row[np.argmax(origin == index)]:,}, origin: "{labels[index]}" is not a '
            "period. Write it as 2021, 2021Q3 or 2021-07."
        )
    for index in np.flatnonzero(~((age >= 1) & (age <= 1800) & (age % 1 == 0))).tolist():
        text = "an empty cell" if np.isnan(age[index]) else f"{age[index]:g}"
        raise InputError(
            f"{file}, row {row[index]:,}, age: {text} is not an age. Give whole months from the "
            "origin's start, so that its first year ends at 12."
        )
    start, months = np.array(spans, int).reshape(-1, 2)[origin].T
    figures = {name: numbers(name) for name in FIGURES}
    cells = Cells(
        file,
        row,
        np.array(labels, object)[origin],
        start,
        months,
        age.astype(int),
        figures,
        bool(incremental),
    )
    names, line = distinct("line")
    if incremental is None:
        require_cumulative(cells, line)
    groups = np.split(line.argsort(kind="stable"), np.bincount(line).cumsum()[:-1])
    return {name: cells.take(group) for name, group in zip(names, groups, strict=False)}
