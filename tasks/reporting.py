"""The steps that look at all lines together: their sum, and the report."""

import logging

import pyarrow.parquet as pq

from runoff.tasks.job import Job
from runoff.tasks.step import step
from runoff.warehouse.full_disk import DiskFullError, naming_a_full_disk
from runoff.warehouse.results.portfolio import Portfolio
from runoff.warehouse.store import report_copies, schemas
from runoff.warehouse.store.runs import DERIVED, Run

log = logging.getLogger(__name__)


@step("Add up the portfolio")
def add_up(job: Job, run: Run) -> Portfolio:
    """Returns the portfolio, so that the report need not read the lines' draws again."""
    portfolio = Portfolio.of(job.project, run)
    pq.write_table(schemas.from_rows("portfolio", portfolio.add_up()), job.table("portfolio"))
    return portfolio


@step("Render the report")
def render(job: Job, portfolio: Portfolio) -> None:
    """If the report fails, the close goes on with a warning: the report can be made later."""
    from runoff.reports.documents import documents
    from runoff.reports.report_data import ReportData

    run = portfolio.run
    try:
        with naming_a_full_disk(job.scratch):
            rendered = documents(ReportData.of_portfolio(job.project, portfolio))
    except DiskFullError:
        raise
    except Exception as error:
        log.warning(
            "Warning: run %s has no report: %s. Once that is fixed, run: runoff report %s",
            run.id,
            str(error).rstrip(".") or type(error).__name__,
            run.id,
            exc_info=True,
        )
        return
    for name, content in rendered.items():
        (job.staged / name).write_bytes(content)


@step("Copy the report")
def copy(job: Job, run: Run) -> None:
    """Give people a copy to work in. The run is stored by now, so nothing here fails the close."""
    stored = [job.project.results / run.id / name for name in DERIVED]
    try:
        with naming_a_full_disk(job.project.root):
            if documents := {path.name: path.read_bytes() for path in stored if path.exists()}:
                report_copies.write(job.project, run, documents)
    except OSError as error:
        log.warning(
            "Warning: run %s is stored, but its report was not copied to reports/. For a copy to "
            "work in, run: runoff report %s --out DIR (%s)",
            run.id,
            run.id,
            error,
        )
