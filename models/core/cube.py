"""Cumulative amounts by accident period, reporting delay and valuation delay (Neuhaus 3.3)."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.core.claim_histories import ClaimHistories
from runoff.models.core.errors import Refusal
from runoff.models.core.periods import Calendar
from runoff.models.core.triangle import Measure, Triangle


@dataclass(frozen=True, eq=False, kw_only=True)
class States:
    """Figures that need the claims' open or closed status, by cohort and valuation delay."""

    open_claims: Matrix
    nil_claims: Matrix
    """The number of claims that are closed without a payment."""
    reopenings: Matrix
    """The number of changes so far from closed in one extract to open in the next."""
    paid_after_closing: Matrix
    """The payments so far on claims that were closed in the extract before."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Cube:
    """One line's claims by accident period, reporting delay and valuation delay.

    A cohort is the claims of one accident period and reporting delay. Each matrix has a row for
    each cohort and a column for each valuation delay (periods since reporting). It holds
    "positions": cumulative amounts, which are NaN where that period end is unknown or in the
    future. Cohorts without claims are left out. Periods count from 0, the oldest accident period,
    to the valuation period.

    Attributes:
        calendar: The length of a period, and the month in which the financial year ends.
        first_period: The calendar's number of the oldest accident period.
        known: Whether there is an extract at the end of each period.
        accident: Each cohort's accident period.
        delay: Each cohort's reporting delay, in periods.
        claims: The number of claims in each cohort.
        paid: Cumulative payments.
        paid_squares: The sum over the cohort's claims of their squared cumulative payments.
        incurred: Cumulative payments plus case estimates, or None without case estimates.
        incurred_squares: As `paid_squares`, for incurred.
        states: Open, nil and reopened claims and payments after closing, or None without a status.
        actuarial: Each cohort's actuarial case estimates at the valuation date (Neuhaus 6.4), or
            None.
        exposure: The exposure of each accident period, or None.
        premium: The premium of each accident period, or None.
        unexpired: The unexpired risk at the valuation date, in the units of exposure or else of
            premium, or None.
        histories: The recent positions of single claims, or None if only their sums are known.
        counted_from: The first period at whose end the number of reported claims is known.

    Examples:
        Two claims of 2023 were reported in that year and one in the next. 2024 has one so far.

        >>> import numpy as np
        >>> from runoff.models import Cube
        >>> from runoff.models.core.periods import Calendar
        >>> cube = Cube(
        ...     calendar=Calendar(months=12), first_period=2023, known=np.array([True, True]),
        ...     accident=np.array([0, 0, 1]), delay=np.array([0, 1, 0]),
        ...     claims=np.array([2.0, 1.0, 1.0]),
        ...     paid=np.array([[10, 14], [3, np.nan], [8, np.nan]]),
        ...     paid_squares=np.array([[50, 98], [9, np.nan], [64, np.nan]]),
        ... )
        >>> cube.origins
        ('2023', '2024')
        >>> cube.counts().tolist()
        [[2.0, 3.0], [1.0, nan]]
        >>> cube.triangle().paid.tolist()
        [[10.0, 17.0], [8.0, nan]]
    """

    calendar: Calendar
    first_period: int
    known: Mask
    accident: Integers
    delay: Integers
    claims: Vector
    paid: Matrix
    paid_squares: Matrix
    incurred: Matrix | None = None
    incurred_squares: Matrix | None = None
    states: States | None = None
    actuarial: Vector | None = None
    exposure: Vector | None = None
    premium: Vector | None = None
    unexpired: float | None = None
    counted_from: int = 0
    histories: ClaimHistories | None = None

    @property
    def periods(self) -> int:
        """The number of periods, from the oldest accident period to the valuation period."""
        return len(self.known)

    @property
    def as_of(self) -> date:
        """The valuation date."""
        return self.calendar.end(self.first_period + self.periods - 1)

    @cached_property
    def origins(self) -> tuple[str, ...]:
        """The label of each accident period, oldest first."""
        return tuple(self.calendar.label(self.first_period + j) for j in range(self.periods))

    @property
    def measures(self) -> tuple[Measure, ...]:
        """The measures that the cube holds: "paid", and "incurred" if there are case estimates."""
        return ("paid",) if self.incurred is None else ("paid", "incurred")

    @property
    def age(self) -> Integers:
        """Each cohort's valuation delay at the valuation date."""
        return self.periods - 1 - self.accident - self.delay

    def positions(self, measure: Measure) -> Matrix:
        """The cumulative amounts by cohort and valuation delay. Raises a `Refusal` if absent."""
        positions = self.paid if measure == "paid" else self.incurred
        if positions is None:
            raise Refusal("The extract has no case estimates. Supply them, or fit the payments.")
        return positions

    def latest(self, positions: Matrix) -> Vector:
        """Each cohort's cumulative amount at the valuation date."""
        return positions[np.arange(len(self.claims)), self.age]

    def period_before(self, month: int) -> int:
        """The last period that ends before `month`, which is 12 * year + month - 1."""
        return (month - self.calendar.start(self.first_period)) // self.calendar.months - 1

    def by_period(self, positions: Matrix) -> Matrix:
        """Cumulative amounts by cohort and valuation period: zero until a cohort is reported."""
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
        periods, order = self.periods, np.argsort(shift, kind="stable")
        # Twice the ages, so that a shifted cohort does not run into the next origin's row.
        cells = (2 * periods * origin + shift)[order, None] + np.arange(periods)
        total = np.bincount(cells.ravel(), positions[order].ravel(), 2 * periods**2)
        return np.where(self._cells(self.known), total.reshape(periods, -1)[:, :periods], np.nan)

    def counts(self, by: Literal["accident", "reporting"] = "accident") -> Matrix:
        """The cumulative number of reported claims, by accident or reporting period and age.

        Reporting dates give the number also at period ends that have no extract.
        """
        total = np.zeros((self.periods, self.periods))
        if by == "accident":
            np.add.at(total, (self.accident, self.delay), self.claims)
        else:
            np.add.at(total[:, 0], self.accident + self.delay, self.claims)
        counted = np.arange(self.periods) >= self.counted_from
        return np.where(self._cells(counted), total.cumsum(axis=1), np.nan)

    def triangle(self) -> Triangle:
        """The triangles of amounts and counts by accident period, with premium and exposure."""
        reported, closed = self._reported_and_closed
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
            reported_claims=reported.copy(),
            closed_claims=None if closed is None else closed.copy(),
            premium=self.premium,
            exposure=self.exposure,
            year_end=self.calendar.year_end,
        )

    @cached_property
    def _reported_and_closed(self) -> tuple[Matrix, Matrix | None]:
        reported = self.counts()
        if self.states is None:
            return reported, None
        return reported, reported - self.sum_over(self.states.open_claims, "accident")

    def _cells(self, periods: Mask) -> Mask:
        """The cells of a triangle that lie on the diagonals of the given periods."""
        diagonal = np.add.outer(np.arange(self.periods), np.arange(self.periods))
        return np.pad(periods, (0, self.periods))[diagonal]


def typical_claim(cube: Cube, measure: Measure) -> float:
    """sum(x^2) / sum(x) over the claims: the variance of a compound Poisson sum over its mean."""
    squares = cube.paid_squares if measure == "paid" else cube.incurred_squares
    assert squares is not None
    return float(ratio(cube.latest(squares).sum(), abs(cube.latest(cube.positions(measure))).sum()))
