"""What a change of claims system leaves of a simulated history."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from runoff.models.core.arrays import Matrix
from runoff.models.core.cube import Cube, States
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Claims, as_dates, day_number
from runoff.simulation.parts import subset


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """A new system that starts on `day`."""

    day: date
    keeps_settled_claims: bool = False
    keeps_payments: bool = False
    """Whether a claim's cumulative paid includes what was paid before the conversion."""
    redated: float = 0.9
    """The share of the older claims that get `day` as their reporting date."""

    def claims(self, claims: Claims) -> Claims:
        """The claims as the new system holds them. Their future is the same."""
        start = day_number(self.day)
        last_closing = np.where(np.isfinite(claims.reopened), claims.payment_days[:, -1], 0)
        kept = self.keeps_settled_claims | (np.maximum(claims.settled, last_closing) >= start)
        redated = np.random.default_rng(start).random(len(kept)) < self.redated
        lost_payments = claims.payments * (claims.payment_days < start) * (not self.keeps_payments)
        converted = replace(
            claims,
            reported=np.where(redated, np.maximum(claims.reported, start), claims.reported),
            payments=claims.payments - lost_payments,
            estimates=np.maximum(claims.estimates - lost_payments.sum(axis=1, keepdims=True), 0.0),
        )
        return subset(converted, kept)

    def transactions(self, claims: Claims) -> pa.Table:
        """The new system's payments, with one row without a date for a claim that has none."""
        kept = self.claims(claims)
        is_row = kept.payments != 0
        is_row[:, 0] |= ~is_row.any(axis=1)
        claim, _ = np.nonzero(is_row)
        days = np.nan_to_num(kept.payment_days[is_row], posinf=0.0)
        return pa.table(
            {
                "claim_id": (claim + 1).astype(str),
                "line": pa.repeat(kept.line.name, len(claim)),
                "accident_date": as_dates(kept.accident[claim]),
                "reporting_date": as_dates(kept.reported[claim]),
                "transaction_date": pa.array(as_dates(days), mask=kept.payments[is_row] == 0),
                "payment": pa.array(kept.payments[is_row], mask=kept.payments[is_row] == 0),
            }
        )

    def cube(self, claims: Claims, calendar: Calendar, day: date) -> Cube:
        """What a close at `day` would sum from the new system's extracts."""
        full_history = self.claims(claims).cube(calendar, day)
        first = calendar.period(self.day) - full_history.first_period
        periods = np.arange(full_history.periods)
        known = (full_history.accident + full_history.delay)[:, None] + periods >= first

        def since_conversion(cumulative: Matrix | None) -> Matrix:
            assert cumulative is not None
            return np.where(known, cumulative, np.nan)

        return replace(
            full_history,
            known=periods >= first,
            paid=since_conversion(full_history.paid),
            paid_squares=since_conversion(full_history.paid_squares),
            incurred=since_conversion(full_history.incurred),
            incurred_squares=since_conversion(full_history.incurred_squares),
            states=States(
                **{
                    name: since_conversion(cells)
                    for name, cells in vars(full_history.states).items()
                }
            ),
        )
