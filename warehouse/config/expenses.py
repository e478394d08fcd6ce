"""The setting `expense`: a flat share of the reserve, or a method with the expenses paid."""

from itertools import pairwise
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag, field_validator

from runoff.models.core.periods import parse_label, parse_span
from runoff.models.valuation.expenses import ExpenseMethod
from runoff.warehouse.config.base import Section


class ExpensesPaid(Section):
    """The claims-handling expenses (ULAE) of past calendar periods, and what to make of them."""

    method: ExpenseMethod
    paid: dict[str, Annotated[float, Field(ge=0)]]
    """By year, or by a shorter period such as 2025Q1."""
    years: int | None = Field(default=None, ge=1)
    """How many of the latest years count; by default all that are given."""

    @field_validator("paid")
    @classmethod
    def _separate_periods(cls, paid: dict[str, float]) -> dict[str, float]:
        if not paid:
            raise ValueError("Give the expenses paid in each year, as in { 2024 = 450_000 }.")
        for label in paid:
            if parse_label(label) is None:
                raise ValueError(f'"{label}" is not a period. Write it as 2024 or 2024Q3.')
        return paid

    def periods(self, year_end: int) -> list[tuple[str, range]]:
        """Each period's label and months, the oldest first."""
        spans = ((label, parse_span(label, year_end)) for label in self.paid)
        return sorted(spans, key=lambda period: period[1].start)

    def overlap(self, year_end: int) -> str | None:
        for (earlier, first), (later, second) in pairwise(self.periods(year_end)):
            if second.start < first.stop:
                return f"{earlier} and {later} overlap, so expenses would count twice. Remove one."
        return None

    def in_use(self, valuation: int, year_end: int) -> list[tuple[str, range]]:
        """The periods that have ended before the month `valuation`, within the latest `years`."""
        ended = [period for period in self.periods(year_end) if period[1].stop <= valuation]
        if self.years is None or not ended:
            return ended
        first_month = ended[-1][1].stop - 12 * self.years
        return [period for period in ended if period[1].stop > first_month]


def _form(value: Any) -> str:
    """Errors leave both of these tags out of a key's path."""
    return "[table]" if isinstance(value, dict | ExpensesPaid) else "float"


type Expense = Annotated[
    Annotated[float, Field(ge=0, le=1), Tag("float")] | Annotated[ExpensesPaid, Tag("[table]")],
    Discriminator(_form),
]
