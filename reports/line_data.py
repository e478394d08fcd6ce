"""What the stored runs say of one line at the report's date."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import pyarrow.compute as pc

from runoff.models.core.cube import Cube
from runoff.models.core.periods import Calendar
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import EXCLUDED
from runoff.models.valuation.aggregation import Distribution
from runoff.reports.years import Years
from runoff.warehouse.results.portfolio import Portfolio, Row, add
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import SUMS

_SELECTED = pc.field("selected")
_ESTIMATE = ["as_of", "origin", "origin_end", "paid", "reserve", "ultimate", "se"]


def model_name(row: Row) -> str:
    return "booked" if row["model"] == "booked" else f"{row['model']}:{row['measure']}"


def share(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None


@dataclass(frozen=True, eq=False)
class LineData:
    portfolio: Portfolio
    name: str
    earlier: Sequence[Run]
    """The runs of its booked results at earlier dates, the oldest first."""

    @property
    def attempt(self) -> Run:
        return self.portfolio.attempts[self.name]

    @property
    def run(self) -> Run:
        """That of its result, or else the one in which it failed."""
        return self.portfolio.run_by_line.get(self.name, self.attempt)

    def rows(self, table: str, where: pc.Expression | None = None) -> list[Row]:
        return self.portfolio.rows(self.run, table, self.name, where)

    def selected(self, table: str) -> list[Row]:
        return self.rows(table, _SELECTED)

    @cached_property
    def errors(self) -> list[str]:
        """Why its last attempt failed."""
        failed = ~pc.field("passed") & (pc.field("severity") == "error")
        return [
            r["message"] for r in self.portfolio.rows(self.attempt, "checks", self.name, failed)
        ]

    @cached_property
    def failed_checks(self) -> list[Row]:
        return sorted(self.rows("checks", ~pc.field("passed")), key=lambda row: row["severity"])

    @cached_property
    def models(self) -> list[Row]:
        """Each fit's total, the selected one first."""
        return sorted(map(_complete, self.rows("totals")), key=lambda row: not row["selected"])

    @cached_property
    def total(self) -> Row | None:
        return next((row for row in self.models if row["selected"]), None)

    @property
    def reserve(self) -> float | None:
        return self.total["reserve"] if self.total else None

    @property
    def distribution(self) -> Distribution | None:
        return self.portfolio.distributions.get(self.name)

    @cached_property
    def data(self) -> Cube | Triangle:
        for name in filter(self.run.has, ("cube", "periods", "triangles")):
            self.portfolio.table(self.run, name)  # Checks its hash.
        return read_line(self.run.folder, self.name, self.run.calendar)

    @cached_property
    def years(self) -> Years:
        return Years(self.data.triangle())

    def year_of(self, day: date) -> str:
        years = Calendar(12, self.run.calendar.year_end)
        return years.label(years.period(day))

    @cached_property
    def origins(self) -> list[Row]:
        """The selected result, with the premium earned so far."""
        if self.total is None:
            return []
        own, earned = self.years.triangle, dict[str, float]()
        if own.premium is not None:
            amounts = zip(own.origins, (own.premium * own.elapsed).tolist(), strict=True)
            earned = {origin: amount for origin, amount in amounts if amount == amount}
        return [
            _complete(
                row
                | {"year": self.year_of(row["origin_end"]), "premium": earned.get(row["origin"])}
            )
            for row in self.selected("reserves")
        ]

    @cached_property
    def by_year(self) -> list[Row]:
        return [
            _complete({"line": self.name, "year": year} | sums(rows, [*SUMS, "tail", "premium"]))
            for year, rows in grouped(self.origins, lambda row: row["year"]).items()
        ]

    @cached_property
    def prior(self) -> Run | None:
        """The run that its run-off is measured against."""
        found = self.run.manifest["priors"].get(self.name)
        if found is None or found["kind"] != "continued" or self.reserve is None:
            return None
        return self.portfolio.run_index.find(found["run_id"])

    @property
    def after_prior(self) -> Run | None:
        """A later result at the prior's date, which was not booked when this one was made."""
        if self.prior is None:
            return None
        latest = self.portfolio.run_index.current[self.prior.as_of, self.name]
        return None if latest.id == self.prior.id else latest

    @property
    def is_claims_made(self) -> bool:
        return bool(self.run.manifest["lines"][self.name]["reserving"].get("claims_made"))

    @cached_property
    def run_off(self) -> Row | None:
        return next(iter(self.rows("run_off_totals")), None) if self.prior else None

    @cached_property
    def run_off_by_origin(self) -> list[Row]:
        years = {row["origin"]: row["year"] for row in [*self.history, *self.origins]}
        rows = self.rows("run_off") if self.prior else []
        return [row | {"year": years.get(row["origin"], row["origin"])} for row in rows]

    @cached_property
    def history(self) -> list[Row]:
        """Each origin's booked estimate at every close, this one's last.

        Earlier origins may be of another length, but add up to the same accident years.
        """
        runs = [run for run in self.earlier if run.calendar.year_end == self.run.calendar.year_end]
        return [
            row | {"line": self.name, "run_id": run.id, "year": self.year_of(row["origin_end"])}
            for run in [*runs, self.run]
            for row in self.estimates(run)
        ]

    def estimates(self, run: Run) -> list[Row]:
        return self.portfolio.rows(run, "reserves", self.name, _SELECTED, _ESTIMATE)

    @cached_property
    def warnings(self) -> list[Row]:
        """Those of its models."""
        return self.rows("diagnostics", pc.field("name") == "warning")

    def excluded(self, measure: Measure) -> list[Row]:
        """The ratios that a judgement has excluded."""
        judged = pc.starts_with(pc.field("reason"), EXCLUDED) & (pc.field("measure") == measure)
        return self.of_one_fit("ratios", judged)

    def of_one_fit(self, table: str, where: pc.Expression | None = None) -> list[Row]:
        """The rows of the model that the result rests on, or else of the first that has any."""
        own = pc.field("line") == self.name
        found = self.portfolio.table(self.run, table).filter(own if where is None else own & where)
        names = pc.binary_join_element_wise(found["model"], found["measure"], ":")
        fits = pc.unique(names).to_pylist()
        if not fits:
            return []
        base = self.run.base_model(self.name)
        rows: list[Row] = found.filter(
            pc.equal(names, base if base in fits else fits[0])
        ).to_pylist()
        return rows


def grouped[K](rows: Iterable[Row], key: Callable[[Row], K]) -> dict[K, list[Row]]:
    groups: dict[K, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def sums(rows: Sequence[Row], keys: Iterable[str]) -> dict[str, Any]:
    return {key: add([row[key] for row in rows]) for key in keys}


def _complete(row: Row) -> Row:
    reserve, case = row["reserve"], row["case_estimate"]
    return row | {
        "beyond_case": None if reserve is None or case is None else reserve - case,
        "loss_ratio": share(row["ultimate"], row.get("premium")),
    }
