"""The steps from the lines' results to the run's tables."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

import pandas as pd
import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome, Severity
from runoff.models.core.errors import Refusal
from runoff.tasks.booking import Booking
from runoff.tasks.fit_worker import Fit
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job, RunKey, save
from runoff.tasks.step import step
from runoff.warehouse.db import connect
from runoff.warehouse.results import claim_tables, expense_ratios, run_tables
from runoff.warehouse.results.ceded.tables import Cessions, apply_treaties
from runoff.warehouse.results.claim_tables import ClaimFit
from runoff.warehouse.results.run_tables import LineTables
from runoff.warehouse.segments import line_of
from runoff.warehouse.staging.splitting import has_dimensions
from runoff.warehouse.store import schemas


@step("Expense ratios")
def estimate_expense_ratios(
    job: Job, scope: ValuationScope, data_checks: list[Outcome]
) -> list[Outcome]:
    """Write `expense_ratios`. A rerun of one line reads the claims of all that share its expenses.

    A line without a ratio stops, unless another line's data are at fault. Then, and in a replay, it
    has no expense, as it may have no curve.
    """
    as_of, rows, outcomes = scope.run_key.as_of, [], []
    pools: list[expense_ratios.ExpensePool] = []
    if job.settings.expenses_paid:
        with job.database(by_segment=True) as db:
            pools, positions = expense_ratios.expense_pools(db, job.settings, as_of)
    stopped = {outcome.line for outcome in data_checks if outcome.stops}
    running = {
        line for line in scope.lines if not {line, line_of(line, job.settings.segments)} & stopped
    }
    for pool in pools:
        if not (lines := [line for line in pool.lines if line in running]):
            continue
        lacking = {line: pool.lacking(line, positions, as_of) for line in pool.lines}
        of_pool: str | None
        try:
            periods = pool.rows(positions, as_of)
        except Refusal as refusal:
            periods, of_pool = [], str(refusal)
        else:
            of_pool = pool.warning(periods[0]["expense_ratio"], as_of)
        at_fault = next((line for line, why in lacking.items() if why and why == of_pool), None)
        for line in lines:
            problem, own_periods = lacking[line] or of_pool, [] if lacking[line] else periods
            stops = not own_periods and not job.replayed
            if at_fault and not lacking[line]:
                stops = False
                problem = f"There is no handling expense, as the ratio lacks figures of {at_fault}."
            problem = problem and f"runoff.toml, {pool.section}.expense: {problem}"
            severity: Severity = "error" if stops else "warning"
            rows += [asdict(scope.run_key) | {"line": line} | period for period in own_periods]
            outcomes.append(Outcome.of(line, "judgements", "expense_ratio", severity, problem))
    pq.write_table(schemas.from_rows("expense_ratios", rows), job.table("expense_ratios"))
    return outcomes


@step("Check the results")
def check_results(job: Job, bookings: list[Booking]) -> tuple[list[Booking], list[Outcome]]:
    """Check that each fit's tables add up. Returns the bookings without the fits that fail."""
    from runoff.checks import results as suite

    def key(fit: Fit) -> tuple[str, str, str]:
        return fit.line, fit.model, fit.measure

    if not any(booking.fits for booking in bookings):
        return bookings, []
    needed = {
        key(fit)
        for booking in bookings
        if booking.result
        for fit in [booking.result, *booking.plan.members]
    }
    with connect(job.scratch) as db:
        run_tables.create_fit_tables(db, [_line_tables(job, booking) for booking in bookings])
        run_tables.create_run_views(db, job.table, ("cube", "triangles"))
        outcomes, unsound = suite.check_results(db, needed)
    stopped = {outcome.line for outcome in outcomes if outcome.stops}
    return [
        replace(
            booking,
            fits=[fit for fit in booking.fits if key(fit) not in unsound],
            result=None if booking.plan.line in stopped else booking.result,
        )
        for booking in bookings
    ], outcomes


@step("Select")
def select(job: Job, run_key: RunKey, bookings: list[Booking]) -> list[Outcome]:
    """Gather and value the fits' tables, and mark each line's result."""
    from runoff.checks import results as suite

    lines = [_line_tables(job, booking) for booking in bookings]
    with ThreadPoolExecutor(1) as pool, connect(job.scratch) as db:
        gathering = pool.submit(run_tables.gather, job.table, run_key.run_id, run_key.as_of, lines)
        cessions = Cessions()
        if any(section.reinsurance for section in job.settings.lines.values()):
            with job.database() as claims:
                cessions = apply_treaties(claims, job.staged, job.settings, lines)
        cessions.register(db)
        ceded = "from ceded_triangles" if cessions.triangles else None
        save(db, job, run_key, "ceded_triangles", ceded)
        for name, query in run_tables.discount_and_cede(db, job.table, lines).items():
            save(db, job, run_key, name, query)
        gathering.result()
    reserves = pd.read_parquet(job.table("reserves"))
    outcomes = suite.check_net(reserves) + suite.check_expenses(reserves, job.settings.segments)
    return outcomes + [
        Outcome.of(line, "results", "layers_valued", "warning", problem)
        for line, problem in cessions.problems.items()
    ]


@step("Reserve the claims")
def reserve_claims(job: Job, run_key: RunKey, bookings: list[Booking]) -> list[Outcome]:
    """Share the RBNS of each closed line's `neuhaus` out to its claims: on incurred, if it can.

    Then take each selected reserve down to the dimensions.
    """
    from runoff.checks import results as suite

    fits = []
    for booking in bookings:
        by_measure = {fit.measure: fit for fit in booking.fits if fit.model == "neuhaus"}
        if booking.result and (fit := by_measure.get("incurred") or by_measure.get("paid")):
            by_actuarial = fit.options["rbns"] == "actuarial"
            fits.append(ClaimFit(fit.line, fit.model, fit.measure, by_actuarial))
    with job.database(by_segment=True) as db:
        run_tables.create_run_views(db, job.table, ("reserves", "diagnostics"))
        save(db, job, run_key, "claim_reserves", claim_tables.reserve_claims(db, fits))
        if has_dimensions(job.settings):
            query = claim_tables.allocate(db, list(job.settings.claims.amounts))
            save(db, job, run_key, "allocations", query)
        return suite.check_claim_reserves(db)


def _line_tables(job: Job, booking: Booking) -> LineTables:
    plan, result, expense = booking.plan, booking.result, booking.plan.basis.settings.expense
    return LineTables(
        line=plan.line,
        fits=[fit.file(job) for fit in booking.fits],
        result=result.file(job) if result else None,
        unjudged_reserve=booking.unjudged,
        ibnr_on_top=booking.ibnr_on_top,
        expense_share=expense if isinstance(expense, float) else None,
        discount=plan.discount,
        period_months=plan.period_months,
    )
