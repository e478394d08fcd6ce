"""What the stored runs say of one line at the report's date."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import chain
from math import isnan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.cube import Cube
from runoff.models.core.periods import Calendar
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import EXCLUDED
from runoff.models.valuation.aggregation import Distribution
from runoff.models.valuation.recoveries import opposite
from runoff.reports.past import Past, by_common_origin
from runoff.reports.years import AccidentYears
from runoff.warehouse.results import selected_models
from runoff.warehouse.results.comparison.history import BEFORE_RUNOFF
from runoff.warehouse.results.comparison.levels import Level
from runoff.warehouse.results.comparison.priors import PriorClose
from runoff.warehouse.results.portfolio import STOPS, Portfolio
from runoff.warehouse.rows import Row, add, grouped, less, share, sums
from runoff.warehouse.segments import Segment, under
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import SUMS

SELECTED = pc.field("selected")
PAYMENTS = ("nominal", "discounted", "expense", "discounted_expense")
"""The amounts of the table `cash_flows`."""


def model_name(row: Row) -> str:
    return "booked" if row["model"] == "booked" else f"{row['model']}:{row['measure']}"


def last_accident(row: Row) -> date:
    """The end of an origin's accidents: of an underwriting period, the end of its cover."""
    day: date = row.get("cover_end") or row["origin_end"]
    return day


@dataclass(frozen=True, eq=False)
class LineData:
    """One line's or segment's stored results, as the tables, charts and templates read them."""

    portfolio: Portfolio
    name: str
    earlier_runs: Sequence[Run]
    """The runs that hold the line's booked results at earlier dates, the oldest first."""
    past: Past

    @property
    def members(self) -> Sequence["LineData"]:
        """The segments that it is the sum of, if it is one."""
        return ()

    @property
    def compared_parts(self) -> Sequence["LineData"]:
        """What its run-off is the sum of. A line that is compared as a whole is its only part."""
        return [self]

    @property
    def title(self) -> str:
        """Its name in a table."""
        return self.name

    @property
    def level(self) -> Level:
        return self.past.earlier(self.attempt).closing.levels[self.name]

    @property
    def segment(self) -> Segment | None:
        """What part of a line of business it is, unless it is the whole."""
        return self.level.segment

    @property
    def noun(self) -> str:
        return "segment" if self.level.values else "line"

    @property
    def sign(self) -> int:
        """-1 for recoveries, which are negative by design."""
        segment = self.portfolio.segments.get(self.name)
        return -1 if segment and segment.is_subtracted else 1

    @property
    def attempt(self) -> Run:
        """The latest run that tried to close the line at this date."""
        return self.portfolio.attempts[self.name]

    @property
    def run(self) -> Run:
        """The run that holds the line's result or, if it has none, the run in which it failed."""
        return self.portfolio.run_by_line.get(self.name, self.attempt)

    def table(self, name: str, where: pc.Expression | None = None) -> pa.Table:
        return self.portfolio.of_line(self.run, name, self.name, where)

    def rows(
        self, table: str, where: pc.Expression | None = None, columns: Sequence[str] | None = None
    ) -> list[Row]:
        return self.portfolio.rows(self.run, table, self.name, where, columns)

    @property
    def errors(self) -> list[str]:
        """The messages of the checks that stopped the latest attempt, or its whole line."""
        return [row["message"] for row in self._stops]

    @property
    def stopped_by(self) -> tuple[str, ...]:
        """The names of those checks."""
        return tuple(row["check_name"] for row in self._stops)

    @cached_property
    def _stops(self) -> list[Row]:
        names = dict.fromkeys([self.level.line, self.name])
        rows = (self.portfolio.rows(self.attempt, "checks", name, STOPS) for name in names)
        return list(chain.from_iterable(rows))

    @cached_property
    def failed_checks(self) -> list[Row]:
        return sorted(self.rows("checks", ~pc.field("passed")), key=lambda row: row["severity"])

    @property
    def passed_checks(self) -> int:
        passed = int(pc.sum(self.table("checks")["passed"], min_count=0).as_py())
        return passed + sum(member.passed_checks for member in self.members)

    @cached_property
    def models(self) -> list[Row]:
        """Each fit's total, the selected one first. That of last-close lacks the newest origins."""
        totals = [it for it in self.rows("totals") if it["model"] != LAST_CLOSE or it["selected"]]
        return sorted(map(with_derived_amounts, totals), key=lambda row: not row["selected"])

    @cached_property
    def model_in_words(self) -> str:
        """The models that its result rests on."""
        return selected_models.in_words(self.portfolio, self.run, self.name)

    @property
    def refused_models(self) -> list[str]:
        fits = self.run.manifest["lines"][self.name]["fits"]
        return [name for name, fit in fits.items() if fit["key"] is None]

    @cached_property
    def total(self) -> Row | None:
        """The total of the selected result, or None if the line failed."""
        return next((row for row in self.models if row["selected"]), None)

    @property
    def reserve(self) -> float | None:
        return self.total["reserve"] if self.total else None

    @property
    def distribution(self) -> Distribution | None:
        return self.portfolio.distributions.get(self.name)

    @cached_property
    def data(self) -> Cube | Triangle:
        return read_line(self.table, self.name, self.run.calendar)

    @cached_property
    def as_fitted(self) -> "LineData":
        """The same with the data as the models saw them, in which recoveries are positive."""
        if self.sign > 0:
            return self
        return _PositiveRecoveries(self.portfolio, self.name, self.earlier_runs, self.past)

    @cached_property
    def years(self) -> AccidentYears:
        return AccidentYears(self.data.triangle())

    def year_of(self, day: date) -> str:
        years = Calendar(12, self.run.calendar.year_end)
        return years.label(years.period(day))

    @cached_property
    def origins(self) -> list[Row]:
        """The selected result by origin, with its accident year and the premium earned so far."""
        if self.total is None:
            return []
        triangle, earned = self.years.triangle, dict[str, float]()
        if triangle.premium is not None:
            amounts = zip(
                triangle.origins, (triangle.premium * triangle.elapsed).tolist(), strict=True
            )
            earned = {origin: amount for origin, amount in amounts if not isnan(amount)}
        return [
            with_derived_amounts(
                row
                | {"year": self.year_of(row["origin_end"]), "premium": earned.get(row["origin"])}
            )
            for row in self.rows("reserves", SELECTED)
        ]

    @cached_property
    def by_year(self) -> list[Row]:
        return [
            with_derived_amounts(
                {"line": self.name, "year": year} | sums(rows, [*SUMS, "tail", "premium", "cbni"])
            )
            for year, rows in grouped(self.origins, lambda row: row["year"]).items()
        ]

    @cached_property
    def cash_flows(self) -> list[Row]:
        """The selected result's `PAYMENTS` by `period_end`, of all origins together."""
        table = self.table("cash_flows", SELECTED)
        ends, period = np.unique(table["period_end"].to_numpy(), return_inverse=True)
        totals = {key: np.bincount(period, table[key].to_numpy()).tolist() for key in PAYMENTS}
        return [
            {"period_end": end}
            | {key: None if isnan(totals[key][place]) else totals[key][place] for key in PAYMENTS}
            for place, end in enumerate(ends.tolist())
        ]

    @cached_property
    def prior(self) -> PriorClose | None:
        """What the line's run-off is measured against. None for a segment of a larger pool."""
        return None if self.reserve is None else self.past.priors(self.run).get(self.name)

    @property
    def later_run_at_prior_date(self) -> Run | None:
        """A later run at the prior close's date, which was not booked when this run was made."""
        if self.prior is None or self.prior.run is None:
            return None
        current = self.portfolio.run_index.current
        latest = max(
            (current[self.prior.as_of, line] for line in self.prior.opening_lines(self.name)),
            key=lambda run: run.id,
            default=self.prior.run,
        )
        return None if latest.id == self.prior.run.id else latest

    @property
    def opening(self) -> list[Row]:
        """The estimates by origin that the run-off starts from."""
        if self.prior is None:
            return []
        return self.past.estimates(self.prior.opening_lines(self.name), self.prior.as_of, self.run)

    @property
    def is_claims_made(self) -> bool:
        return bool(self.run.manifest["lines"][self.name]["reserving"].get("claims_made"))

    @property
    def basis(self) -> str:
        """What the origins are periods of."""
        is_of_claims = bool(self.members or self.level.values)  # Only claim records are split.
        return "accident" if is_of_claims or not self.years.triangle.earning else "underwriting"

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
        """Each origin's booked estimate at every close, ending with this one."""
        return [
            row | {"line": self.name, "year": self.year_of(row["origin_end"])}
            for row in [*self.earlier_estimates, *self.current_estimates]
        ]

    @property
    def earlier_estimates(self) -> list[Row]:
        """Each origin's booked estimate at the closes before this one.

        Earlier closes may have origins of another length, which add up to the same accident years.
        Closes with another year end are left out.
        """
        year_end, rows = self.run.calendar.year_end, []
        for day, positions in self.past.earlier(self.run).of_level(self.level).items():
            runs = {name: position.run for name, position in positions.items()}
            if all(run.calendar.year_end == year_end for run in runs.values() if run):
                rows += self.past.estimates(runs, day, self.run)
        return rows

    @property
    def comparable_history(self) -> list[Row]:
        """`history` of today's origins, added up where booked origins are longer or shorter."""
        rows = self.history
        if any(row["run_id"] == BEFORE_RUNOFF for row in rows):
            rows = by_common_origin(rows)
        current = {row["origin"] for row in rows if row["as_of"] == self.run.as_of}
        return [row for row in rows if row["origin"] in current]

    @property
    def last_booked(self) -> tuple[Run, float] | None:
        """The last earlier close and the reserve then, if all its segments have the same one."""
        lines = self.members or [self]
        runs = [line.earlier_runs[-1] for line in lines if line.earlier_runs]
        if len(runs) < len(lines) or len({run.id for run in runs}) > 1:
            return None
        if len(under(self.name, runs[0].segments)) > len(lines):
            return None  # One has ended since.
        reserve = add([row["reserve"] for line in lines for row in line.estimates(runs[0])])
        return None if reserve is None else (runs[0], reserve)

    @property
    def current_estimates(self) -> list[Row]:
        return self.estimates(self.run)

    def estimates(self, run: Run) -> list[Row]:
        return self.past.estimates({self.name: run}, run.as_of, self.run)

    @cached_property
    def warnings(self) -> list[Row]:
        """The warnings of all the line's models."""
        return self.rows("diagnostics", pc.field("name") == "warning")

    def excluded_link_ratios(self, measure: Measure) -> list[Row]:
        """The link ratios that a judgement has excluded."""
        judged = pc.starts_with(pc.field("reason"), EXCLUDED) & (pc.field("measure") == measure)
        rows: list[Row] = self.of_base_fit("ratios", judged).to_pylist()
        return rows

    def of_base_fit(self, table: str, where: pc.Expression | None = None) -> pa.Table:
        """The rows of the model behind the result or, if it has none, of the first with any."""
        rows = self.table(table, where)
        if not len(rows):
            return rows
        names = pc.binary_join_element_wise(rows["model"], rows["measure"], ":")
        fits, base = pc.unique(names).to_pylist(), self.run.base_model(self.name)
        return rows.filter(pc.equal(names, base if base in fits else fits[0]))


class _PositiveRecoveries(LineData):
    @cached_property
    def data(self) -> Cube | Triangle:
        return opposite(super().data)


def with_derived_amounts(row: Row) -> Row:
    """Add the reserve less case estimates (IBNR plus IBNER) and the ultimate loss ratio."""
    return row | {
        "beyond_case": less(row["reserve"], row["case_estimate"]),
        "loss_ratio": share(row["ultimate"], row.get("premium")),
    }
