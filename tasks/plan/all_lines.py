"""The step that plans all lines of a close."""

from collections.abc import Iterable, Mapping

from runoff.checks.outcome import Outcome
from runoff.tasks.fit_worker import Fit, Fitted
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job
from runoff.tasks.plan.judgement_checks import check_judgements, estimates_without_claims
from runoff.tasks.plan.line_plan import LinePlan
from runoff.tasks.plan.method_change import prior_closes
from runoff.tasks.plan.one_line import plan_line
from runoff.tasks.plan.unused_settings import unused_settings
from runoff.tasks.segments import methods
from runoff.tasks.step import step
from runoff.warehouse.segments import line_of
from runoff.warehouse.staging.curves_and_indices import Rates
from runoff.warehouse.staging.ingest import Load


@step("Plan the fits")
def plan(
    job: Job,
    scope: ValuationScope,
    loads: list[Load],
    data_outcomes: list[Outcome],
    failures: Mapping[str, str],
) -> tuple[list[LinePlan], list[Outcome]]:
    """Plan each line that no check has stopped, and check its judgements and settings.

    `failures` has the segments whose selected model has failed for want of data.
    Returns the plans of the lines that may go on, and the outcomes of those checks.
    """
    outcomes = estimates_without_claims(job, scope)
    stopped = {outcome.line for outcome in data_outcomes + outcomes if outcome.stops}
    rates = Rates.read(loads, job.settings.periods, scope.run_key.as_of)
    priors = prior_closes(job, scope)
    planned = {
        line: plan_line(job, line, scope.run_key.as_of, rates, priors.get(line), failures)
        for line in scope.lines
        if not stopped & {line, line_of(line, job.settings.segments)}
    }
    plans = []
    for line_plan in planned.values():
        checks = check_judgements(job, line_plan, planned)
        outcomes += checks + unused_settings(job, line_plan)
        if segment := job.settings.segments.get(line_plan.line):
            outcomes += methods.explain(
                job, segment, line_plan.choice, line_plan.basis, scope.run_key.as_of
            )
        if not any(check.stops for check in checks):
            plans.append(line_plan)
    return plans, outcomes


def fits_of(plans: list[LinePlan], but: Iterable[Fitted] = ()) -> list[Fit]:
    """The fits that the plans need, less those that have been tried."""
    tried = {attempt.fit.key for attempt in but}
    return [fit for line_plan in plans for fit in line_plan.fits if fit.key not in tried]
