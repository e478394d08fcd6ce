"""From a line's fits to its one result, and what each judgement did to it."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.models.core.arrays import Vector
from runoff.models.core.triangle import Triangle
from runoff.tasks.fit_worker import Fit, Fitted
from runoff.tasks.job import Job, RunKey
from runoff.tasks.plan import LinePlan, MethodChange
from runoff.tasks.plausibility import Verdicts, mark
from runoff.tasks.segments.sharing import Sharing, Standing
from runoff.tasks.step import step
from runoff.warehouse.config.basis import Basis, Key
from runoff.warehouse.config.judgements import Add, Estimate
from runoff.warehouse.results import booked, method_change
from runoff.warehouse.results.fit_files import FIT_SCHEMAS, fit_table
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.store import schemas


@dataclass(frozen=True)
class Booking:
    plan: LinePlan
    fits: list[Fit]
    """The fits that have tables to publish."""
    result: Fit | None
    """The selected fit, or the booked one. None if the line has stopped."""
    unjudged: dict[str, float]
    """The reserve by origin without judgements. Empty if the model then refuses or is doubtful."""
    ibnr_on_top: dict[str, float] = field(default_factory=dict)
    """By origin, the adjustments for unreported claims, and what an event's estimate adds."""


@dataclass(frozen=True)
class Assessment:
    """Whether a line can be booked. Making one writes nothing."""

    plan: LinePlan
    """With only the line's share of what several segments book once."""
    triangle: Triangle
    fits: list[Fit]
    """The published fits that have tables."""
    verdicts: Verdicts | None
    outcomes: list[Outcome]

    @property
    def stops(self) -> bool:
        return any(outcome.stops for outcome in self.outcomes)

    def reserves(self, job: Job) -> list[Vector]:
        """By origin: the models' weighted reserve, and the RBNS and IBNR adjustments."""
        return _reserves(job, self.plan.basis, self.plan.stages[-1], self.triangle)


def assess(
    job: Job, run_key: RunKey, plans: list[LinePlan], fitted_by_key: dict[str, Fitted]
) -> Iterator[Assessment]:
    """A refusal or a doubt in a model that the result rests on stops the line.

    Of each published fit, only the table `reserves` is read.
    """
    with_result: set[str] = set()
    for plan, outcomes in _with_judgements_shared(job, plans, fitted_by_key):
        published = [fitted_by_key[fit.key] for fit in plan.published]
        # Beside a model that rests on other segments, the line's are fitted only where they can be.
        outcomes += [
            _outcome(plan, attempt)
            for attempt in published
            if attempt.fit in plan.members or not plan.is_pooled
        ]
        outcomes += _on_capped_layer(plan, with_result)
        data = read_line(job.staged, plan.line, job.settings.periods)
        triangle, verdicts = data.triangle(), None
        fits = [attempt.fit for attempt in published if not attempt.refusal]
        if job.tests_plausibility and fits:
            booked_parts = None
            if plan.basis.is_booked and all(member in fits for member in plan.members):
                booked_parts = _reserves(job, plan.basis, plan.stages[-1], triangle)
            verdicts = Verdicts.of(job, run_key, plan, data, published, booked_parts)
            outcomes += verdicts.outcomes
        assessment = Assessment(plan, triangle, fits, verdicts, outcomes)
        if not assessment.stops:
            with_result.add(plan.line)
        yield assessment


@step("Book")
def book(
    job: Job, run_key: RunKey, plans: list[LinePlan], fitted: list[Fitted]
) -> tuple[list[Booking], list[Outcome]]:
    """Make each line's result from its fits, and write `judgements` and `method_effects`."""
    fitted_by_key = {attempt.fit.key: attempt for attempt in fitted}
    bookings: list[Booking] = []
    outcomes, judgement_rows, method_rows = [], [], []
    for assessment in assess(job, run_key, plans, fitted_by_key):
        plan, triangle, verdicts = assessment.plan, assessment.triangle, assessment.verdicts
        fits = list(assessment.fits)
        for key, finding in verdicts.of_fits.items() if verdicts else ():
            mark(job, fitted_by_key[key], finding)
        outcomes += assessment.outcomes
        if assessment.stops:
            bookings.append(Booking(plan, fits, None, {}))
            continue

        reserves = _reserves_by_stage(job, plan, fitted_by_key, triangle)
        judgement_rows += [asdict(run_key) | row for row in _judgements(plan, reserves)]
        if plan.method_change:
            effects = _method_effects(job, plan, plan.method_change, fitted_by_key, triangle)
            method_rows += [asdict(run_key) | row for row in effects]
            outcomes += _on_method(plan.line, plan.method_change, effects)
        unjudged = {}
        if reserves[0] is not None:
            unjudged = dict(zip(triangle.origins, reserves[0].tolist(), strict=True))
        result, on_top = plan.members[0], {}
        if plan.basis.is_booked:
            modelled, _, ibnr = assessment.reserves(job)
            ibnr += np.maximum(plan.basis.to_estimate(triangle, modelled), 0)
            on_top = dict(zip(triangle.origins, ibnr.tolist(), strict=True))
            result = _write_booked(job, plan, triangle)
            fits.append(result)
            if verdicts:
                mark(job, Fitted(result), verdicts.of_result)
        bookings.append(Booking(plan, fits, result, unjudged, on_top))
    for name, rows in (("judgements", judgement_rows), ("method_effects", method_rows)):
        pq.write_table(schemas.from_rows(name, rows), job.table(name))
    return bookings, outcomes


def _with_judgements_shared(
    job: Job, plans: list[LinePlan], fitted_by_key: dict[str, Fitted]
) -> Iterator[tuple[LinePlan, list[Outcome]]]:
    """Each plan with only its share of an amount on top or an estimate, and the checks of those."""
    standings = {}
    sound = {p.line for p in plans if not any(fitted_by_key[fit.key].problem for fit in p.members)}
    for plan in plans:
        is_shared = any(isinstance(it, Add | Estimate) for it in plan.basis.judgements)
        if plan.line in job.settings.segments and is_shared and plan.line in sound:
            triangle = read_line(job.staged, plan.line, job.settings.periods).triangle()
            reserve = _reserves(job, plan.basis, plan.stages[-1], triangle)[0]
            standings[plan.line] = Standing(triangle, reserve, plan.basis.of_kind(Estimate))
    sharing = Sharing(job.settings.segments, standings)
    for plan in plans:
        judgements, stages = [], plan.stages[:1]
        for judgement, stage in zip(plan.basis.judgements, plan.stages[1:], strict=True):
            if part := sharing.part(judgement, plan.line):
                judgements.append(part)
                stages.append(stage)
        basis = replace(plan.basis, judgements=tuple(judgements))
        checks = [sharing.check(it, plan.line) for it in plan.basis.of_kind(Estimate)]
        checks += sharing.check_amounts(basis.of_kind(Add), plan.line, sound)
        yield replace(plan, basis=basis, stages=stages), checks


def _on_capped_layer(plan: LinePlan, with_result: set[str]) -> list[Outcome]:
    """A load stops with the capped layer that it is on, whose name comes first."""
    if not (capped := plan.members[0].capped) or capped.line in with_result:
        return []
    problem = f"The excess is a load on {capped.line}, which has no result."
    return [Outcome.of(plan.line, "models", "capped_layer", "error", problem)]


def _outcome(plan: LinePlan, fitted: Fitted) -> Outcome:
    """A problem is an error in a member of the result, or if an option matches nothing."""
    is_error = fitted.fit in plan.members or fitted.unmatched
    return Outcome.of(
        plan.line, "models", fitted.fit.name, "error" if is_error else "warning", fitted.problem
    )


def _reserves_by_stage(
    job: Job, plan: LinePlan, fitted_by_key: dict[str, Fitted], triangle: Triangle
) -> list[Vector | None]:
    """The result's reserve by origin without judgements, and then with each added in turn.

    It is None for a line without payments, and at a stage where a member refuses or is doubtful.
    """
    reserves: list[Vector | None] = []
    for basis, members in zip(plan.basis.stages(), plan.stages, strict=True):
        if triangle.paid is None or any(fitted_by_key[fit.key].problem for fit in members.values()):
            reserves.append(None)
        else:
            parts = _reserves(job, basis, members, triangle)
            reserves.append(sum(parts, np.zeros(len(triangle.origins))))
    return reserves


def _reserves(job: Job, basis: Basis, members: dict[Key, Fit], triangle: Triangle) -> list[Vector]:
    """Three vectors by origin: the models' weighted reserve, and the RBNS and IBNR adjustments."""
    reserve = np.zeros(len(triangle.origins))
    for key, weight in basis.weights(triangle).items():
        reserve += weight * _reserve_of(job, members[key])
    return [reserve, *basis.adjustments(triangle, reserve).values()]


def _method_effects(
    job: Job,
    plan: LinePlan,
    change: MethodChange,
    fitted_by_key: dict[str, Fitted],
    triangle: Triangle,
) -> list[dict[str, Any]]:
    """A row for each origin: the result by the former method, and what the new one adds to it.

    There are none if a member refuses or is doubtful by the former method.
    """
    former_members = {key: former for key, (former, _) in change.members.items()}
    if not change.unjudged or any(fitted_by_key[f.key].problem for f in former_members.values()):
        return []
    former, new = (
        np.sum(_reserves(job, plan.basis, members, triangle), axis=0)
        for members in (former_members, plan.stages[-1])
    )
    unjudged_effect = new - former
    if not any(fitted_by_key[fit.key].problem for fit in change.unjudged):
        then, now = (_reserve_of(job, fit) for fit in change.unjudged)
        unjudged_effect = now - then
    return [
        {
            "line": plan.line,
            "origin": origin,
            "former_reserve": former[index],
            "effect": new[index] - former[index],
            "effect_without_judgements": unjudged_effect[index],
        }
        for index, origin in enumerate(triangle.origins)
    ]


def _on_method(line: str, change: MethodChange, effects: list[dict[str, Any]]) -> list[Outcome]:
    """Warn of a change of method, unless it leaves the reserve as it was."""
    if effects and all(abs(row["effect"]) <= 1e-9 * abs(row["former_reserve"]) for row in effects):
        return []
    changes = [(new.model, former.options, new.options) for former, new in change.members.values()]
    problem = method_change.in_words(line, changes, is_measured=bool(effects))
    return [Outcome.of(line, "results", method_change.CHECK, "warning", problem)]


def _write_booked(job: Job, plan: LinePlan, triangle: Triangle) -> Fit:
    """Write the weighted and adjusted result as the tables of a model called "booked"."""
    result = replace(plan.members[0], model="booked", options={})
    _, rbns, ibnr = _reserves(job, plan.basis, plan.stages[-1], triangle)
    frames = booked.book(
        {
            fit.name: {
                name: table.to_pandas(use_threads=False)
                for name, table in fit.file(job).read(booked.TABLES_USED).items()
            }
            for fit in plan.members
        },
        list(plan.basis.weights(triangle).values()),
        {"rbns": rbns, "ibnr": ibnr},
        triangle,
    )
    tables = {}
    for name, schema in FIT_SCHEMAS.items():
        frame = frames.get(name, pd.DataFrame())
        tables[name] = fit_table(name, {it: frame[it] for it in schema.names if it in frame})
    result.file(job).write(tables)
    return result


def _judgements(plan: LinePlan, reserves: list[Vector | None]) -> list[dict[str, object]]:
    """A row for each judgement. Its effect is the change in the reserve from the stage before."""
    totals = [None if reserve is None else float(reserve.sum()) for reserve in reserves]
    rows: list[dict[str, object]] = []
    for number, judgement in enumerate(plan.basis.judgements, start=1):
        stated, (before, after) = judgement.model_dump(), totals[number - 1 : number + 1]
        rows.append(
            {
                "line": plan.line,
                "number": number,
                "kind": judgement.kind,
                "terms": json.dumps(judgement.terms(), ensure_ascii=False),
                "reason": stated.get("reason"),
                "holds_from": stated.get("from", stated.get("as_of")),
                "holds_until": stated.get("until", stated.get("as_of")),
                "reserve_without": before,
                "reserve_with": after,
                "effect": None if before is None or after is None else after - before,
                "given_for": judgement.given_for,
            }
        )
    return rows


def _reserve_of(job: Job, fit: Fit) -> Vector:
    return np.asarray(fit.file(job).table("reserves")["reserve"].to_numpy())
