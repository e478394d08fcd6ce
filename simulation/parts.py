"""The parts of simulated claims, each with its known truth: layers, recoveries and subsets."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from runoff.models.core.arrays import Mask, Vector
from runoff.simulation.claims import Claims

_NEVER = 10**6
"""A day after every payment."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ClaimParts(Claims):
    """Claims whose `cube` holds only a part of each."""

    def true_ultimate(self) -> float:
        return float(self._balances(_NEVER)[0].sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class CostLayer(ClaimParts):
    """What each claim costs from `low` to `high`."""

    low: float = 0.0
    high: float = np.inf

    def _balances(self, now: int) -> tuple[Vector, Vector, Mask, Mask]:
        paid, case, *status = super()._balances(now)
        paid, incurred = (it.clip(self.low, self.high) - self.low for it in (paid, paid + case))
        return paid, incurred - paid, status[0], status[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Recoveries(ClaimParts):
    """Each claim recovers a `share` of its cost, `wait` days after settlement, with no estimate."""

    share: Vector
    wait: Vector

    def _balances(self, now: int) -> tuple[Vector, Vector, Mask, Mask]:
        _, case, *status = super()._balances(now)
        recovered = (
            self.share * self.payments[:, :-1].sum(axis=1) * (self.settled + self.wait <= now)
        )
        return recovered, np.zeros_like(case), status[0], status[1]


def subset[Some: Claims](claims: Some, chosen: Mask) -> Some:
    """Only the `chosen` claims. Their line and its exposure stay whole."""
    arrays: dict[str, Any] = {
        name: it[chosen] for name, it in vars(claims).items() if isinstance(it, np.ndarray)
    }
    return replace(claims, **arrays)
