"""The steps that look at all lines together: their sum, and the report."""

import logging

import pyarrow.parquet as pq

from runoff.tasks.job import Job
from runoff.tasks.step import step
from runoff.warehouse import tables
from runoff.warehouse.portfolio import Portfolio
from runoff.warehouse.runs import Run

log = logging.getLogger(__name__)


@step("Add up the portfolio")
def add_up(job: Job, run: Run) -> None:
    rows = Portfolio.of(job.project, run).add_up()
    pq.write_table(tables.from_rows("portfolio", rows), job.table("portfolio"))


@step("Draw the report")
def draw(job: Job, run: Run) -> None:
    """The reserves are not lost for want of their report, which can be drawn later."""
    from runoff.reports.documents import documents

    try:
        drawn = documents(job.project, run)
    except Exception as error:
        log.warning(
            "Warning: run %s has no report: %s. Once that is mended, run: runoff report %s",
            run.id,
            str(error).rstrip(".") or type(error).__name__,
            run.id,
            exc_info=True,
        )
        return
    for name, content in drawn.items():
        (job.staged / name).write_bytes(content)
