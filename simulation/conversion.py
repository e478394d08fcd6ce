"""What a change of claims system leaves of a simulated history."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from runoff.models.core.arrays import Matrix
from runoff.models.core.cube import Cube, States
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Claims, as_dates


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """A new system that starts on `day`."""

    day: date
    keeps_settled_claims: bool = False
    keeps_payments: bool = False
    """Whether a claim's cumulative paid holds what was paid before."""
    redated: float = 0.9
    """The share of the older claims that get `day` as their reporting date."""

    def claims(self, claims: Claims) -> Claims:
        """The claims as the new system holds them. Their future is the same."""
        start = (self.day - date(1970, 1, 1)).days
        last_closing = np.where(np.isfinite(claims.reopened), claims.payment_days[:, -1], 0)
        kept = self.keeps_settled_claims | (np.maximum(claims.settled, last_closing) >= start)
        redated = np.random.default_rng(start).random(len(kept)) < self.redated
        lost = claims.payments * (claims.payment_days < start) * (not self.keeps_payments)
        converted = replace(
            claims,
            reported=np.where(redated, np.maximum(claims.reported, start), claims.reported),
            payments=claims.payments - lost,
            estimates=np.maximum(claims.estimates - lost.sum(axis=1, keepdims=True), 0.0),
        )
        arrays = {k: v[kept] for k, v in vars(converted).items() if isinstance(v, np.ndarray)}
        return replace(converted, **arrays)  # type: ignore[arg-type]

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
        whole = self.claims(claims).cube(calendar, day)
        first, periods = calendar.period(self.day) - whole.first_period, np.arange(whole.periods)
        known = (whole.accident + whole.delay)[:, None] + periods >= first

        def since(positions: Matrix | None) -> Matrix:
            assert positions is not None
            return np.where(known, positions, np.nan)

        return replace(
            whole,
            known=periods >= first,
            paid=since(whole.paid),
            paid_squares=since(whole.paid_squares),
            incurred=since(whole.incurred),
            incurred_squares=since(whole.incurred_squares),
            states=States(**{name: since(cells) for name, cells in vars(whole.states).items()}),
        )
