"""The close."""

from datetime import date

from prefect import flow

from runoff.tasks import booking, data, fits, plan, results
from runoff.tasks.job import Job
from runoff.warehouse.project import Project
from runoff.warehouse.settings import read_settings


@flow(name="close", persist_result=False)
def close(
    folder: str, as_of: date | None = None, reason: str | None = None, line: str | None = None
) -> str:
    """Close every line of the project in `folder`. Returns the id of the run."""
    project = Project.open(folder)
    with project.writing() as scratch:
        job = Job(project, read_settings(project.settings_file), scratch)
        loads = data.ingest(job)
        book = data.build_cube(job, loads, as_of)
        on_data = data.check_records(job, book.stamp) + data.check_cube(job)

        plans, on_judgements = plan.plan(job, book, loads, on_data)
        wanted = [fit for own in plans for fit in own.fits]
        states = [fits.fit_model(job, book.stamp, fit, return_state=True) for fit in wanted]
        fitted = list(map(fits.outcome_of, wanted, states))

        bookings, on_models = booking.book(job, book.stamp, plans, fitted)
        bookings, on_results = results.check_results(job, bookings)
        selected = results.select(job, book.stamp, bookings)
        on_run_off = results.analyse_run_off(job, book, selected)
        outcomes = on_data + on_judgements + on_models + on_results + on_run_off
        return results.publish(job, book, loads, plans, selected, outcomes, reason)
