"""The cube of a line or a branch, as the sum of its segments. It is to be shown, never fitted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from runoff.models.core.arrays import Vector
from runoff.models.core.cube import Cube
from runoff.models.core.periods import Calendar
from runoff.warehouse.segments import Segments
from runoff.warehouse.staging.read_cube import read_cube

_VOLUMES = ("exposure", "premium", "unexpired")


def summed_cube(
    rows: Callable[[str, str], pa.Table], members: Segments, calendar: Calendar
) -> Cube:
    """`rows` gives a table's rows of one segment. Claims and premium count once.

    The states and the squares of whole claims cannot be had from their parts, and are left out.
    """
    cells = pa.concat_tables([rows("cube", name) for name in members])
    periods = {name: rows("periods", name) for name in members}
    longest = max(periods.values(), key=len)
    for volume in _VOLUMES:  # A book has none before its first accident.
        by_book = {segment.book: np.full(len(longest), -np.inf) for segment in members.values()}
        for name, table in periods.items():
            since_its_start = by_book[members[name].book][-len(table) :]
            np.maximum(since_its_start, table[volume].to_numpy(), out=since_its_start)
        total = np.nan_to_num([*by_book.values()], nan=np.nan, neginf=0.0).sum(axis=0)
        place = longest.column_names.index(volume)
        longest = longest.set_column(place, volume, pa.array(total, from_pandas=True))
    cube = read_cube({"cube": cells, "periods": longest}.__getitem__, "", calendar)
    unknown = np.full_like(cube.paid, np.nan)
    return replace(
        cube,
        claims=_claims(cube, cells, members),
        states=None,
        paid_squares=unknown,
        incurred_squares=None if cube.incurred is None else unknown,
    )


def _claims(cube: Cube, cells: pa.Table, members: Segments) -> Vector:
    """The number of whole claims in each of the cube's cohorts."""
    cohort = ["accident_period", "reporting_delay"]
    counts = cells.group_by(["line", *cohort]).aggregate([("claims", "sum")])
    of_sort: dict[tuple[object, str, int], int] = {}
    for name, origin, delay, claims in zip(*counts.to_pydict().values(), strict=True):
        key = (members[name].sort, origin, delay)
        of_sort[key] = max(of_sort.get(key, 0), claims)
    origins = cube.origins
    totals = dict.fromkeys(zip((origins[j] for j in cube.accident), cube.delay, strict=True), 0.0)
    for (_, origin, delay), claims in of_sort.items():
        if claims:
            totals[origin, delay] += claims
    return np.array([*totals.values()])
