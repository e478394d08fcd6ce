"""Triangles from a file or a frame: a row per cell, or a row per origin and a column per age."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from runoff.models.arrays import Matrix, Vector
from runoff.models.periods import month_of, parse_label
from runoff.models.triangle import Measure, Triangle
from runoff.warehouse.cells import Cell, require_plausible
from runoff.warehouse.engine import connect, parquet, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.layouts import TRIANGLE, Layout
from runoff.warehouse.parsing import Reading, parse
from runoff.warehouse.source import as_file, open_source

log = logging.getLogger(__name__)

MOST_CELLS = 600 * 600


def read_cells(data: object, wide_measure: Measure = "paid") -> dict[str, list[Cell]]:
    """The cells of each line. The wide form does not say what it holds: `wide_measure` does."""
    with TemporaryDirectory() as folder, connect() as db:
        path, typed = as_file(data, Path(folder)), Path(folder, "typed.parquet")
        header = open_source(db, path, Path(folder)).header
        wide = {f"age_{name.strip()}": name for name in header if name.strip().isdecimal()}
        layout = TRIANGLE
        if wide and "age" not in (name.strip().lower() for name in header):
            for name in (n for n in header if n.strip()[:1].isdecimal() and n not in wide.values()):
                raise InputError(
                    f'{path.name}: the column "{name}" is not an age. Give it in months.'
                )
            log.info(
                "%s has a column for each age. Its cells are taken as %s.", path.name, wide_measure
            )
            kinds = {
                n: k for n, k in TRIANGLE.kinds.items() if n not in ("age", "paid", "incurred")
            }
            layout = Layout(None, kinds | dict.fromkeys(wide, "number"), (("origin",),))
        else:
            wide = {}
        first_row = parse(db, path, layout, Reading(wide), typed).first_row
        rows = records(
            db, f"select *, file_row_number from {parquet(typed)} where line is not null"
        )
    lines: dict[str, list[Cell]] = defaultdict(list)
    for row in rows:
        place = f"{path.name}, row {row['file_row_number'] + first_row:,}"
        long = [row | {"age": float(name), wide_measure: row[key]} for key, name in wide.items()]
        lines[row["line"]] += [
            _cell(place, each)
            for each in long or [row]
            if not wide or each[wide_measure] is not None
        ]
    if not any(lines.values()):
        raise InputError(f"{path.name} has a header but no amounts.")
    return {line: cells for line, cells in lines.items() if cells}


def assemble(cells: Sequence[Cell], as_of: date | None = None) -> Triangle | None:
    """The triangle as it was known at `as_of`; None if nothing was. Absent cells are unknown."""
    cells = [c for c in cells if as_of is None or c.start + c.age <= month_after(as_of)]
    filled = [c for c in cells if "paid" in c.figures or "incurred" in c.figures]
    if not filled:
        return None
    require_plausible(cells, by_date=as_of is not None)
    names = dict(sorted({c.start: c.origin for c in cells}.items()))
    row = {start: index for index, start in enumerate(names)}
    given = np.unique([c.age for c in filled])
    step = int(np.gcd.reduce(np.diff(given))) or cells[0].months
    ages = np.arange(given[0], given[-1] + 1, step)
    if len(ages) * len(names) > MOST_CELLS:
        oldest = max(filled, key=lambda c: c.age)
        raise InputError(
            f"{oldest.place}: with age {oldest.age} the triangle is too large. Correct it."
        )

    def amounts(measure: str) -> Matrix | None:
        matrix = np.full((len(names), len(ages)), np.nan)
        seen: dict[tuple[int, int], Cell] = {}
        for cell in (c for c in filled if measure in c.figures):
            first = seen.setdefault((cell.start, cell.age), cell)
            if first.figures[measure] != cell.figures[measure]:
                raise InputError(
                    f"{first.place} and {cell.place} disagree on origin {cell.origin} at age "
                    f"{cell.age}. Keep one row for each, or tell them apart in a column line."
                )
            matrix[row[cell.start], (cell.age - ages[0]) // step] = cell.figures[measure]
        return matrix if seen else None

    def volume(name: str) -> Vector | None:
        latest = {
            c.start: c.figures[name]
            for c in sorted(cells, key=lambda c: c.age)
            if name in c.figures
        }
        return np.array([latest.get(start, np.nan) for start in names]) if latest else None

    return Triangle(
        origins=tuple(names.values()),
        starts=np.array(list(names)),
        origin_months=cells[0].months,
        ages=ages,
        step=step,
        valuation=max(c.start + c.age for c in filled),
        paid=amounts("paid"),
        incurred=amounts("incurred"),
        premium=volume("premium"),
        exposure=volume("exposure"),
    )


def month_after(day: date) -> int:
    """The first month that is not complete at the end of `day`."""
    return month_of(date.fromordinal(day.toordinal() + 1))


def _cell(place: str, row: dict[str, Any]) -> Cell:
    span = parse_label(row["origin"])
    if span is None:
        raise InputError(
            f'{place}, origin: "{row["origin"]}" is not a period. '
            "Write it as 2021, 2021Q3 or 2021-07."
        )
    age = row["age"]
    if age is None or not 1 <= age <= 1800 or age % 1:
        raise InputError(
            f"{place}, age: {'an empty cell' if age is None else f'{age:g}'} is not an age. Give "
            "whole months from the origin's start, so that its first year ends at 12."
        )
    names = ("paid", "incurred", "premium", "exposure")
    figures = {name: row[name] for name in names if row.get(name) is not None}
    return Cell(place, row["origin"], *span, int(age), figures)
