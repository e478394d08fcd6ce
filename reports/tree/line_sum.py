"""A line of business or a branch as the sum of its segments, which reads like any other line."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.cube import Cube
from runoff.models.valuation.aggregation import Distribution, ReserveUncertainty, error_of_sum
from runoff.reports.line_data import PAYMENTS, LineData, model_name, with_derived_amounts
from runoff.warehouse.results import tree
from runoff.warehouse.results.comparison.levels import Level, levels_of
from runoff.warehouse.results.comparison.priors import PriorClose
from runoff.warehouse.results.portfolio import range_columns
from runoff.warehouse.rows import Row, grouped, sums
from runoff.warehouse.segments import Segments
from runoff.warehouse.staging.summed_cube import summed_cube
from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import SCHEMAS, SUMS

_AMOUNTS = [*SUMS, "tail", "reserve_without_judgements", "ceded_ultimate"]
_COUNTS = ["expected_claims", "actual_claims"]
_RUN_OFF_AMOUNTS = [
    field.name
    for field in SCHEMAS["run_off"]
    if field.type == pa.float64() and field.name not in (*_COUNTS, "result_se", "percentile")
]
_FLOWS = [name for name in SCHEMAS["run_off"].names if name.startswith(("expected_", "actual_"))]
_OF_MEMBERS = ("method_effects", "claim_movements", "periods")
"""The tables whose readers add up the rows. Of any other, a sum has those under its own name."""


@dataclass(frozen=True, eq=False)
class LineSum(LineData):
    """Its figures are those of the segments that have a reserve. `lacking` names the others."""

    place: Level
    segments: Sequence[LineData]
    parts: Sequence[LineData]
    """What its run-off is the sum of. There are none if it is itself compared as one pool."""

    @property
    def members(self) -> Sequence[LineData]:
        return self.segments

    @property
    def compared_parts(self) -> Sequence[LineData]:
        return self.parts or [self]

    @property
    def title(self) -> str:
        return f"{self.name}, incomplete" if self.lacking else self.name

    @cached_property
    def reserved(self) -> list[LineData]:
        return [member for member in self.members if member.reserve is not None]

    @cached_property
    def lacking(self) -> list[str]:
        return [member.name for member in self.members if member.reserve is None]

    @property
    def level(self) -> Level:
        return self.place

    @cached_property
    def attempt(self) -> Run:
        return max((member.attempt for member in self.members), key=lambda run: run.id)

    @cached_property
    def run(self) -> Run:
        runs = (member.run for member in self.reserved)
        return max(runs, key=lambda run: run.id, default=self.attempt)

    @property
    def is_claims_made(self) -> bool:
        return all(member.is_claims_made for member in self.members)

    @property
    def model_in_words(self) -> str:
        count = f"{len(self.members)} segment{'s' * (len(self.members) > 1)}"
        return f"{len(self.reserved)} of {count}" if self.lacking else count

    @property
    def refused_models(self) -> list[str]:
        return []

    def rows(
        self, table: str, where: pc.Expression | None = None, columns: Sequence[str] | None = None
    ) -> list[Row]:
        if table in _OF_MEMBERS:
            return [row for member in self.reserved for row in member.rows(table, where, columns)]
        return super().rows(table, where, columns)

    @cached_property
    def failed_checks(self) -> list[Row]:
        """Those of the whole line, and of what is compared in place of its segments."""
        pools = self.run.manifest.get("pools", {})
        names = [self.name, *(name for name in pools if pools[name]["line"] == self.name)]
        names += [part.name for part in self.parts]
        segments = {member.name for member in self.members}
        failed = [
            row if name == self.name else row | {"message": f"{name}: {row['message']}"}
            for name in dict.fromkeys(names)
            if name not in segments
            for row in self.portfolio.rows(self.run, "checks", name, ~pc.field("passed"))
        ]
        return sorted(failed, key=lambda row: row["severity"])

    @cached_property
    def _uncertainty(self) -> ReserveUncertainty:
        """The assumptions differ only between lines of business, so the first serves."""
        return next(iter(self.portfolio.uncertainty(self._names).values()))

    @property
    def _names(self) -> list[str]:
        return [member.name for member in self.reserved]

    @property
    def distribution(self) -> Distribution | None:
        return self._uncertainty.distribution if self.reserved else None

    @cached_property
    def models(self) -> list[Row]:
        """The sum of the selected results, and then of each model that every segment has."""
        if not self.reserved:
            return []
        selected = self._added([member.models[0] for member in self.reserved])
        selected |= range_columns(self._uncertainty) | {"selected": True, "model": "booked"}
        selected |= {"one_year_se": self._uncertainty.one_year_se}
        fits = grouped((row for member in self.reserved for row in member.models), model_name)
        common = [
            self._added(rows) | {"model": rows[0]["model"], "measure": rows[0]["measure"]}
            for name, rows in fits.items()
            if len(rows) == len(self.reserved) and name != "booked"
        ]
        return [selected, *common]

    @cached_property
    def origins(self) -> list[Row]:
        rows = (row for member in self.reserved for row in member.origins)
        by_origin = grouped(
            sorted(rows, key=lambda row: row["origin_end"]), lambda row: row["origin"]
        )
        segments = self.portfolio.segments
        return [
            self._added(parts, premium=tree.premium_once(_by_name(parts, "premium"), segments))
            | {key: parts[0][key] for key in ("origin", "origin_end", "year")}
            for parts in by_origin.values()
        ]

    @cached_property
    def cash_flows(self) -> list[Row]:
        rows = (row for member in self.reserved for row in member.cash_flows)
        by_period = sorted(grouped(rows, lambda row: row["period_end"]).items())
        return [{"period_end": end} | sums(parts, PAYMENTS) for end, parts in by_period]

    def _added(self, rows: Sequence[Row], premium: float | None = None) -> Row:
        """Rows of `reserves` or `totals` as one. What does not add up is null."""
        runs = {row["run_id"] for row in rows}
        return with_derived_amounts(
            dict.fromkeys(rows[0])
            | sums(rows, _AMOUNTS)
            | {"line": self.name, "run_id": ", ".join(sorted(runs)), "premium": premium}
            | {"doubtful": any(row["doubtful"] for row in rows)}
        )

    @cached_property
    def data(self) -> Cube:
        segments = {name: self.portfolio.segments[name] for name in self._names}

        def rows(table: str, name: str) -> pa.Table:
            return self.portfolio.of_line(self.portfolio.run_by_line[name], table, name)

        return summed_cube(rows, segments, self.run.calendar)

    @property
    def current_estimates(self) -> list[Row]:
        runs = {member.name: member.run for member in self.reserved}
        return self.past.estimates(runs, self.run.as_of, self.run)

    @property
    def earlier_estimates(self) -> list[Row]:
        """A sum that lacks a segment cannot be set against the whole ones of earlier closes."""
        return [] if self.lacking else super().earlier_estimates

    @cached_property
    def run_off(self) -> Row | None:
        if not self.parts:
            return super().run_off
        totals = [_with_flows(part, part.run_off) for part in self.parts if part.run_off]
        return self._run_off(totals) | {"result_se": self._result_se(totals)} if totals else None

    @cached_property
    def run_off_by_origin(self) -> list[Row]:
        if not self.parts:
            return super().run_off_by_origin
        rows = (_with_flows(part, row) for part in self.parts for row in part.run_off_by_origin)
        by_origin = grouped(rows, lambda row: row["origin"])
        return [
            self._run_off(parts) | {"origin": origin, "year": parts[0]["year"]}
            for origin, parts in sorted(by_origin.items())
        ]

    @cached_property
    def _compared_segments(self) -> Segments:
        return {part.name: part.segment for part in self.parts if part.segment}

    def _run_off(self, rows: Sequence[Row]) -> Row:
        dates = {row["prior_as_of"] for row in rows}
        once = partial(tree.claims_once, segments=self._compared_segments)
        return (
            dict.fromkeys(rows[0])
            | sums(rows, _RUN_OFF_AMOUNTS)
            | {key: once(_by_name(rows, key)) for key in _COUNTS}
            | {"line": self.name, "prior_as_of": dates.pop() if len(dates) == 1 else None}
        )

    def _result_se(self, totals: Sequence[Row]) -> float | None:
        """The predicted error of the run-off result, under the correlations of the reserves."""
        errors = _by_name(totals, "result_se")
        if None in errors.values() or not errors.keys() <= self._compared_segments.keys():
            return next(iter(errors.values())) if len(errors) == 1 else None
        matrices = self.portfolio.settings.portfolio.assumptions([*errors], self._compared_segments)
        return error_of_sum(np.array([*errors.values()]), next(iter(matrices.values())))


@dataclass(frozen=True, eq=False)
class EndedSegment(LineData):
    """A segment that has lost its last claim. In its line's run-off it closes with nothing."""

    closing: Run
    ended: PriorClose

    @property
    def run(self) -> Run:
        return self.closing

    @property
    def reserve(self) -> float:
        return 0.0

    @cached_property
    def prior(self) -> PriorClose:
        return self.ended

    @property
    def level(self) -> Level:
        if self.ended.pool:
            return self.ended.pool.level
        assert self.ended.run
        return levels_of(self.ended.run)[self.name]

    @cached_property
    def history(self) -> list[Row]:
        return [row | {"year": self.year_of(row["origin_end"])} for row in self.opening]


def _by_name(rows: Sequence[Row], key: str) -> dict[str, float | None]:
    return {row["line"]: row[key] for row in rows}


def _with_flows(part: LineData, row: Row) -> Row:
    """A segment that is new or has ended is all restated: it adds nothing to what was expected."""
    if part.prior is None or part.prior.kind == "continued":
        return row
    return row | {key: row[key] or 0.0 for key in (*_FLOWS, "result_se")}
