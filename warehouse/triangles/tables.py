"""One parsed table of a triangle as cells, with the measures and the ages that it holds."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.triangle import Measure
from runoff.warehouse.config.file_settings import SheetSettings, TriangleSettings
from runoff.warehouse.db import Connection, parquet
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import AMOUNTS, CLAIM_COUNTS, Amount, Count
from runoff.warehouse.formats.options import CURRENCY_COLUMN
from runoff.warehouse.readers.count_names import counts_among, is_plain
from runoff.warehouse.readers.file_names import measure_in, role_in
from runoff.warehouse.readers.roles import sheet_key
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.triangles.axes import (
    Axes,
    at_titled_date,
    with_ages,
    with_ends,
    with_origins,
    with_valuation_dates,
)
from runoff.warehouse.triangles.cells import VOLUMES, Cells

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TriangleContext:
    """The settings for reading triangles, and whether a project or `fit` is reading them."""

    settings: TriangleSettings
    default_measure: Measure | Count
    year_end: int = 12
    in_project: bool = True
    tests_meaning: bool = True

    @property
    def needs_counts(self) -> bool:
        """Whether it is the counts of claims that are to be fitted."""
        return self.default_measure in CLAIM_COUNTS

    def tests(self, point: str) -> bool:
        """Whether to test `point`, which the user may have listed in `confirmed`."""
        return self.tests_meaning and point not in self.settings.confirmed


@dataclass(frozen=True, eq=False)
class TriangleTable:
    name: str
    label: str
    """What the settings call it."""
    cells: Cells
    """Its amounts stand under their measures, whether they are cumulative or incremental."""
    has_one_measure: bool
    """Whether the table as a whole holds one measure, which no column names."""
    headings: Mapping[str, str | list[str]]
    """The user's heading for each standard column."""
    is_by_default: bool
    """Whether nothing but the default says what it holds."""
    vague_counts: frozenset[Count] = frozenset()
    """The counts whose names may as well mean amounts, and that no setting confirms."""

    @property
    def measures(self) -> list[Amount]:
        return [measure for measure in AMOUNTS if measure in self.cells.figures]

    @property
    def counts(self) -> list[Count]:
        return [count for count in CLAIM_COUNTS if count in self.cells.figures]

    def without_counts(self) -> "TriangleTable":
        """The table of its amounts, without the rows that hold only counts."""
        if not self.counts:
            return self
        figures = self.cells.figures
        cells = replace(
            self.cells, figures={n: figures[n] for n in figures if n not in self.counts}
        )
        return replace(self, cells=cells.take(cells.filled | ~self.cells.filled))


def read_table(db: Connection, typed: Path, name: str, context: TriangleContext) -> TriangleTable:
    """The cells of the Parquet file `typed`, which `to_parquet.parse` has written."""
    parsed = describe(typed)
    rows = db.sql(
        f"select *, file_row_number + {parsed.first_row} as row from {parquet(typed)} "
        "where line is not null"
    ).to_arrow_table()
    by_age = [column for column in rows.column_names if column.startswith(("age_", "at_"))]
    rows = _lengthened(rows, by_age) if by_age else rows
    named_measure = cast(
        Amount | Count | None, measure_in(name) if parsed.measure is None else parsed.measure
    )
    sheet = context.settings.sheets.get(parsed.label, SheetSettings())
    names = {
        count: str(parsed.headings[count]) for count in CLAIM_COUNTS if count in parsed.columns
    }
    has_one_measure = bool(by_age) or "amount" in parsed.columns
    columns: dict[Amount | Count, str] = {
        measure: measure for measure in (*AMOUNTS, *CLAIM_COUNTS) if measure in parsed.columns
    }
    if "measure" in parsed.columns:
        has_one_measure, (rows, words) = False, _by_measure(rows, name)
        columns |= {measure: measure for measure in words if rows[measure].null_count < len(rows)}
        names |= {count: words[count] for count in CLAIM_COUNTS if count in words}
    elif has_one_measure:
        measure = named_measure or context.default_measure
        columns[measure] = "amount"
        if measure in CLAIM_COUNTS and named_measure and not sheet.measure:
            names[measure] = parsed.label
    if not len(rows):
        raise InputError(f"{name} has a header but no amounts.")
    unknown = np.zeros(len(rows), int)
    cells = Cells(
        file=np.full(len(rows), name, object),
        row=rows["row"].to_numpy(),
        line=_texts(rows["line"]),
        currency=(
            rows[CURRENCY_COLUMN].to_numpy()
            if CURRENCY_COLUMN in rows.column_names
            else np.full(len(rows), None)
        ),
        origin=_texts(rows["origin"]),
        origin_name=_origin_names(rows["line"], parsed.origin_names),
        start=unknown,
        months=unknown,
        age=unknown,
        figures={
            **{measure: rows[column].to_numpy() for measure, column in columns.items()},
            **{volume: rows[volume].to_numpy() for volume in VOLUMES if volume in parsed.columns},
        },
    )
    axes = Axes(
        context.year_end,
        context.settings.first_origin,
        sheet.age_unit or context.settings.age_unit,
        sheet_key(parsed.label, "age_unit") if sheet.age_unit else "triangles.age_unit",
        needs_dates=context.in_project,
        tests_unit=context.tests("age_unit"),
    )
    cells = _with_axes(cells, rows, "valuation_date" in parsed.columns and not by_age, axes)
    if parsed.titled_date:
        day = date.fromisoformat(parsed.titled_date)
        cells = at_titled_date(cells, day, context.settings.dated_by)
    is_by_default = has_one_measure and not named_measure
    vague = frozenset(
        count
        for count in names
        if not is_plain(names[count]) and count not in context.settings.columns
    )
    return TriangleTable(
        name, parsed.label, cells, has_one_measure, parsed.headings, is_by_default, vague
    )


def _with_axes(cells: Cells, rows: pa.Table, is_dated: bool, axes: Axes) -> Cells:
    if is_dated:
        cells = with_origins(cells, None, axes)
        return with_valuation_dates(cells, rows["valuation_date"].to_pylist())
    if "at" in rows.column_names:
        cells = with_origins(cells, None, axes)
        return with_ends(cells, rows["at"].to_numpy())
    ages = rows["age"].to_numpy().astype(float)
    return with_ages(with_origins(cells, ages, axes), ages, axes)


def _by_measure(rows: pa.Table, name: str) -> tuple[pa.Table, dict[Amount | Count, str]]:
    """Move each `amount` to the column of its row's measure, and give the word for each measure.

    Rows of ratios and the like are dropped.
    """
    words = _texts(rows["measure"])
    kinds = list(dict.fromkeys(words.tolist()))
    roles = {
        word: count or role_in(word, among_others=True)
        for word, count in zip(kinds, counts_among(kinds), strict=True)
    }
    for word, role in roles.items():
        if role is None:
            raise InputError(
                f'{name}, row {rows["row"][int(np.argmax(words == word))].as_py():,}: "{word}" is '
                "no measure. Write paid, incurred or case estimate, or remove those rows."
            )
        if role == "none":
            log.warning('Warning: the rows of "%s" in %s are not read.', word, name)
    role_of_row = np.array([roles[word] for word in words.tolist()])
    measures = {role: word for word, role in roles.items() if role and role != "none"}
    rows = rows.drop_columns([measure for measure in measures if measure in rows.column_names])
    for measure in measures:
        rows = rows.append_column(measure, pc.if_else(role_of_row == measure, rows["amount"], None))
    return rows.filter(role_of_row != "none"), measures


def _origin_names(lines: pa.ChunkedArray, by_line: Mapping[str, str]) -> np.ndarray:
    if not by_line:
        return np.full(len(lines), "", object)
    return np.array([by_line.get(line, by_line.get("", "")) for line in _texts(lines)], object)


def _texts(column: pa.ChunkedArray) -> np.ndarray:
    coded = column.combine_chunks().dictionary_encode()
    return np.asarray(np.array(coded.dictionary.to_pylist(), object)[coded.indices.to_numpy()])


def _lengthened(wide: pa.Table, by_age: list[str]) -> pa.Table:
    """A row for each filled cell, with its `age`, or the month `at` which it stands."""
    common, parts = wide.drop_columns(by_age), []
    for name in by_age:
        axis, _, number = name.partition("_")
        part = common.append_column("amount", wide[name])
        part = part.append_column(axis, pa.repeat(int(number), len(part)))
        parts.append(part.filter(wide[name].is_valid()))
    return pa.concat_tables(parts).sort_by("row")
