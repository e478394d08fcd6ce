"""The close, and its reproduction."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from prefect import flow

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
from runoff.warehouse.config.settings import Settings, read_settings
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
    with project.writing() as scratch:
        job = Job(project, read_settings(project.settings_file), scratch, line, replayed)
        loads = ingest.ingest(job)
        run = publishing.describe(job, _reserve(job, loads, as_of), loads, reason)
        reporting.add_up(job, run)
        reporting.draw(job, run)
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
    _reserve(job, stored_loads(project, facts["loads"]), run.as_of)
    reporting.add_up(job, replace(run, folder=job.staged, is_draft=True))
    return job.staged


def _reserve(job: Job, loads: list[Load], as_of: date | None) -> publishing.Staged:
    book = ingest.build_cube(job, loads, as_of)
    on_data = ingest.check_records(job, book.run_key) + ingest.check_cube(job, book.run_key, loads)

    plans, on_judgements = plan.plan(job, book, loads, on_data)
    fitted = fit_dispatch.fit_all(job, book.run_key, [fit for own in plans for fit in own.fits])

    bookings, on_models = booking.book(job, book.run_key, plans, fitted)
    bookings, on_results = results.check_results(job, bookings)
    on_results += results.select(job, book.run_key, bookings)
    priors, on_run_off = run_off.analyse_run_off(job, book, bookings)
    outcomes = on_data + on_judgements + on_models + on_results + on_run_off
    return publishing.Staged(book, bookings, fitted, priors, outcomes)
