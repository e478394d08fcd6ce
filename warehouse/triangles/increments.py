"""Increments that a triangle omits. Only the user knows whether they are zero or unknown."""

from dataclasses import replace

import numpy as np

from runoff.warehouse.questions import Question
from runoff.warehouse.triangles.cells import CHANGES, Cells
from runoff.warehouse.triangles.tables import TriangleContext


def with_absent_zeros(lines: dict[str, Cells], context: TriangleContext) -> dict[str, Cells]:
    """Fill absent increments up to the latest diagonal with 0, if the setting `absent` says so.

    If it is not set and increments are absent, the user is asked.
    """
    absent = context.settings.absent
    if absent == "unknown" or (absent is None and not context.tests_meaning):
        return lines
    latest: dict[str, int] = {}
    for cells in lines.values():
        for file in set(cells.file[cells.filled]):
            in_file = cells.end[cells.filled & (cells.file == file)]
            latest[file] = max(latest.get(file, 0), int(in_file.max()))
    completed = {}
    for line, cells in lines.items():
        parts = [cells]
        for figure in CHANGES.values():
            if len(stated := np.flatnonzero(~np.isnan(cells.figure(figure)))):
                valuation = max(latest[file] for file in set(cells.file[stated]))
                parts.append(_zeros(cells, figure, valuation, to_diagonal=absent == "zero"))
        gaps = [part for part in parts[1:] if len(part.row)]
        if gaps and absent is None:
            raise Question(
                f"{gaps[0].place(0)}: origin {gaps[0].origin[0]} has no increment at age "
                f"{gaps[0].age[0]}, and {sum(len(gap.row) for gap in gaps)} cells of the triangle "
                "are absent in all. Did nothing move there, or is it unknown?",
                [{"triangles.absent": "zero"}, {"triangles.absent": "unknown"}],
            )
        completed[line] = Cells.joined([cells, *gaps])
    return completed


def _zeros(cells: Cells, figure: str, valuation: int, to_diagonal: bool) -> Cells:
    """A zero for each absent cell of `figure` up to `valuation`.

    With `to_diagonal`, a triangle's oldest origins are filled beyond the last age given, up to the
    latest diagonal. A rectangle is filled only up to its last age.
    """
    stated = cells.take(~np.isnan(cells.figures[figure]))
    starts, first = np.unique(cells.start, return_index=True)
    length = int(cells.months[0])
    ages = np.unique(stated.age)
    # The latest diagonal may be an interim one, off the steps of the others.
    regular = (
        np.unique(stated.age[stated.end < valuation]) if (stated.end < valuation).any() else ages
    )
    step = int(np.gcd(np.gcd.reduce(regular - regular[0]), length))
    is_triangle = stated.age[stated.start == stated.start.max()].max() < ages[-1]
    oldest = valuation - starts[0] if to_diagonal and is_triangle else ages[-1]
    grid = np.arange((regular[0] - 1) % step + 1, oldest + 1, step)
    origin, age = np.nonzero(starts[:, None] + grid <= valuation)
    origin, age = (
        np.append(origin, np.arange(len(starts))),
        np.append(grid[age], valuation - starts),
    )
    keys = np.unique((origin * 2**12 + age)[(age <= oldest) & (age > 0)])
    keys = np.setdiff1d(keys, np.searchsorted(starts, stated.start) * 2**12 + stated.age)
    origin, age = np.divmod(keys, 2**12)
    return replace(cells.take(first[origin]), age=age, figures={figure: np.zeros(len(keys))})
