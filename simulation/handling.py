"""Changes in how claims are handled, which leave what the claims cost as it is."""

from dataclasses import replace
from datetime import date

import numpy as np

from runoff.models.core.arrays import Array
from runoff.models.core.periods import month_of
from runoff.models.core.triangle import Triangle
from runoff.simulation.claims import Claims, day_number


def with_pace(claims: Claims, day: date, pace: float) -> Claims:
    """The claims, if from `day` on all that follows a report happens `pace` times as fast."""
    start = np.maximum(claims.reported, day_number(day))

    def hurried(days: Array) -> Array:
        return np.where(start < days.T, start + (days.T - start) / pace, days.T).T

    return replace(
        claims,
        settled=hurried(claims.settled),
        reopened=hurried(claims.reopened),
        payment_days=hurried(claims.payment_days),
        revision_days=hurried(claims.revision_days),
    )


def with_strength(triangle: Triangle, day: date, factor: float) -> Triangle:
    """The triangle, if all case estimates from the month of `day` on are `factor` times as high."""
    paid, incurred = triangle.amounts("paid"), triangle.amounts("incurred")
    is_later = triangle.starts[:, None] + triangle.ages > month_of(day)
    return replace(
        triangle, incurred=np.where(is_later, paid + factor * (incurred - paid), incurred)
    )
