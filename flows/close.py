"""The close."""

from datetime import date

from prefect import flow

from runoff.tasks import data, fits, results
from runoff.tasks.job import Job
from runoff.warehouse.project import Project
from runoff.warehouse.settings import read_settings


@flow(name="close", persist_result=False)
def close(folder: str, as_of: date | None = None, reason: str | None = None) -> str:
    """Close every line of the project in `folder`. Returns the id of the run."""
    project = Project.open(folder)
    with project.writing() as scratch:
        job = Job(project, read_settings(project.settings_file), scratch)
        loads = data.ingest(job)
        book = data.build_cube(job, loads, as_of)
        outcomes = data.check_records(job, book.stamp) + data.check_cube(job)

        planned = fits.plan(job, book, outcomes)
        states = [fits.fit_model(job, book.stamp, fit, return_state=True) for fit in planned]
        fitted = list(map(fits.outcome_of, planned, states))

        found, sound = results.check_results(job, fitted)
        outcomes += found
        selected = results.select(job, sound, outcomes)
        outcomes += results.analyse_run_off(job, book, selected)
        return results.publish(job, book, loads, planned, selected, outcomes, reason)
