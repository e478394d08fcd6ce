"""The ratio of handling expenses (ULAE) to claims, for the lines that share the expenses paid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product

import numpy as np

from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.periods import day_before, month_of
from runoff.models.valuation.expenses import claims_handled, expense_ratio
from runoff.warehouse.config.expenses import ExpensesPaid
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, records, script
from runoff.warehouse.rows import Row, grouped

type Positions = Mapping[tuple[str, date], Row]
"""By line and date, `paid` to date and `case_estimate`. What is unknown is None."""

HIGH_RATIO = 0.5
"""Above this, the expenses and the claims are likely to be of different books or in other units."""


@dataclass(frozen=True)
class ExpensePool:
    """The lines whose claims are handled for the expenses of one section of runoff.toml."""

    section: str
    expenses: ExpensesPaid
    lines: Sequence[str]
    periods: Sequence[tuple[str, range]]
    """The periods that count at the valuation date, with their months."""

    def lacking(self, line: str, positions: Positions, as_of: date) -> str | None:
        """What one line's data lack, for the ratio or for its own provision."""
        if positions[line, as_of]["case_estimate"] is None:
            return (
                f"{self.expenses.method} needs case estimates, and {line} has none at {as_of}. "
                "Add them, or give that line a share of its reserve, as in expense = 0.04."
            )
        return self._lacking_for_ratio(line, positions)

    def _lacking_for_ratio(self, line: str, positions: Positions) -> str | None:
        nouns = {"paid": "payments"}
        if self.expenses.method == "kittel":
            nouns["case_estimate"] = "case estimates"
        for (amount, noun), (label, span) in product(nouns.items(), self.periods):
            for day in map(day_before, (span.stop, span.start)):
                if positions[line, day][amount] is None:
                    return (
                        f"The expenses of {label} need the {noun} of {line} at {day}, which the "
                        f"data do not have. Take {label} out of paid, or add the data."
                    )
        return None

    def rows(self, positions: Positions, as_of: date) -> list[Row]:
        """A row of `expense_ratios` for each period. Raises a `Refusal` if there is no ratio."""
        if not self.periods:
            raise Refusal(f"No period under paid has ended by {as_of}. Add the last that has.")
        for line in self.lines:
            if self._lacking_for_ratio(line, positions):
                raise Refusal(str(self.lacking(line, positions, as_of)))
        expense_paid = np.array([self.expenses.paid[label] for label, _ in self.periods])
        claims_paid = self._movement(positions, "paid")
        is_kittel = self.expenses.method == "kittel"
        case_change = self._movement(positions, "case_estimate") if is_kittel else 0 * claims_paid
        handled = claims_handled(self.expenses.method, claims_paid, case_change)
        for (label, _), paid, change in zip(self.periods, claims_paid, case_change, strict=True):
            if not (paid or change):
                raise Refusal(f"The data have no payments in {label}. Take it out of paid.")
        try:
            ratio = expense_ratio(expense_paid, handled)
        except Refusal as refusal:
            raise Refusal(f"{refusal} Add other periods, or give a share of the reserve.") from None
        return [
            {
                "section": self.section,
                "method": self.expenses.method,
                "period": label,
                "expense_paid": expense_paid[index],
                "claims_paid": claims_paid[index],
                "case_change": case_change[index] if is_kittel else None,
                "claims_handled": handled[index],
                "expense_ratio": ratio,
            }
            for index, (label, _) in enumerate(self.periods)
        ]

    def warning(self, ratio: float, as_of: date) -> str | None:
        label, months = self.periods[-1]
        if ratio > HIGH_RATIO:
            return (
                f"The expenses are {ratio:.0%} of the claims. Check that they are in the claims' "
                "unit, and that the data hold all the claims that they were spent on."
            )
        if month_of(as_of) + 1 - months.stop >= 12:
            return f"The expenses paid end with {label}. Add the periods since."
        return None

    def _movement(self, positions: Positions, amount: str) -> Vector:
        """The change in `amount` over each period, for all the lines together."""

        def total(month: int) -> float:
            return float(sum(positions[line, day_before(month)][amount] for line in self.lines))

        return np.array([total(span.stop) - total(span.start) for _, span in self.periods])


def expense_pools(
    db: Connection, settings: Settings, as_of: date
) -> tuple[list[ExpensePool], Positions]:
    """The pools of all the lines that have payments, and the positions that their ratios need."""
    year_end, valuation = settings.calendar.year_end, month_of(as_of) + 1
    given = {
        name: (expenses, expenses.in_use(valuation, year_end))
        for name, expenses in settings.expenses_paid.items()
    }
    spans = [months for _, periods in given.values() for _, months in periods]
    days = {as_of, *(day_before(month) for span in spans for month in (span.start, span.stop))}
    rows = records(db, script(__package__, "calendar_positions"), sorted(days))
    with_payments = dict.fromkeys(row["line"] for row in rows)
    lines = grouped(with_payments, lambda line: settings.section_with("expense", line))
    pools = [
        ExpensePool(name, expenses, lines[name], periods)
        for name, (expenses, periods) in given.items()
        if name in lines
    ]
    return pools, {(row["line"], row["day"]): row for row in rows}
