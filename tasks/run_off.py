"""The step that compares each line with its prior close."""

import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.tasks.booking import Booking
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job, save
from runoff.tasks.step import step
from runoff.warehouse.results import claim_tables, run_off, run_tables
from runoff.warehouse.store.run_index import RunIndex


@step("Run-off")
def analyse_run_off(
    job: Job, scope: ValuationScope, bookings: list[Booking]
) -> tuple[dict[str, dict[str, str]], list[Outcome]]:
    """Compare each line with its booked prior close, and write the run-off tables.

    Returns the prior of each line, as the manifest records it, and the outcomes of the checks.
    """
    from runoff.checks import results as suite

    run_index, run_key = RunIndex.of(job.project), scope.run_key
    base_models = {
        booking.plan.line: booking.plan.members[0].name
        for booking in bookings
        if booking.result and "paid" in booking.plan.basis.measures
    }
    lines_in_data = None if job.line else scope.lines
    if job.reproduces:
        priors = run_off.stored_priors(run_index, job.reproduces)
    else:
        priors = run_off.priors(run_index, None, run_key.as_of, base_models, lines_in_data)
    incomparable = run_off.incomparable(priors, job.settings.periods)
    priors = {line: prior for line, prior in priors.items() if line not in incomparable}

    effects = {line: [job.table("method_effects")] for line in priors}
    tables = run_off.analyse(
        job.staged, run_key.run_id, run_key.as_of, priors, base_models, effects
    )
    for name, table in tables.items():
        pq.write_table(table, job.table(name))
    with job.database(by_segment=True) as db:
        run_tables.create_run_views(db, job.table, ["claim_reserves"])
        save(db, job, run_key, "claim_run_off", claim_tables.run_off_claims(db, priors))

    # A line gets one warning: of those that apply, the last in this order.
    warnings = (
        run_off.dropped_origins(job.staged, tables["run_off"])
        | run_off.without_prior(run_index, run_key.as_of, base_models, priors)
        | run_off.new_or_ended(priors)
        | incomparable
    )
    if lines_in_data is not None and not job.reproduces:
        warnings |= run_off.superseded(run_index, run_key.as_of, lines_in_data)
    outcomes = [
        Outcome.of(line, "results", "comparable_with_prior", "warning", warnings.get(line))
        for line in sorted(priors | warnings)
    ]
    manifest_entry = {
        line: {"run_id": prior.run.id, "kind": prior.kind} for line, prior in sorted(priors.items())
    }
    return manifest_entry, outcomes + suite.check_run_off(tables["run_off"].to_pandas())
