"""Each segment's share of a judgement that is booked once: an amount on top, or an estimate."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from runoff.checks.outcome import Outcome, Severity
from runoff.models.core.arrays import Vector
from runoff.models.core.text import listing
from runoff.models.core.triangle import Triangle
from runoff.models.valuation.selection import allocate_adjustment
from runoff.warehouse.config.base import section_of
from runoff.warehouse.config.judgements import Add, Estimate, Judgement
from runoff.warehouse.segments import EVENT, Segments, under


@dataclass(frozen=True, eq=False)
class Standing:
    """A segment before those judgements."""

    triangle: Triangle
    reserve: Vector
    """By its models, for each origin."""
    estimates: list[Estimate]

    @property
    def paid(self) -> float:
        return float(self.triangle.latest("paid").sum())

    @property
    def incurred(self) -> float:
        return float(self.triangle.latest(self.triangle.measures[-1]).sum())


class Sharing:
    """Shares judgements among the segments that have a result, each judgement once."""

    def __init__(self, segments: Segments, standings: Mapping[str, Standing]) -> None:
        self.segments, self.standings = segments, standings
        self._shares: dict[tuple[str, str, str], dict[str, float]] = {}

    def part(self, judgement: Judgement, segment: str) -> Judgement | None:
        """The judgement as it acts on one segment, or None if that has no share."""
        if not isinstance(judgement, Add | Estimate) or judgement.given_for is None:
            return judgement
        key = judgement.kind, judgement.given_for, getattr(judgement, "origin", "")
        if key not in self._shares:
            self._shares[key] = (
                self._of_amount(judgement)
                if isinstance(judgement, Add)
                else self._ultimates(judgement)
            )
        share = self._shares[key].get(segment)
        if isinstance(judgement, Estimate):
            return None if share is None else judgement.with_share(share)
        return judgement.model_copy(update={"amount": judgement.amount * share}) if share else None

    def check(self, estimate: Estimate, segment: str) -> Outcome:
        """An error stops every segment of the estimate. A warning goes only to the first."""
        error, warning = self._problems(estimate)
        problem = error or (warning if segment == self._under(estimate)[0] else None)
        severity: Severity = "error" if error else "warning"
        return Outcome.of(segment, "judgements", "estimate_holds", severity, problem)

    def check_amounts(self, adds: list[Add], segment: str, sound: Collection[str]) -> list[Outcome]:
        """Warn where the segment bears part of an amount on top for others that are not `sound`."""
        if segment not in self.segments or self.segments.keys() <= set(sound):
            return []
        lacking = sorted({name for add in adds for name in self._under(add) if name not in sound})
        if not lacking:
            return []
        problem = (
            f"Its share of a management adjustment includes that of {listing(lacking, most=3)}, "
            "for want of a result there. Beside an earlier run's result, that share counts twice."
        )
        return [Outcome.of(segment, "judgements", "amount_shared", "warning", problem)]

    def _problems(self, estimate: Estimate) -> tuple[str | None, str | None]:
        names, place = self._under(estimate), f"{section_of(str(estimate.given_for))}.estimate"
        if lacking := [name for name in names if name not in self.standings]:
            return f"{place} cannot be shared out, since {listing(lacking)} has no result.", None
        if shared := [name for name in names if len(self.standings[name].estimates) > 1]:
            return f"{shared[0]} comes under two estimates. End one of them with until.", None
        sign = self._sign(names)
        paid = sign * sum(self.standings[name].paid for name in names)
        incurred = sign * sum(self.standings[name].incurred for name in names)
        stated = f"In runoff.toml, {place} has an ultimate of {estimate.ultimate:,.2f}"
        if estimate.ultimate < round(paid, 2):
            return f"{stated}, but {paid:,.2f} is paid. Give the whole cost, with that.", None
        if estimate.ultimate < round(incurred, 2):
            return None, f"{stated}, below the {incurred:,.2f} of payments and case estimates."
        return None, None

    def _under(self, judgement: Judgement) -> list[str]:
        return under(str(judgement.given_for), self.segments)

    def _sign(self, names: list[str]) -> int:
        """An estimate of recoveries alone is stated as a positive amount."""
        return -1 if all(self.segments[name].is_subtracted for name in names) else 1

    def _of_amount(self, add: Add) -> dict[str, float]:
        """By the reserves in its origins. Beside other claims, an estimated event has none."""
        reserves = {
            name: float(standing.reserve[origins].sum())
            for name in self._under(add)
            if (standing := self.standings.get(name))
            and (origins := standing.triangle.within(add.origin)).any()
        }
        sharing = {
            name: reserve
            for name, reserve in reserves.items()
            if not self.standings[name].estimates
            or EVENT in self.segments[name].branches[str(add.given_for)]
        }
        return self._in_proportion(sharing or reserves)

    def _ultimates(self, estimate: Estimate) -> dict[str, float]:
        """Each segment keeps its payments, and the rest goes by the models' reserves, or else by
        the payments. Recoveries beside other amounts keep their model's reserve.
        """
        names = self._under(estimate)
        if any(name not in self.standings for name in names):
            return {}
        sign, standings = self._sign(names), {name: self.standings[name] for name in names}
        paid = {name: standing.paid for name, standing in standings.items()}
        reserves = {name: float(standing.reserve.sum()) for name, standing in standings.items()}
        kept = {name for name in names if self.segments[name].is_subtracted and sign > 0}
        rest = (
            sign * estimate.ultimate - sum(paid.values()) - sum(reserves[it] for it in sorted(kept))
        )
        is_reserved = any(sign * reserves[name] > 0.005 for name in names if name not in kept)
        shares = self._in_proportion(reserves if is_reserved else paid)
        return {name: paid[name] + rest * shares[name] for name in names if name not in kept}

    def _in_proportion(self, amounts: dict[str, float]) -> dict[str, float]:
        """Shares that add up to 1. Recoveries take none beside other amounts."""
        is_cost = np.array([not self.segments[name].is_subtracted for name in amounts], bool)
        sizes = np.array([*amounts.values()])
        if not is_cost.any():
            is_cost, sizes = ~is_cost, -sizes
        return dict(zip(amounts, allocate_adjustment(1.0, is_cost, sizes).tolist(), strict=True))
