"""Finds the segments whose selected model has failed for want of data. They are planned again."""

from runoff.models.history.plausibility import finding
from runoff.models.history.yardsticks import Yardsticks
from runoff.models.valuation.recoveries import opposite
from runoff.tasks.fit_worker import Fitted
from runoff.tasks.job import Job
from runoff.tasks.plan import LinePlan
from runoff.tasks.plausibility import judged_figures
from runoff.tasks.segments.methods import may_want_data
from runoff.warehouse.config.judgements import Accept
from runoff.warehouse.staging.read_cube import read_line


def failures(job: Job, plans: list[LinePlan], fitted: list[Fitted]) -> dict[str, str]:
    """By segment, what went wrong. A reproduction follows its stored run, and has none."""
    if job.reproduces or not job.settings.segments:
        return {}
    by_key = {attempt.fit.key: attempt for attempt in fitted}
    return {
        plan.line: failure
        for plan in plans
        if (segment := job.settings.segments.get(plan.line))
        and not plan.is_pooled
        and may_want_data(job, segment)
        and (failure := _failure(job, plan, [by_key[fit.key] for fit in plan.members]))
    }


def _failure(job: Job, plan: LinePlan, members: list[Fitted]) -> str | None:
    if problem := next((member.problem for member in members if member.problem), None):
        return problem
    if plan.basis.of_kind(Accept):
        return None
    selected = plan.members[0]
    data = read_line(job.staged, plan.line, job.settings.periods)
    data = opposite(data) if selected.is_subtracted else data
    yardsticks = Yardsticks.of(data, selected.history_from)
    for fit in plan.members:
        of_fit = finding(judged_figures(job, fit, data.triangle()), yardsticks)
        if of_fit and of_fit.is_doubtful:
            return f"{fit.name} is doubtful. {of_fit.text}"
    return None
