"""The ratio of claims-handling expenses (ULAE) to claims, by paid-to-paid and by Kittel's method.

Half of a claim's handling is done when it is opened, and half as it is paid. So the provision is

    expense = ratio * (case estimates / 2 + (reserve - case estimates))
"""

from typing import Literal

from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal

type ExpenseMethod = Literal["paid-to-paid", "kittel"]

SPENT_ON_OPENING = 0.5
"""The share of a claim's handling expense that is spent by the time it has a case estimate."""


def claims_handled(method: ExpenseMethod, claims_paid: Vector, case_change: Vector) -> Vector:
    """The claims that each calendar period's expenses are set against.

    Paid-to-paid takes the payments. Kittel takes the mean of paid and incurred, which is
    paid + change in case estimates / 2, since a growing book opens more claims than it pays.
    """
    return claims_paid + SPENT_ON_OPENING * case_change if method == "kittel" else claims_paid


def expense_ratio(expense_paid: Vector, handled: Vector) -> float:
    """ratio = sum(expenses paid) / sum(claims handled), over the calendar periods."""
    if handled.sum() <= 0:
        raise Refusal(
            f"The claims of those periods come to {handled.sum():,.0f}, which gives no ratio."
        )
    return float(expense_paid.sum() / handled.sum())
