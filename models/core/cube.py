"""Positions by accident period, reporting delay and valuation delay (Neuhaus 3.3)."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.periods import Calendar
from runoff.models.core.triangle import Measure, Triangle


@dataclass(frozen=True, eq=False, kw_only=True)
class States:
    """What the claims' status adds. All are positions, as a cube's are."""

    open_claims: Matrix
    nil_claims: Matrix
    """Those that are closed without a payment."""
    reopenings: Matrix
    """The moves so far from closed in one extract to open in the next."""
    paid_after_closing: Matrix
    """The payments so far on claims that were closed in the extract before."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Cube:
    """One line's claims, as cohorts: the claims of one accident period and reporting delay.

    Periods count from 0, the oldest accident period, to the valuation period. A position is
    cumulative, by cohort and valuation delay (periods since reporting), and NaN where that
    period end is unknown or future. Cohorts without claims are left out: they are zero.
    """

    calendar: Calendar
    first_period: int
    known: Mask
    """Whether each period's end has an extract."""
    accident: Integers
    delay: Integers
    claims: Vector
    paid: Matrix
    paid_squares: Matrix
    """The sum of the claims' squared positions."""
    incurred: Matrix | None = None
    incurred_squares: Matrix | None = None
    states: States | None = None
    actuarial: Vector | None = None
    """Each cohort's actuarial case estimates at the valuation date (Neuhaus 6.4)."""
    exposure: Vector | None = None
    premium: Vector | None = None
    unexpired: float | None = None
    """The unexpired risk at the valuation date, in the units of exposure or else of premium."""
    counted_from: int = 0
    """The first period at whose end the number of reported claims is known."""

    @property
    def periods(self) -> int:
        return len(self.known)

    @property
    def as_of(self) -> date:
        return self.calendar.end(self.first_period + self.periods - 1)

    @property
    def origins(self) -> tuple[str, ...]:
        return tuple(self.calendar.label(self.first_period + j) for j in range(self.periods))

    @property
    def measures(self) -> tuple[Measure, ...]:
        return ("paid",) if self.incurred is None else ("paid", "incurred")

    @property
    def age(self) -> Integers:
        """Each cohort's valuation delay at the valuation date."""
        return self.periods - 1 - self.accident - self.delay

    def positions(self, measure: Measure) -> Matrix:
        positions = self.paid if measure == "paid" else self.incurred
        if positions is None:
            raise Refusal("The extract has no case estimates. Supply them, or fit the payments.")
        return positions

    def latest(self, positions: Matrix) -> Vector:
        """Each cohort's position at the valuation date."""
        return positions[np.arange(len(self.claims)), self.age]

    def period_before(self, month: int) -> int:
        """The period that ends before `month`."""
        return (month - self.calendar.start(self.first_period)) // self.calendar.months - 1

    def by_period(self, positions: Matrix) -> Matrix:
        """Positions by cohort and valuation period. They are zero before the cohort is reported."""
        delay = np.arange(self.periods) - (self.accident + self.delay)[:, None]
        return np.where(delay >= 0, np.take_along_axis(positions, delay.clip(0), axis=1), 0.0)

    def by_origin(self, by_cohort: Matrix) -> Matrix:
        """Add up the cohorts of each accident period."""
        total = np.zeros((self.periods, *by_cohort.shape[1:]))
        np.add.at(total, self.accident, by_cohort)
        return total

    def sum_over(self, positions: Matrix, by: Literal["accident", "reporting"]) -> Matrix:
        """The triangle of `positions` by accident (Neuhaus 3.7) or reporting period, and age."""
        origin = self.accident if by == "accident" else self.accident + self.delay
        shift = self.accident + self.delay - origin
        total = np.zeros((self.periods, self.periods))
        for lag in np.unique(shift):
            cohorts = shift == lag
            np.add.at(total[:, lag:], origin[cohorts], positions[cohorts, : self.periods - lag])
        return np.where(self._cells(self.known), total, np.nan)

    def counts(self, by: Literal["accident", "reporting"] = "accident") -> Matrix:
        """Cumulative reported claims by origin and age. Dates supply them in unknown periods."""
        total = np.zeros((self.periods, self.periods))
        if by == "accident":
            np.add.at(total, (self.accident, self.delay), self.claims)
        else:
            np.add.at(total[:, 0], self.accident + self.delay, self.claims)
        counted = np.arange(self.periods) >= self.counted_from
        return np.where(self._cells(counted), total.cumsum(axis=1), np.nan)

    def triangle(self) -> Triangle:
        months = self.calendar.months
        first = self.calendar.start(self.first_period)
        return Triangle(
            origins=self.origins,
            starts=first + months * np.arange(self.periods),
            origin_months=months,
            ages=months * np.arange(1, self.periods + 1),
            step=months,
            valuation=first + months * self.periods,
            paid=self.sum_over(self.paid, "accident"),
            incurred=None if self.incurred is None else self.sum_over(self.incurred, "accident"),
            premium=self.premium,
            exposure=self.exposure,
            year_end=self.calendar.year_end,
        )

    def _cells(self, periods: Mask) -> Mask:
        """The cells of a triangle that lie on the diagonals of the given periods."""
        diagonal = np.add.outer(np.arange(self.periods), np.arange(self.periods))
        return np.pad(periods, (0, self.periods))[diagonal]
