"""From a line's fits to its one result, and what each judgement did to it."""

import json
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.models.core.arrays import Vector
from runoff.models.core.triangle import Triangle
from runoff.tasks.fit_worker import Fit, Fitted
from runoff.tasks.job import Job, RunKey
from runoff.tasks.plan import LinePlan
from runoff.tasks.plausibility import Verdicts, mark
from runoff.tasks.step import step
from runoff.warehouse.config.basis import Basis, Key
from runoff.warehouse.results import booked
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.store import schemas


@dataclass(frozen=True)
class Booking:
    plan: LinePlan
    fits: list[Fit]
    """Those that have tables to publish."""
    result: Fit | None
    unjudged: dict[str, float]
    """The result's reserve by origin without the judgements, unless a model then refuses."""


@step("Book")
def book(
    job: Job, run_key: RunKey, plans: list[LinePlan], fitted: list[Fitted]
) -> tuple[list[Booking], list[Outcome]]:
    """Also writes the table `judgements`. A problem in a model of the result stops its line."""
    by_fit = {each.fit.key: each for each in fitted}
    bookings, outcomes, rows = [], [], []
    for plan in plans:
        own = [by_fit[fit.key] for fit in plan.published]
        found = [
            Outcome.of(
                plan.line,
                "models",
                each.fit.name,
                "error" if each.fit in plan.members or each.unmatched else "warning",
                each.problem,
            )
            for each in own
        ]
        data = read_line(job.staged, plan.line, job.settings.periods)
        triangle, verdicts = data.triangle(), None
        if job.tests_sense and not all(each.refusal for each in own):
            can_book = plan.basis.is_booked and not any(by_fit[f.key].refusal for f in plan.members)
            parts = _reserves(job, plan.basis, plan.stages[-1], triangle) if can_book else None
            verdicts = Verdicts.of(job, run_key, plan, data, own, parts)
            found += verdicts.outcomes
            for key, finding in verdicts.of_fits.items():
                mark(job, run_key, by_fit[key], finding)
        outcomes += found
        fits = [each.fit for each in own if not each.refusal]
        if any(outcome.stops for outcome in found):
            bookings.append(Booking(plan, fits, None, {}))
            continue
        reserves = [
            None
            if triangle.paid is None or any(by_fit[fit.key].problem for fit in members.values())
            else sum(_reserves(job, basis, members, triangle), np.zeros(len(triangle.origins)))
            for basis, members in zip(plan.basis.stages(), plan.stages, strict=True)
        ]
        rows += [asdict(run_key) | row for row in _judgements(plan, reserves)]
        result = (
            _write_booked(job, run_key, plan, triangle) if plan.basis.is_booked else plan.members[0]
        )
        if verdicts and plan.basis.is_booked:
            mark(job, run_key, Fitted(result), verdicts.of_result)
        unjudged = (
            {}
            if reserves[0] is None
            else dict(zip(triangle.origins, reserves[0].tolist(), strict=True))
        )
        bookings.append(Booking(plan, fits + [result] * plan.basis.is_booked, result, unjudged))
    pq.write_table(schemas.from_rows("judgements", rows), job.table("judgements"))
    return bookings, outcomes


def _reserves(job: Job, basis: Basis, members: dict[Key, Fit], triangle: Triangle) -> list[Vector]:
    """By origin: the models' weighted reserve, and the amounts on top of RBNS and of IBNR."""
    reserve = np.zeros(len(triangle.origins))
    for key, weight in basis.weights(triangle).items():
        reserve += weight * _read(job, members[key], "reserves")["reserve"].to_numpy()
    return [reserve, *basis.adjustments(triangle, reserve).values()]


def _write_booked(job: Job, run_key: RunKey, plan: LinePlan, triangle: Triangle) -> Fit:
    result = replace(plan.members[0], model="booked", options={})
    _, rbns, ibnr = _reserves(job, plan.basis, plan.stages[-1], triangle)
    frames = booked.book(
        [{name: _read(job, fit, name) for name in schemas.FIT_TABLES} for fit in plan.members],
        list(plan.basis.weights(triangle).values()),
        {"rbns": rbns, "ibnr": ibnr},
        triangle,
    )
    keys = asdict(run_key) | {"line": plan.line, "model": "booked", "measure": result.measure}
    result.folder(job).mkdir(exist_ok=True)
    for name in schemas.FIT_TABLES:
        frame = frames.get(name, pd.DataFrame())
        columns = {
            column: frame[column] for column in schemas.SCHEMAS[name].names if column in frame
        }
        table = schemas.build(name, columns | keys | {"selected": False}, len(frame))
        pq.write_table(table, result.folder(job) / f"{name}.parquet")
    return result


def _judgements(plan: LinePlan, reserves: list[Vector | None]) -> list[dict[str, object]]:
    totals = [None if reserve is None else float(reserve.sum()) for reserve in reserves]
    rows: list[dict[str, object]] = []
    for number, each in enumerate(plan.basis.judgements, start=1):
        stated, (before, after) = each.model_dump(), totals[number - 1 : number + 1]
        rows.append(
            {
                "line": plan.line,
                "number": number,
                "kind": each.kind,
                "terms": json.dumps(each.terms(), ensure_ascii=False),
                "reason": stated.get("reason"),
                "holds_from": stated.get("from", stated.get("as_of")),
                "holds_until": stated.get("until", stated.get("as_of")),
                "reserve_without": before,
                "reserve_with": after,
                "effect": None if before is None or after is None else after - before,
            }
        )
    return rows


def _read(job: Job, fit: Fit, name: str) -> pd.DataFrame:
    frame: pd.DataFrame = pq.ParquetFile(fit.folder(job) / f"{name}.parquet").read().to_pandas()
    return frame
