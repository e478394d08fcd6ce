"""The cells of triangle files, and the checks that a line's cells make a triangle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Vector
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import AMOUNTS, CLAIM_COUNTS, Amount, Count

CHANGES: dict[Amount | Count, str] = {name: f"{name}_change" for name in (*AMOUNTS, *CLAIM_COUNTS)}
"""The figure that holds a measure's increments."""
VOLUMES = ("premium", "exposure")


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells as parallel arrays. A figure that a cell lacks is NaN, or absent from `figures`."""

    file: np.ndarray
    """The file, sheet or titled table."""
    row: Integers
    line: np.ndarray
    currency: np.ndarray
    """What the row states, in a project with [fx]. Otherwise None."""
    origin: np.ndarray
    origin_name: np.ndarray
    """The label, heading or title that names accident or underwriting periods, or ""."""
    start: Integers
    """The origin's first month, as `month_of` numbers it."""
    months: Integers
    """The origin's length."""
    age: Integers
    """Months from the origin's start."""
    figures: Mapping[str, Vector]
    """The measures and counts, their increments (`CHANGES`) and the `VOLUMES`, by name."""

    def take(self, selection: Mask | Integers) -> Self:
        arrays = {name: getattr(self, name)[selection] for name in self._arrays()}
        return type(self)(
            **arrays, figures={figure: values[selection] for figure, values in self.figures.items()}
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        arrays = {n: np.concatenate([getattr(part, n) for part in parts]) for n in cls._arrays()}
        names = dict.fromkeys(name for part in parts for name in part.figures)
        return cls(
            **arrays,
            figures={n: np.concatenate([part.figure(n) for part in parts]) for n in names},
        )

    @classmethod
    def _arrays(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.name != "figures"]

    def by_line(self) -> dict[str, Self]:
        """Each line's cells, in the order in which the lines first appear."""
        codes = self.line_codes()
        groups = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
        return {self.line[group[0]]: self.take(group) for group in groups if len(group)}

    def line_codes(self) -> Integers:
        codes: dict[str, int] = {}
        return np.array([codes.setdefault(line, len(codes)) for line in self.line.tolist()], int)

    def figure(self, name: str) -> Vector:
        return self.figures[name] if name in self.figures else np.full(len(self.row), np.nan)

    def place(self, index: int | np.integer) -> str:
        return f"{self.file[index]}, row {self.row[index]:,}"

    @property
    def end(self) -> Integers:
        """The month after each cell's valuation date."""
        return self.start + self.age

    @property
    def amounts(self) -> list[Vector]:
        return [values for name, values in self.figures.items() if name not in VOLUMES]

    @property
    def filled(self) -> Mask:
        return np.asarray(~np.isnan(self.amounts).all(axis=0))

    @property
    def nonzero(self) -> Mask:
        return np.asarray((np.abs(self.amounts) > 0).any(axis=0))


def require_triangle(cells: Cells, by_date: bool) -> None:
    """Refuse one line's cells if reading them as they stand would give a wrong triangle."""
    _require_one_grain(cells)
    _require_regular_ages(cells)
    _require_empty_future(cells)
    if by_date and cells.origin[0].upper().startswith("FY"):
        raise InputError(
            f"{cells.place(0)}, origin: {cells.origin[0]} does not say when its year ends, so it "
            "cannot be cut at a date. Drop the FY, and give the date as if years ended in December."
        )
    if by_date and len(cells.origin[0]) < 4:
        raise InputError(
            f"{cells.place(0)}, origin: numbered origins cannot be cut at a date. Say which period "
            "the first is, as in --reading first_origin=2015."
        )


def _require_one_grain(cells: Cells) -> None:
    if (differs := cells.months != cells.months[0]).any():
        index = differs.argmax()
        raise InputError(
            f"{cells.place(index)}, origin: {cells.origin[index]} is not as long as "
            f"{cells.origin[0]}. Give all the origins of a line one length."
        )


def _require_regular_ages(cells: Cells) -> None:
    """Refuse an age off the regular development periods, unless other origins share its date."""
    pairs = np.unique(cells.age * 2**20 + cells.start)
    ages, starts = np.divmod(pairs, 2**20)
    shared = np.flatnonzero(np.bincount(ages) > 1)
    if len(shared) < 3:
        return
    step = np.gcd.reduce(shared - shared[0])
    ends, origins = np.unique(starts + ages, return_counts=True)
    off_step = ((cells.age - shared[0]) % step != 0) & np.isin(cells.end, ends[origins == 1])
    if off_step.any():
        index = off_step.argmax()
        raise InputError(
            f"{cells.place(index)}, age: {cells.age[index]} lies between the other ages, which are "
            f"{step} months apart. Correct it, or give all origins the same ages."
        )


def _require_empty_future(cells: Cells) -> None:
    """Refuse a square that is a full triangle with zeros beyond its diagonal."""
    end, nonzero = cells.end, cells.nonzero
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
