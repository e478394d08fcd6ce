"""The step that compares each line with its prior close."""

from typing import Any

import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.tasks.booking import Booking
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job, save
from runoff.tasks.step import step
from runoff.warehouse.results import claim_tables, run_off, run_tables
from runoff.warehouse.results.comparison import prior_warnings
from runoff.warehouse.results.comparison.booked_warnings import booked_warnings
from runoff.warehouse.results.comparison.priors import (
    comparisons,
    manifest_entries,
    pools_of,
    stored_priors,
)
from runoff.warehouse.store.run_index import RunIndex


@step("Run-off")
def analyse_run_off(
    job: Job, scope: ValuationScope, bookings: list[Booking]
) -> tuple[dict[str, dict[str, Any]], list[Outcome]]:
    """Compare each line with its booked prior close, and write the run-off tables.

    Returns the manifest's entries on what was compared, and the outcomes of the checks.
    """
    from runoff.checks import results as suite

    run_index, run_key = RunIndex.of(job.project), scope.run_key
    base_models = {
        booking.plan.line: booking.plan.members[0].name
        for booking in bookings
        if booking.result and "paid" in booking.plan.basis.measures
    }
    closing = scope.closing(job, base_models)
    if job.reproduces:
        chosen = stored_priors(run_index, job.reproduces)
    else:
        chosen = comparisons(run_index, closing)
    incomparable = prior_warnings.incomparable(chosen, job.settings.periods)
    incomplete = prior_warnings.incomplete(chosen)
    recorded = {line: prior for line, prior in chosen.items() if line not in incomparable}
    priors = {line: prior for line, prior in recorded.items() if line not in incomplete}

    effects = {
        name: [(job.table("method_effects"), prior.closing_lines(name))]
        for name, prior in priors.items()
    }
    tables = run_off.analyse(
        job.staged, run_key.run_id, run_key.as_of, priors, base_models, effects, job.scratch
    )
    for name, table in tables.items():
        pq.write_table(table, job.table(name))
    with job.database(by_segment=True) as db:
        run_tables.create_run_views(db, job.table, ["claim_reserves"])
        query = claim_tables.run_off_claims(db, priors, job.staged)
        save(db, job, run_key, "claim_run_off", query)

    # A line gets one warning: of those that apply, the last in this order.
    warnings = (
        prior_warnings.split_anew(priors)
        | prior_warnings.dropped_origins(job.staged, tables["run_off"], priors)
        | booked_warnings(job.staged, pools_of(priors), tables["run_off"])
        | prior_warnings.without_prior(run_index, closing, chosen)
        | prior_warnings.new_or_ended(priors)
        | incomplete
        | incomparable
    )
    if not job.line and not job.reproduces:
        warnings |= prior_warnings.superseded(run_index, closing)
    outcomes = [
        Outcome.of(line, "results", "comparable_with_prior", "warning", warnings.get(line))
        for line in sorted(priors | warnings)
    ]
    outcomes += suite.check_run_off(tables["run_off"].to_pandas())
    return manifest_entries(recorded), outcomes
