"""The last steps of a close: its manifest, and its entry in the project."""

from dataclasses import asdict, dataclass
from typing import Any

import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.tasks.booking import Booking
from runoff.tasks.fit_worker import Fitted
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job
from runoff.tasks.step import step
from runoff.warehouse.config.former_method import default_options
from runoff.warehouse.staging import ingest
from runoff.warehouse.staging.ingest import Load
from runoff.warehouse.store import runs, schemas
from runoff.warehouse.store.runs import Run


@dataclass(frozen=True)
class Staged:
    """A run whose tables are staged."""

    scope: ValuationScope
    bookings: list[Booking]
    fitted: list[Fitted]
    priors: dict[str, dict[str, Any]]
    """The manifest's entries on what the lines were compared with."""
    outcomes: list[Outcome]


@step("Describe the run")
def describe(job: Job, staged: Staged, loads: list[Load], reason: str | None) -> Run:
    """Store the checks, and gather what the manifest will say."""
    run_key = staged.scope.run_key
    outcomes = sorted(staged.outcomes, key=lambda outcome: outcome.line)
    rows = [asdict(run_key) | vars(outcome) for outcome in outcomes]
    pq.write_table(schemas.from_rows("checks", rows), job.table("checks"))
    segments = job.settings.segments
    stopped = {outcome.line for outcome in outcomes if outcome.stops}
    lines = sorted({*staged.scope.lines, *stopped - {it.line for it in segments.values()}})
    fitted = {attempt.fit.key: attempt for attempt in staged.fitted}
    bookings = {booking.plan.line: booking for booking in staged.bookings}
    facts: dict[str, Any] = {
        "run_id": run_key.run_id,
        "as_of": run_key.as_of.isoformat(),
        "reason": reason,
        "line": job.line,
        "replayed": job.replayed,
        "loads": [ingest.entry(load) for load in loads],
        "settings": job.settings.model_dump(mode="json", exclude={"reserving", "lines"}),
        "settings_given": job.settings.model_dump(mode="json", exclude_unset=True),
        "lines": {
            line: {"reserving": job.settings.of_line(line).model_dump(mode="json")}
            | _line(bookings.get(line), fitted)
            for line in lines
        },
        **staged.priors,
    }
    if in_run := {name: asdict(segments[name]) for name in lines if name in segments}:
        facts["segments"] = in_run
    return runs.draft(job.project, job.staged, facts)


@step("Publish")
def publish(job: Job, run: Run) -> str:
    """Write the manifest and make the run appear. Returns its id."""
    runs.publish(job.project, run)
    return run.id


def _line(booking: Booking | None, fitted: dict[str, Fitted]) -> dict[str, Any]:
    """What the manifest records of a line's fits. Only a fit with a key can be reused."""
    if booking is None:
        return {"selected": None, "base_model": None, "fits": {}}
    return {
        "selected": booking.result and booking.result.name,
        "base_model": booking.plan.members[0].name,
        "defaults": {model: default_options(model) for model in booking.plan.models},
        "fits": {
            fit.name: {
                "options": fit.options,
                "seed": fit.seed,
                "key": fit.key if fit in booking.fits else None,
                "doubts": fitted[fit.key].doubts,
                "reused_from": fitted[fit.key].reused_from,
            }
            for fit in booking.plan.published
        },
    }
