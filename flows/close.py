"""The close, and its reproduction."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from prefect import flow, get_run_logger

from runoff.checks.outcome import Outcome
from runoff.tasks import (
    booking,
    fit_dispatch,
    ingest,
    plan,
    publishing,
    reporting,
    results,
    run_off,
)
from runoff.tasks.job import Job
from runoff.tasks.segments import fallback
from runoff.warehouse import progress
from runoff.warehouse.config.settings import Settings, read_settings
from runoff.warehouse.db import one_engine
from runoff.warehouse.staging.ingest import Load, stored_loads
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex


@flow(name="close", persist_result=False)
def close(
    folder: str,
    as_of: date | None = None,
    reason: str | None = None,
    line: str | None = None,
    replayed: bool = False,
) -> str:
    """Close every line of the project in `folder`, or only `line`. Returns the id of the run."""
    project = Project.open(folder)
    with project.writing() as scratch, progress.tracking(read=get_run_logger().info):
        job = Job(project, read_settings(project.settings_file), scratch, line, replayed)
        fit_dispatch.warm_up(job)
        progress.begin("Reading the inbox", until=0.08)
        loads = ingest.ingest(job)
        job, scope, data_checks = _checked_cube(job, loads, as_of)
        run = publishing.describe(job, _reserve(job, loads, scope, data_checks), loads, reason)
        portfolio = reporting.add_up(job, run)
        progress.begin("Writing the report", until=1)
        reporting.render(job, portfolio)
        run_id = publishing.publish(job, run)
        if not replayed:
            reporting.copy(job, run)
        return run_id


@flow(name="reproduce", persist_result=False)
def reproduce(folder: str, run_id: str, scratch: str) -> Path:
    """Make a stored run's tables again, from its loads and settings. Returns their folder."""
    project = Project.open(folder)
    run = RunIndex.of(project).find(run_id)
    settings, facts = Settings.model_validate(run.manifest["settings_given"]), run.manifest
    job = Job(project, settings, Path(scratch), facts["line"], facts["replayed"], reproduces=run)
    loads = stored_loads(project, facts["loads"])
    job, scope, data_checks = _checked_cube(job, loads, run.as_of)
    _reserve(job, loads, scope, data_checks)
    reporting.add_up(job, replace(run, folder=job.staged, is_draft=True))
    return job.staged


def _checked_cube(
    job: Job, loads: list[Load], as_of: date | None
) -> tuple[Job, ingest.ValuationScope, list[Outcome]]:
    """The steps on the claims' data. The job returns with their segments in its settings."""
    with one_engine(job.scratch):  # It ends before the fits, which need its memory.
        progress.begin("Building the cube", until=0.15)
        job, scope = ingest.build_cube(job, loads, as_of)
        progress.begin("Checking the data", until=0.2)
        with ingest.storing_data(job, scope.run_key):
            data_checks = ingest.check_records(job, scope.run_key)
            data_checks += ingest.check_cube(job, scope.run_key, loads)
        data_checks += results.estimate_expense_ratios(job, scope, data_checks)
        ingest.list_histories(job, scope.run_key)
    return job, scope, data_checks


def _reserve(
    job: Job, loads: list[Load], scope: ingest.ValuationScope, data_checks: list[Outcome]
) -> publishing.Staged:
    """The steps from the plan of the fits to the run-off."""
    progress.begin("Fitting the models", until=0.75)
    plans, judgement_checks = plan.plan(job, scope, loads, data_checks, {})
    fitted = fit_dispatch.fit_all(job, plan.fits_of(plans))
    if failures := fallback.failures(job, plans, fitted):
        plans, judgement_checks = plan.plan(job, scope, loads, data_checks, failures)
        fitted += fit_dispatch.fit_all(job, plan.fits_of(plans, but=fitted))

    progress.begin("Booking the reserves", until=0.9)
    bookings, model_checks = booking.book(job, scope.run_key, plans, fitted)
    with one_engine(job.scratch):
        bookings, result_checks = results.check_results(job, bookings)
        result_checks += results.select(job, scope.run_key, bookings)
        result_checks += results.reserve_claims(job, scope.run_key, bookings)
        priors, run_off_checks = run_off.analyse_run_off(job, scope, bookings)
    outcomes = data_checks + judgement_checks + model_checks + result_checks + run_off_checks
    return publishing.Staged(scope, bookings, fitted, priors, outcomes)
