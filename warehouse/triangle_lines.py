"""The lines of a project that have only a triangle."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np

from runoff.models.periods import day_before
from runoff.warehouse.cells import FIGURES, Cells
from runoff.warehouse.engine import Connection, insert
from runoff.warehouse.errors import InputError
from runoff.warehouse.intake import Load
from runoff.warehouse.settings import Settings
from runoff.warehouse.triangles import assemble, cells_in, month_after


def read(db: Connection, loads: Iterable[Load], settings: Settings) -> dict[str, list[Cells]]:
    """Each line's cells, file by file."""
    lines: dict[str, list[Cells]] = {}
    how = (settings.triangles.measure, settings.triangles.incremental, settings.calendar.year_end)
    for load in (load for load in loads if load.kind == "triangle"):
        for line, cells in cells_in(db, load.path, load.file, *how).items():
            lines.setdefault(line, []).append(cells)
    return lines


def dates(lines: Mapping[str, list[Cells]]) -> set[tuple[str, date]]:
    return {
        (line, day_before(end))
        for line, files in lines.items()
        for cells in files
        for end in set(cells.end[cells.filled].tolist())
    }


def register(db: Connection, lines: Mapping[str, list[Cells]], as_of: date) -> None:
    """Create the table `triangles` of the cells known at `as_of`. Files may repeat a cell."""
    merged: dict[tuple[Any, ...], dict[str, tuple[float, str]]] = {}
    for line, files in lines.items():
        lengths = {int(cells.months[0]): cells.file for cells in files}
        if len(lengths) > 1:
            raise InputError(
                f"{' and '.join(lengths.values())} give {line} origins of different lengths. Keep "
                "one."
            )
        labels: dict[int, str] = {}
        for cells in files:
            if (own := assemble(cells.take(cells.end <= month_after(as_of)))) is None:
                continue
            for measure in own.measures:
                amounts = own.amounts(measure)
                for row, column in np.argwhere(~np.isnan(amounts)).tolist():
                    start, age = int(own.starts[row]), int(own.ages[column])
                    origin = labels.setdefault(start, own.origins[row])
                    key = (
                        line,
                        origin,
                        day_before(start + own.origin_months),
                        own.origin_months,
                        age,
                        day_before(start + age),
                    )
                    cell = merged.setdefault(key, {})
                    first, file = cell.setdefault(
                        measure, (float(amounts[row, column]), cells.file)
                    )
                    if first != amounts[row, column]:
                        raise InputError(
                            f"{file} and {cells.file} disagree on the {measure} of {line}, origin "
                            f"{origin}, at age {age}. A corrected file replaces the old one."
                        )
                    for name, volume in (("premium", own.premium), ("exposure", own.exposure)):
                        if volume is not None and not np.isnan(volume[row]):
                            cell[name] = (float(volume[row]), cells.file)
    db.execute("""create table triangles (
        line text, origin text, origin_end date, origin_months int, age int, period_end date,
        paid double, incurred double, premium double, exposure double)""")
    insert(
        db,
        "triangles",
        [(*key, *(cell.get(name, [None])[0] for name in FIGURES)) for key, cell in merged.items()],
    )
