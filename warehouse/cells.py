"""The cells of a triangle file, and the common ways in which they mean something else."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.arrays import Integers, Mask, Matrix, Vector
from runoff.warehouse.errors import InputError

FIGURES = ("paid", "incurred", "premium", "exposure")


@dataclass(frozen=True, eq=False)
class Cells:
    """An array entry for each cell. A figure is NaN where the cell lacks it."""

    file: str
    row: Integers
    origin: np.ndarray
    start: Integers
    months: Integers
    age: Integers
    figures: Mapping[str, Vector]
    incremental: bool
    files: np.ndarray | None = None
    """Each cell's file or sheet, where they differ."""

    def take(self, which: Mask | Integers) -> Self:
        return type(self)(
            self.file,
            self.row[which],
            self.origin[which],
            self.start[which],
            self.months[which],
            self.age[which],
            {name: values[which] for name, values in self.figures.items()},
            self.incremental,
            None if self.files is None else self.files[which],
        )

    def joined(self, other: Self) -> Self:
        """With the cells of the same line from another file or sheet."""
        both = (self, other)
        files = [np.full(len(c.row), c.file, object) if c.files is None else c.files for c in both]
        return type(self)(
            self.file,
            np.concatenate([self.row, other.row]),
            np.concatenate([self.origin, other.origin]),
            np.concatenate([self.start, other.start]),
            np.concatenate([self.months, other.months]),
            np.concatenate([self.age, other.age]),
            {name: np.concatenate([c.figures[name] for c in both]) for name in self.figures},
            self.incremental,
            np.concatenate(files),
        )

    def place(self, index: int | np.integer) -> str:
        file = self.file if self.files is None else self.files[index]
        return f"{file}, row {self.row[index]:,}"

    @property
    def end(self) -> Integers:
        return self.start + self.age

    @property
    def filled(self) -> Mask:
        return ~(np.isnan(self.figures["paid"]) & np.isnan(self.figures["incurred"]))


def require_plausible(cells: Cells, by_date: bool) -> None:
    """Refuse one line's cells if reading them as they stand would give a wrong triangle."""
    _require_one_grain(cells)
    _require_regular_ages(cells)
    _require_empty_future(cells)
    if by_date and cells.origin[0].upper().startswith("FY"):
        raise InputError(
            f"{cells.place(0)}, origin: {cells.origin[0]} does not say when its year ends, so it "
            "cannot be cut at a date. Drop the FY, and give the date as if years ended in December."
        )


def cumulated(increments: Matrix, cells: Cells, starts: Integers, ages: Integers) -> Matrix:
    positions = increments.cumsum(axis=1)
    for row in np.flatnonzero((np.isnan(positions) & ~np.isnan(increments)).any(axis=1)):
        index = np.argmax(cells.start == starts[row])
        raise InputError(
            f"{cells.place(index)}: origin {cells.origin[index]} has no increment at age "
            f"{ages[np.isnan(increments[row]).argmax()]}, so its later positions are unknown. "
            "Write 0 where nothing moved, or give cumulative amounts."
        )
    return positions


def require_cumulative(cells: Cells, line: Integers) -> None:
    """Refuse a file in which a third of all moves are falls, of over a fifth."""
    order = np.lexsort((cells.age, cells.start, line))
    follows = (np.diff(cells.start[order]) == 0) & (np.diff(line[order]) == 0)
    for values in (cells.figures[measure][order] for measure in ("paid", "incurred")):
        before, after = values[:-1][follows], values[1:][follows]
        falls = ((before > 0) & (after < 0.8 * before)).sum()
        if falls >= max((abs(after - before) > 0).sum() / 3, 3):
            raise InputError(
                f"{cells.file}: the amounts fall so often that they seem to be increments. Say "
                "whether they are, with --incremental or --no-incremental (in Python and "
                "runoff.toml, with incremental)."
            )


def _require_one_grain(cells: Cells) -> None:
    """Refuse origins of several lengths, and ages that count periods instead of months."""
    months = int(cells.months[0])
    for index in np.flatnonzero(cells.months != months):
        raise InputError(
            f"{cells.place(index)}, origin: {cells.origin[index]} is not as long as "
            f"{cells.origin[0]}. Give all the origins of a line one length."
        )
    if cells.age.max() >= months and cells.age.min() > 1:
        return
    last_age = dict(sorted(zip(cells.start.tolist(), cells.age.tolist(), strict=True)))

    def diagonals(unit: int) -> int:
        return len({start + unit * age for start, age in last_age.items()})

    too_young = len(last_age) > 1 and cells.age.max() < months
    if too_young or (cells.age.min() == 1 and diagonals(months) < diagonals(1)):
        raise InputError(
            f"{cells.place(0)}, age: the ages seem to count periods. Give them in months from the "
            f"origin's start: {months}, {2 * months}, {3 * months} and so on."
        )


def _require_regular_ages(cells: Cells) -> None:
    """Refuse an age that only one origin has, between the steps of the others."""
    shared = np.flatnonzero(np.bincount(cells.age) > 1)
    if len(shared) < 3:
        return
    step = np.gcd.reduce(shared - shared[0])
    for index in np.flatnonzero((cells.age - shared[0]) % step):
        raise InputError(
            f"{cells.place(index)}, age: {cells.age[index]} lies between the other ages, which are "
            f"{step} months apart. Correct it, or give all origins the same ages."
        )


def _require_empty_future(cells: Cells) -> None:
    """Refuse a square that is a full triangle with zeros beyond its diagonal."""
    end, nonzero = (
        cells.end,
        (abs(cells.figures["paid"]) > 0) | (abs(cells.figures["incurred"]) > 0),
    )
    valuation = end[nonzero].max(initial=0)
    zeros = (end > valuation) & cells.filled
    if not zeros.any():
        return
    zeros &= np.isin(cells.start, cells.start[nonzero & (end == valuation)])
    if len(set(cells.start[zeros])) > 1 and cells.age[nonzero].max() >= cells.age[zeros].max():
        raise InputError(
            f"{cells.place(np.argmax(zeros))}: every origin drops to 0 after the same date. Zero "
            "is an observation: leave the future cells empty."
        )
