"""What a close would book under other judgements, from the data of a stored run.

It takes the close's own steps, from the plan to the assessment, without Prefect. Each fit and each
result is worked out once.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pyarrow.compute as pc

from runoff.app.fits import Fits
from runoff.models.core.arrays import Vector
from runoff.models.core.triangle import Triangle
from runoff.models.valuation.recipe import Prepared
from runoff.models.valuation.recoveries import opposite
from runoff.tasks import booking
from runoff.tasks.fit_worker import Fit
from runoff.tasks.job import Job
from runoff.tasks.plan import LinePlan, check_judgements, plan_line
from runoff.tasks.segments import fallback
from runoff.tasks.segments.methods import may_want_data
from runoff.warehouse.config.basis import Basis
from runoff.warehouse.config.judgements import Add, Estimate
from runoff.warehouse.config.settings import Reserving, Settings
from runoff.warehouse.results.last_close import LastUltimates, last_ultimates
from runoff.warehouse.results.portfolio import STOPS
from runoff.warehouse.rows import grouped
from runoff.warehouse.segments import LAYER, line_of
from runoff.warehouse.staging.curves_and_indices import Rates
from runoff.warehouse.staging.ingest import stored_loads
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.store import schemas
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.runs import Run

_DATA = ("cube", "periods", "triangles", "excluded_claims", "claim_histories")


@dataclass(frozen=True, eq=False)
class LineResult:
    """A line's or a segment's booked figures by origin. They are None if it has no result."""

    ultimate: Vector | None
    reserve: Vector | None
    adjustment: Vector | None = None
    errors: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_implausible: bool = False
    is_stale: bool = False
    """Whether these are earlier figures, while a sampled model is being fitted."""
    has_parts: bool = False
    """Whether the reserve is split into RBNS and IBNR."""

    @property
    def total(self) -> float | None:
        return None if self.reserve is None else float(self.reserve.sum())


@dataclass(eq=False)
class Refits:
    project: Project
    run: Run
    scratch: Path
    fits: Fits
    _plans: dict[Hashable, LinePlan] = field(default_factory=dict)
    _results: dict[Hashable, dict[str, LineResult]] = field(default_factory=dict)
    _last_reserves: dict[str, Vector] = field(default_factory=dict)
    _triangles: dict[Hashable, Triangle] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in filter(self.run.has, _DATA):
            self.run.checked_table(name)

    @cached_property
    def settings(self) -> Settings:
        """The run's own."""
        given = Settings.model_validate(self.run.manifest["settings_given"])
        return given.with_segments(self.run.segments)

    def triangle(self, line: str) -> Triangle:
        if line not in self._triangles:
            self._triangles[line] = read_line(self.run.folder, line, self.run.calendar).triangle()
        return self._triangles[line]

    def last_close(self, line: str) -> LastUltimates:
        """What a rerun would hold, or take as the prior."""
        return last_ultimates(self.project, self.settings, self.run.folder, line, self.run.as_of)

    def as_given(self, fit: Fit) -> Triangle:
        """The triangle that the model is given: without excluded claims, deflated, and positive."""
        key = fit.line, fit.excluded_claims, fit.history_from, repr(fit.inflation)
        if key not in self._triangles:
            data = read_line(self.run.folder, fit.line, self.run.calendar, fit.excluded_claims)
            data = opposite(data) if fit.is_subtracted else data
            prepared = Prepared.of(data, fit.history_from, fit.inflation)
            self._triangles[key] = prepared.real.triangle()
        return self._triangles[key]

    def plan(self, settings: Settings, line: str) -> LinePlan:
        """The plan of the line, with the model that a thin segment falls back on."""
        plan = self._plan(settings, line, {})
        segment, job = self.run.segments.get(line), self.job(settings)
        if not segment or plan.is_pooled or not may_want_data(job, segment):
            return plan
        # A thin segment's models decide which is selected, so even a sampled one is waited for.
        fitted = [self.fits.now(job, fit) for fit in plan.members]
        return self._plan(settings, line, fallback.failures(job, [plan], fitted))

    def results(self, settings: Settings, lines: list[str]) -> dict[str, LineResult]:
        """The results of those segments of one line that may differ from the run's."""
        results: dict[str, LineResult] = {}
        for group in self._groups(settings, lines):
            key = tuple(self._key(settings, line) for line in group)
            if key == tuple(self._key(self.settings, line) for line in group):
                continue
            if key not in self._results and (assessed := self._assess(settings, group, lines)):
                self._results[key] = assessed
            results |= self._results.get(key) or {line: self._stale(line) for line in group}
        return results

    def stored(self, line: str) -> LineResult:
        """The run's own result."""
        rows = self.fits.tables.of_line(self.run, "reserves", line, pc.field("selected"))
        errors = self.fits.tables.rows(self.run, "checks", line, STOPS)

        def column(name: str) -> Vector | None:
            return rows[name].to_numpy() if len(rows) and not rows[name].null_count else None

        return LineResult(
            column("ultimate"),
            column("reserve"),
            column("adjustment"),
            has_parts=column("rbns") is not None,
            errors=tuple(check["message"] for check in errors),
            is_implausible=any(check["check_name"] == schemas.PLAUSIBILITY for check in errors),
        )

    def job(self, settings: Settings) -> Job:
        return Job(self.project, settings, self.scratch, stored=self.run.folder)

    @cached_property
    def _rates(self) -> Rates:
        entries = [it for it in self.run.manifest["loads"] if it["kind"] in ("curve", "index")]
        return Rates.read(stored_loads(self.project, entries), self.run.calendar, self.run.as_of)

    def _key(self, settings: Settings, line: str) -> Hashable:
        """All the settings that decide a line's own fits and judgements."""
        of_line = settings.of_line(line)
        in_force = Basis.at(of_line, (), self.run.as_of).judgements
        stated = tuple((it.kind, it.given_for, it.model_dump_json()) for it in in_force)
        return line, of_line.model_dump_json(include=set(Reserving.model_fields)), stated

    def _plan(self, settings: Settings, line: str, failures: Mapping[str, str]) -> LinePlan:
        layers = tuple(self._key(settings, name) for name in self._layers[self._whole(line)])
        if (key := (line, layers, tuple(failures))) not in self._plans:
            job, as_of = self.job(settings), self.run.as_of
            self._plans[key] = plan_line(job, line, as_of, self._rates, failures=failures)
        return self._plans[key]

    def _whole(self, line: str) -> Hashable:
        """What the layers of the same claims have in common."""
        if not (segment := self.run.segments.get(line)):
            return line
        return segment.line, *(value for name, value in segment.values.items() if name != LAYER)

    @cached_property
    def _layers(self) -> dict[Hashable, list[str]]:
        return grouped(self.run.lines, self._whole)

    def _groups(self, settings: Settings, lines: list[str]) -> Iterable[list[str]]:
        """The segments that are booked together: layers, and those that share an amount."""

        def shares(line: str) -> bool:
            judgements = Basis.at(settings.own(line), (), self.run.as_of).judgements
            return any(isinstance(it, Add | Estimate) and it.given_for != line for it in judgements)

        def group_of(line: str) -> Hashable:
            return any(map(shares, self._layers[self._whole(line)])) or self._whole(line)

        return grouped(lines, group_of).values()

    def _assess(
        self, settings: Settings, group: list[str], lines: list[str]
    ) -> dict[str, LineResult] | None:
        """The results of a group, or None while a sampled member is being fitted."""
        job, plans = self.job(settings), {line: self.plan(settings, line) for line in group}
        if any(plan.unmatched for plan in plans.values()):  # It may match in another segment.
            plans = {line: self.plan(settings, line) for line in lines}
        checks = {line: check_judgements(job, plans[line], plans) for line in group}
        checks = {line: [it for it in checks[line] if not it.passed] for line in group}
        going_on = [
            replace(plans[line], published=plans[line].members)
            for line in group
            if not any(check.stops for check in checks[line])
        ]
        fitted = {fit.key: self.fits.soon(job, fit) for plan in going_on for fit in plan.members}
        if None in fitted.values():
            return None
        finished = {key: attempt for key, attempt in fitted.items() if attempt}
        results = dict.fromkeys(group, LineResult(None, None))
        for assessment in booking.assess(job, self.fits.run_key, going_on, finished):
            line = assessment.plan.line
            checks[line] += [outcome for outcome in assessment.outcomes if not outcome.passed]
            if not any(finished[fit.key].refusal for fit in assessment.plan.members):
                results[line] = self._booked(settings, assessment)
        return {
            line: replace(
                result,
                errors=(
                    *self._errors_in_data(line),
                    *(str(check.message) for check in checks[line] if check.stops),
                ),
                warnings=tuple(str(check.message) for check in checks[line] if not check.stops),
                is_implausible=any(it.check_name == schemas.PLAUSIBILITY for it in checks[line]),
            )
            for line, result in results.items()
        }

    def _errors_in_data(self, line: str) -> list[str]:
        """The errors that no judgement can mend."""
        in_data = ~pc.field("suite").isin(["judgements", "models", "results"])
        return [
            check["message"]
            for name in dict.fromkeys([line_of(line, self.run.segments), line])
            for check in self.fits.tables.rows(self.run, "checks", name, in_data & STOPS)
        ]

    def _booked(self, settings: Settings, assessment: booking.Assessment) -> LineResult:
        """The figures of a line whose members have results, even if a doubt stops it."""
        line, triangle = assessment.plan.line, assessment.triangle
        if triangle.paid is None:
            return LineResult(
                self.fits.result(self.job(settings), assessment.plan.members[0]).ultimate, None
            )
        job, plan = self.job(settings), assessment.plan
        modelled, rbns, ibnr = assessment.reserves(job)
        self._last_reserves[line] = reserve = modelled + rbns + ibnr
        has_parts = not any(
            plan.stages[-1][key].file(job).table("reserves")["rbns"].null_count
            for key, weight in plan.basis.weights(triangle).items()
            if weight.any()
        )
        ultimate = triangle.latest("paid") + reserve
        return LineResult(ultimate, reserve, rbns + ibnr, has_parts=has_parts)

    def _stale(self, line: str) -> LineResult:
        if (reserve := self._last_reserves.get(line)) is None:
            return replace(self.stored(line), errors=(), is_stale=True)
        return LineResult(self.triangle(line).latest("paid") + reserve, reserve, is_stale=True)
