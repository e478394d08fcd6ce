"""What a triangle's cells show: the shape of one measure, and how it compares with paid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from runoff.models.core.arrays import Integers, Vector, ratio
from runoff.warehouse.formats.input_schemas import Amount, Count
from runoff.warehouse.triangles.tables import TriangleContext, TriangleTable

FEW = 3
"""A test needs at least this many cells, or movements between ages, as evidence."""
STEEP_FALL = 0.8
"""A fall is steep if it ends below this share of the amount before."""
RARE_STEEP_FALLS = 0.1
"""Cumulative amounts fall steeply in at most this share of the movements."""
REMAINING_IF_CUMULATIVE = 0.8
REMAINING_IF_DECAYING = 0.4
LONG_MONTHS, LONG_AGES = 48, 12
"""A triangle is long enough to show a build-up if it reaches this age, or has this many ages."""
BELOW_PAID, ABOVE_PAID = 0.99, 1.01
"""An amount differs from paid if its ratio to paid is outside these bounds."""

KEY_AGES, KEY_STARTS = 2**11, 2**16
"""The room in a key, which is (line * KEY_STARTS + the origin's first month) * KEY_AGES + age."""
_NOUNS = {"paid": "payments", "incurred": "incurred amounts", "case_estimate": "case estimates"}


@dataclass(frozen=True, eq=False)
class Series:
    """One measure of one table, sorted by line, origin and age. A key holds those three."""

    table: TriangleTable
    measure: Amount | Count
    is_incremental: bool | None
    keys: Integers
    amounts: Vector

    @classmethod
    def of(
        cls,
        table: TriangleTable,
        measure: Amount | Count,
        context: TriangleContext,
        lines: dict[str, int],
    ) -> Self:
        cells = table.cells
        line = np.array([lines.setdefault(name, len(lines)) for name in cells.line.tolist()])
        amounts = cells.figures[measure]
        filled = ~np.isnan(amounts)
        keys = (line * KEY_STARTS + cells.start) * KEY_AGES + np.minimum(cells.age, KEY_AGES - 1)
        keys, first = np.unique(keys[filled], return_index=True)
        stated = context.settings.is_incremental(table.label, measure)
        return cls(table, measure, stated, keys, amounts[filled][first])

    @property
    def firsts(self) -> Integers:
        """The index of each origin's first cell."""
        return np.flatnonzero(np.diff(self.keys // KEY_AGES, prepend=-1))

    @property
    def cumulative(self) -> Vector:
        if not self.is_incremental:
            return self.amounts
        total, firsts = self.amounts.cumsum(), self.firsts
        before = (total - self.amounts)[firsts]
        return total - np.repeat(before, np.diff(firsts, append=len(total)))

    @property
    def cumulated(self) -> Self:
        return replace(self, amounts=self.cumulative, is_incremental=False)

    @property
    def steps(self) -> tuple[Vector, Vector]:
        """The amounts as they stand, before and after each development period."""
        follows = np.diff(self.keys // KEY_AGES) == 0
        return self.amounts[:-1][follows], self.amounts[1:][follows]

    @property
    def share_remaining(self) -> float:
        """Sum of latest amounts / sum of highest amounts, over the older half of the origins."""
        lasts = np.append(self.firsts[1:], len(self.keys)) - 1
        ages = self.keys[lasts] % KEY_AGES
        older = ages >= np.median(ages)
        highest = np.maximum.reduceat(self.amounts, self.firsts)
        return float(ratio(self.amounts[lasts][older].sum(), highest[older].sum(), otherwise=1.0))

    @property
    def often_falls(self) -> bool:
        """Whether a third of the movements are steep falls.

        Payments by short periods may decay more gently. So, except for incurred, it is also enough
        that half the movements are falls and little remains.
        """
        before, after = self.steps
        moves, falls = (before != after).sum(), (before > 0) & (after < before)
        if (falls & (after < STEEP_FALL * before)).sum() >= max(moves / 3, FEW):
            return True
        decays = (
            falls.sum() >= max(moves / 2, 2 * FEW) and self.share_remaining < REMAINING_IF_DECAYING
        )
        return bool(decays and self.measure != "incurred")

    @property
    def builds_up(self) -> bool:
        """Whether, over years, the amounts hardly ever fall steeply, and end near their highest."""
        before, after = self.steps
        ages = np.unique(self.keys % KEY_AGES)
        is_long = len(before) >= 2 * FEW and (ages[-1] >= LONG_MONTHS or len(ages) >= LONG_AGES)
        return bool(
            is_long
            and self.share_remaining > REMAINING_IF_CUMULATIVE
            and (after < STEEP_FALL * before).mean() <= RARE_STEEP_FALLS
        )

    def __str__(self) -> str:
        noun = self.measure.replace("_", " ")
        if self.measure in _NOUNS:
            noun = "amounts" if self.table.has_one_measure else _NOUNS[self.measure]
        return f"the {noun} of {self.table.name}"


@dataclass(frozen=True, eq=False)
class AgainstPaid:
    """Incurred or case estimates compared with paid, in the cells where paid is above zero."""

    series: Series
    paid: Series
    cells: int
    share_below: float
    share_above: float
    final_ratio: float
    """The series / paid, at the oldest age."""

    @classmethod
    def of(cls, series: Series, paid: Series) -> Self | None:
        """None if the two have too few such cells in common."""
        keys, in_series, in_paid = np.intersect1d(series.keys, paid.keys, return_indices=True)
        amounts, payments = series.cumulative[in_series], paid.cumulative[in_paid]
        paying = payments > 0
        if paying.sum() < FEW:
            return None
        ages = keys % KEY_AGES
        oldest = paying & (ages == ages[paying].max())
        return cls(
            series,
            paid,
            cells=int(paying.sum()),
            share_below=(amounts < BELOW_PAID * payments)[paying].mean(),
            share_above=(amounts > ABOVE_PAID * payments)[paying].mean(),
            final_ratio=amounts[oldest].sum() / payments[oldest].sum(),
        )
