"""Earlier estimates at today's exchange rates.

An estimate is not made by currency, unless its line is split so. Each of its parts therefore moves
with the rates of the amounts that it was projected from:

    factor = sum(amount * rate now / rate then) / sum(amount), over the origin's currencies
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.periods import month_of
from runoff.warehouse.results.comparison.origins import origin_of
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.store.runs import Run

type Row = Mapping[str, Any]

_CHAIN_LADDERS = ("chain-ladder", "mack", "odp-bootstrap", "hertig")
"""The models whose reserve of an origin is a multiple of its latest amount."""
_WEIGHTS: dict[str, Callable[[Row], float]] = {
    "paid": lambda row: row["paid"] or 0.0,
    "case": lambda row: row["case_estimate"] or 0.0,
    "incurred": lambda row: (row["paid"] or 0.0) + (row["case_estimate"] or 0.0),
}


class Move(NamedTuple):
    """What today's rates add to the figures of one origin at an earlier date."""

    paid: float = 0.0
    case_estimate: float = 0.0
    reserve: float = 0.0
    known_factor: float = 1.0
    """The factor on the development of reported claims, or on all of a triangle's."""
    late_factor: float = 1.0
    """The factor on unreported claims."""

    def applied(self, estimate: Row) -> dict[str, Any]:
        """The estimate at today's rates, with the rises of its ultimate and of its reserve."""
        changes = {"paid": self.paid, "reserve": self.reserve, "ultimate": self.paid + self.reserve}
        return (
            {**estimate, "exchange": changes["ultimate"], "reserve_exchange": self.reserve}
            | {key: estimate[key] + it for key, it in changes.items() if estimate[key] is not None}
            | {"se": estimate["se"] and estimate["se"] * self.known_factor}
        )


@dataclass(frozen=True)
class _Mix:
    """An origin's positions by currency, each with its rate's `factor`, and those of its line."""

    of_origin: Sequence[Row]
    of_line: Sequence[Row]

    def change(self, amount: str) -> float:
        return sum(_WEIGHTS[amount](row) * (row["factor"] - 1) for row in self.of_origin)

    def factor(self, amount: str) -> float:
        """An origin without `amount` goes by its incurred, and one without that by its line's."""
        for rows, weight in (
            (self.of_origin, amount),
            (self.of_origin, "incurred"),
            (self.of_line, "incurred"),
        ):
            sizes = [abs(_WEIGHTS[weight](row)) for row in rows]
            if total := sum(sizes):
                moved = sum(size * (r["factor"] - 1) for size, r in zip(sizes, rows, strict=True))
                return float(1 + moved / total)
        return 1.0


@dataclass(frozen=True, eq=False)
class Exchange:
    """From the rates of earlier dates to those of one close."""

    rates: Mapping[str, float]
    booked_currencies: pa.Table
    """The close's table of that name."""
    tables: TableCache = field(default_factory=TableCache)

    @classmethod
    def to(cls, run: Run, tables: TableCache) -> "Exchange":
        return cls.of_tables(lambda name: tables.table(run, name), tables)

    @classmethod
    def of_tables(cls, table: Callable[[str], pa.Table], tables: TableCache) -> "Exchange":
        rows = table("exchange_rates").to_pylist()
        rates = {row["currency"]: row["rate"] for row in rows}
        return cls(rates, table("booked_currencies"), tables)

    def factors(self, run: Run, line: str) -> dict[str, float]:
        """By currency, today's rate over that of an earlier run."""
        rows = self._with_factors(self.tables.rows(run, "exchange_rates", line))
        return {row["currency"]: row["factor"] for row in rows}

    def of_run(self, run: Run, line: str) -> dict[str, Move]:
        """By origin, the moves of a line's selected result. There are none if no rate has moved."""
        if not self.rates:
            return {}
        positions = self._with_factors(self.tables.rows(run, "currency_positions", line))
        if all(row["factor"] == 1 for row in positions):
            return {}
        by_origin = defaultdict(list)
        for row in positions:
            by_origin[row["origin"]].append(row)
        model, _, measure = (run.base_model(line) or "").partition(":")
        by_paid = model in _CHAIN_LADDERS and measure == "paid"
        return {
            row["origin"]: _move(row, _Mix(by_origin[row["origin"]], positions), by_paid)
            for row in self.tables.rows(run, "reserves", line, pc.field("selected"))
        }

    def of_booked(self, figure: Row) -> Move:
        """The move of a row of `booked_figures`, by the mix that today's data have at its date."""
        positions = self._booked_positions[figure["line"], figure["valuation_date"]]
        if not positions:
            return Move()
        booked = origin_of(figure)
        of_origin = [
            row
            for row in positions
            if booked.first_month <= month_of(row["origin_end"])
            and origin_of(row).first_month <= month_of(booked.end)
        ]
        if not of_origin:
            return Move()
        mix = _Mix(of_origin, positions)
        paid, factor = figure["paid"] * (mix.factor("paid") - 1), mix.factor("case")
        return Move(paid, 0.0, figure["reserve"] * (factor - 1), factor, factor)

    @cached_property
    def _booked_positions(self) -> defaultdict[tuple[str, date], list[Row]]:
        positions = defaultdict[tuple[str, date], list[Row]](list)
        for row in self._with_factors(self.booked_currencies.to_pylist()):
            positions[row["line"], row["valuation_date"]].append(row)
        return positions

    def _with_factors(self, rows: Sequence[Row]) -> list[Row]:
        """A currency that lacks a rate at either date does not move."""
        return [
            {**row, "factor": self.rates.get(row["currency"], then) / then if then else 1.0}
            for row in rows
            for then in [row["rate"]]
        ]


def _move(estimate: Row, mix: _Mix, by_paid: bool) -> Move:
    """Paid and case estimates move exactly. An amount on top is in the report's currency."""
    case = estimate["case_estimate"] or 0.0
    case_change = mix.change("case") if estimate["case_estimate"] is not None else 0.0
    modelled = (estimate["reserve"] or 0.0) - (estimate["adjustment"] or 0.0)
    known = late = mix.factor("paid" if by_paid else "incurred")
    if by_paid or not modelled:
        change = modelled * (known - 1)
    else:
        ibnr = estimate["ibnr"] or 0.0
        known = known if estimate["ibnr"] is None else mix.factor("case")
        change = case_change + (modelled - ibnr - case) * (known - 1) + ibnr * (late - 1)
    return Move(mix.change("paid"), case_change, change, known, late)
