"""Tests a line's fits and its result against its history, and marks their tables.

It reads the tables and not the forecasts, so a fit is reused whatever is accepted, and the fits
that only measure a judgement's effect are not tested.
"""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from runoff.checks.outcome import Outcome
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.arrays import Vector
from runoff.models.core.cube import Cube
from runoff.models.core.triangle import Triangle
from runoff.models.history.plausibility import Finding, JudgedFigures, finding
from runoff.models.history.yardsticks import Yardsticks
from runoff.models.registry import get_model
from runoff.models.valuation.recoveries import opposite
from runoff.tasks.fit_worker import Fit, Fitted
from runoff.tasks.job import Job, RunKey
from runoff.tasks.plan import LinePlan
from runoff.warehouse.config.base import section_of
from runoff.warehouse.config.judgements import Accept
from runoff.warehouse.store.schemas import PLAUSIBILITY


@dataclass(frozen=True)
class Verdicts:
    """What the plausibility tests found for one line. None means that nothing was found."""

    of_fits: dict[str, Finding | None]
    """By key, for each published fit that has tables."""
    of_result: Finding | None
    outcomes: list[Outcome]

    @classmethod
    def of(
        cls,
        job: Job,
        run_key: RunKey,
        plan: LinePlan,
        data: Cube | Triangle,
        fitted: list[Fitted],
        booked: list[Vector] | None,
    ) -> Self:
        """Test the published fits and the result.

        `booked` holds the weighted reserve and the management adjustments by origin. It is None
        if the result is simply the selected model's.
        """
        if plan.members[0].is_subtracted:
            data, booked = opposite(data), booked and [-amounts for amounts in booked]
        yardsticks = Yardsticks.of(data, plan.members[0].history_from)
        results = {
            attempt.fit.key: judged_figures(job, attempt.fit, data.triangle())
            for attempt in fitted
            if not attempt.refusal
        }
        of_fits = {key: finding(result, yardsticks) for key, result in results.items()}
        # A segment that rests on others has too little history of its own to be held against.
        of_fits |= {fit.key: None for fit in plan.published if fit.parents and fit.key in results}
        # last-close lacks the newest origins, so only a result that it is a part of is tested.
        held = (fit for fit in plan.published if fit.model == LAST_CLOSE)
        of_fits |= {fit.key: None for fit in held if fit.key in results and fit != plan.members[0]}
        of_result = of_fits.get(plan.members[0].key)
        if booked is not None and not plan.is_pooled:
            of_result = _of_booked(plan, results, booked, yardsticks)
        accepted = plan.basis.of_kind(Accept)
        outcomes = _on_history(plan, yardsticks)
        if not any(attempt.refusal for attempt in fitted if attempt.fit in plan.members):
            outcomes += _on_result(run_key, plan, of_result, accepted)
        if of_result and of_result.is_doubtful and accepted:
            of_result = _accepted(of_result, accepted)
        # A member stands or falls with the result: its weight may lie where it is sound.
        for key in of_fits.keys() & {fit.key for fit in plan.members}:
            if booked is None:
                of_fits[key] = of_result
            elif not (of_result and of_result.is_doubtful):
                of_fits[key] = None
        outcomes += [
            Outcome.of(
                plan.line,
                "models",
                f"{PLAUSIBILITY} of {fit.name}",
                "warning",
                _doubt(fit.name, of_fit),
            )
            for fit in plan.published
            if fit not in plan.members and not plan.is_pooled
            if (of_fit := of_fits.get(fit.key)) and of_fit.is_doubtful
        ]
        return cls(of_fits, of_result, outcomes)


def mark(job: Job, fitted: Fitted, new_finding: Finding | None) -> None:
    """Put the finding into a fit's tables, in place of any that a reused fit has brought along."""
    if not new_finding and not fitted.reused_from:
        return
    file = fitted.fit.file(job)
    stored = file.table("diagnostics")
    kept = stored.filter(pc.field("item").is_null() | (pc.field("item") != PLAUSIBILITY))
    if not new_finding and len(kept) == len(stored):
        return
    is_doubtful = bool(new_finding and new_finding.is_doubtful)
    row = {"name": "doubt" if is_doubtful else "warning", "item": PLAUSIBILITY}
    added = [row | {"text": new_finding.text}] if new_finding else []
    tables = file.read()
    tables["diagnostics"] = pa.concat_tables([kept, pa.Table.from_pylist(added, kept.schema)])
    for name in ("reserves", "totals"):
        doubtful = pa.repeat(is_doubtful or bool(fitted.doubts), len(tables[name]))
        index = tables[name].schema.get_field_index("doubtful")
        tables[name] = tables[name].set_column(index, "doubtful", doubtful)
    file.write(tables)


def judged_figures(job: Job, fit: Fit, triangle: Triangle) -> JudgedFigures:
    rows = fit.file(job).table("reserves")
    sign = -1 if fit.is_subtracted else 1
    return JudgedFigures(
        measure=fit.measure,
        reserve=sign * rows["ultimate"].to_numpy() - triangle.latest(triangle.measures[0]),
        tail=sign * pc.sum(rows["tail"]).as_py(),
        unreported_claims=pc.sum(rows["ibnr_claims"]).as_py(),
        model=get_model(fit.model, **fit.options),
    )


def _of_booked(
    plan: LinePlan,
    results: dict[str, JudgedFigures],
    booked: list[Vector],
    yardsticks: Yardsticks,
) -> Finding | None:
    """Test the booked result.

    A management adjustment comes with a reason, so it can remove a doubt about the models'
    weighted reserve, but never raises one.
    """
    weights = plan.basis.weights(yardsticks.triangle).values()
    weighted = [
        results[fit.key] for fit, weight in zip(plan.members, weights, strict=True) if weight.any()
    ]
    of_models = replace(
        max(weighted, key=lambda result: abs(result.reserve).sum()), reserve=booked[0]
    )
    if len(weighted) > 1:
        of_models = replace(of_models, tail=0.0, unreported_claims=None)
    without_adjustments = finding(of_models, yardsticks)
    if not without_adjustments:
        return None
    with_adjustments = finding(replace(of_models, reserve=sum(booked[1:], booked[0])), yardsticks)
    return with_adjustments and replace(
        with_adjustments,
        is_doubtful=with_adjustments.is_doubtful and without_adjustments.is_doubtful,
    )


def _on_history(plan: LinePlan, yardsticks: Yardsticks) -> list[Outcome]:
    """Warn of a date in `history_from` that has no effect."""
    history_from = plan.members[0].history_from
    if (
        yardsticks.start
        or not isinstance(history_from, date)
        or history_from > yardsticks.triangle.as_of
    ):
        return []
    unused = (
        f"history_from = {history_from} changes nothing: the line has no payments of earlier "
        "origins."
    )
    return [Outcome.of(plan.line, "judgements", "history_from_applies", "warning", unused)]


def _on_result(
    run_key: RunKey, plan: LinePlan, of_result: Finding | None, accepted: list[Accept]
) -> list[Outcome]:
    """A doubt about the result stops the line, unless a judgement accepts it."""
    doubt = of_result if of_result and of_result.is_doubtful else None
    if accepted:
        nothing_to_accept = (
            "There is no doubt of plausibility to accept. End the judgement with until."
        )
        problem = None if doubt else nothing_to_accept
        return [Outcome.of(plan.line, "judgements", "accept_applies", "warning", problem)]
    name = "The result" if plan.basis.is_booked else plan.members[0].name
    advice = (
        f"If it is right all the same, give the reason in runoff.toml:\n"
        f"[[{section_of(plan.line)}.accept]]\n"
        f'reason = ""\nfrom = {run_key.as_of}\nuntil = {run_key.as_of}'
    )
    problem = f"{_doubt(name, doubt)} {advice}" if doubt else None
    return [Outcome.of(plan.line, "models", PLAUSIBILITY, "error", problem)]


def _accepted(doubt: Finding, accepted: list[Accept]) -> Finding:
    return Finding(f'{Accept.PREFIX} ("{accepted[-1].reason}"). {doubt.text}', is_doubtful=False)


def _doubt(name: str, doubt: Finding) -> str:
    return f"{name} is doubtful. {doubt.text}"
