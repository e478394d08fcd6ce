"""The curves and price indices in the inbox, as a line's settings name them."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np

from runoff.models.core.periods import Calendar, first_day, month_of, parse_label
from runoff.models.core.triangle import Triangle
from runoff.models.valuation.inflation import Inflation, YieldCurve, interpolate_index
from runoff.warehouse.config.settings import InflationSettings
from runoff.warehouse.db import connect
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.staging.ingest import Load, placed_rows

LONGEST_LAG = 6
"""The months by which an index may end before the valuation date. A yearly one may by eleven."""

type Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Rates:
    curves: dict[str, Rows]
    indices: dict[str, Rows]
    calendar: Calendar
    as_of: date

    @classmethod
    def read(cls, loads: list[Load], calendar: Calendar, as_of: date) -> Self:
        named: dict[str, dict[str, Rows]] = {"curve": defaultdict(list), "index": defaultdict(list)}
        if of_rates := [load for load in loads if load.kind in named]:
            with connect() as db:
                for load in of_rates:
                    for row in placed_rows(db, load):
                        named[load.kind][(row["name"] or load.kind).casefold()].append(row)
        return cls(dict(named["curve"]), dict(named["index"]), calendar, as_of)

    def has(self, source: float | str) -> bool:
        """Whether `source` is a flat rate, or a curve that has rates at the valuation date."""
        rows = _named(self.curves, source, "curve") if isinstance(source, str) else None
        return rows is None or any(row["valuation_date"] == self.as_of for row in rows)

    def curve(self, source: float | str) -> YieldCurve:
        """A flat rate, or the spot rates of a named curve at the valuation date."""
        if not isinstance(source, str):
            return YieldCurve((1.0,), (source,))
        rows = _named(self.curves, source, "curve")
        points: dict[float, float] = {}
        for row in (row for row in rows if row["valuation_date"] == self.as_of):
            maturity, rate = row["maturity"], row["rate"]
            if maturity is None or not 0 <= maturity <= 150:
                raise InputError(f"{row['place']}, maturity: give it in years, from 0 to 150.")
            if rate is None or not -0.1 < rate < 0.5:
                raise InputError(f"{row['place']}, rate: give a yearly rate, with 3.5% as 0.035.")
            if points.setdefault(maturity, rate) != rate:
                raise InputError(f"{row['place']}: maturity {maturity:g} has two rates. Keep one.")
        if not points:
            raise InputError(
                f'The curve "{source}" has no rates at {self.as_of}. Add them to the inbox: an '
                "older curve is never used in their place."
            )
        return YieldCurve(tuple(sorted(points)), tuple(points[key] for key in sorted(points)))

    def inflation(self, settings: InflationSettings, triangle: Triangle) -> Inflation:
        """Future inflation, and the price level in each period since the line's first accident."""
        middles = (
            np.arange(triangle.starts[0], triangle.valuation, triangle.step) + triangle.step / 2
        )
        if (
            triangle.ages[0] % triangle.step
            or (triangle.starts % triangle.step != triangle.valuation % triangle.step).any()
        ):
            raise InputError(
                "inflation needs a triangle whose origins and ages are whole steps. Leave it out."
            )
        if settings.past == "separation":
            past = None
        elif isinstance(settings.past, str):
            past = self._index(settings.past, middles)
        else:
            past = tuple(((1 + settings.past) ** ((middles - middles[-1]) / 12)).tolist())
        return Inflation(past, self.curve(settings.future))

    def _index(self, name: str, middles: np.ndarray) -> tuple[float, ...]:
        """The named index at each of `middles`, from its periods that had ended by `as_of`.

        A period of the index is held as its first month and its length in months.
        """
        points: dict[tuple[int, int], float] = {}
        now = month_of(self.as_of) + 1
        for row in _named(self.indices, name, "index"):
            span = parse_label(row["period"], self.calendar.year_end)
            if span is None or not (row["value"] or 0) > 0:
                raise InputError(
                    f"{row['place']}: give a period such as 2021, 2021Q3 or 2021-07, and a value "
                    "above zero."
                )
            if sum(span) <= now and points.setdefault(span, row["value"]) != row["value"]:
                raise InputError(f"{row['place']}: {row['period']} has two values. Keep one.")
        spans = sorted(points, key=lambda span: span[0] + span[1] / 2)
        lag = max(LONGEST_LAG, spans[-1][1] - 1 if spans else 0)
        if len(spans) < 2 or spans[0][0] > middles[0] or now - sum(spans[-1]) > lag:
            first = f"{first_day(int(middles[0])):%Y-%m}"
            raise InputError(
                f'The index "{name}" must run from {first} to within {lag} months of '
                f"{self.as_of}, in two finished periods or more. Add those that are missing."
            )
        index_middles = np.array([start + months / 2 for start, months in spans])
        levels = np.array([points[span] for span in spans])
        return tuple(interpolate_index(index_middles, levels, middles).tolist())


def _named(tables: dict[str, Rows], name: str, kind: str) -> Rows:
    if name.casefold() not in tables:
        hint = suggestion(name, tables) if tables else f"Put one in inbox/{kind}.csv."
        raise InputError(f'runoff.toml names the {kind} "{name}", which the inbox lacks. {hint}')
    return tables[name.casefold()]
