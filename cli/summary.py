"""What a close prints: the reserves, then its errors and warnings, then where it is stored."""

import logging
import sys

import pyarrow.compute as pc

from runoff import Close
from runoff.cli.output import show, show_frame
from runoff.cli.tree import rows_of, run_off_results, show_reserves
from runoff.reports import PAGE, WORKBOOK
from runoff.reports.attention.collect import disagreements
from runoff.reports.line_data import model_name
from runoff.reports.report_data import ReportData
from runoff.warehouse.results import messages, selected_models
from runoff.warehouse.results.messages import Message, Rank
from runoff.warehouse.results.portfolio import Portfolio
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex

log = logging.getLogger(__name__)

_AMOUNTS = {
    "paid": "paid",
    "case_estimate": "case estimates",
    "rbns": "RBNS",
    "ibnr": "IBNR",
    "reserve": "reserve",
    "se": "s.e.",
    "run_off_result": "run-off gain",
}
"""The columns of the table of reserves, and their titles."""


def show_close(result: Close, style: str) -> None:
    project = Project(result.folder.parents[1])
    portfolio = Portfolio.of(project, RunIndex.of(project).find(result.run_id))
    try:
        if style == "table":
            _tables(result, portfolio)
        else:
            show_frame(style, result.totals)
        sys.stdout.flush()  # So they come first where both streams go to one file.
    finally:  # Also if a reader such as `head` has seen enough.
        _errors_and_warnings(project, portfolio, has_report=bool(result.report))
    _beside_the_reserves(portfolio)
    log.info("Stored in %s", result.folder)
    if result.report:
        log.info("The report is %s, with %s beside it", result.report / PAGE, WORKBOOK)


def _errors_and_warnings(project: Project, portfolio: Portfolio, has_report: bool) -> None:
    run = portfolio.run
    said = messages.read_messages(project, run.id)
    errors = [message for message in said if message.rank == Rank.ERROR]
    warnings = [message for message in said if Rank.ERROR < message.rank < Rank.ROUTINE]
    report = ReportData.of_portfolio(project, portfolio)
    points = disagreements(
        [line for line in report.reserved if line.run.id == run.id], report.style
    )
    warnings += [Message(point.line, point.text, Rank.DOUBT) for point in points]
    for entry in messages.by_kind(errors, run.lines, run.segments):
        log.error("Error, %s", entry)
    for entry in messages.by_kind(warnings, run.lines, run.segments):
        log.warning("Warning, %s", entry)
    if oddities := messages.routine_oddities(said):
        place = 'the report, under "Checks and warnings"' if has_report else "the table findings"
        log.info("Routine oddities are in %s: %s.", place, ", ".join(oddities))


def _beside_the_reserves(portfolio: Portfolio) -> None:
    def total(table: str, column: str, rows: pc.Expression) -> float:
        amounts = portfolio.table(portfolio.run, table).filter(rows)[column]
        return float(pc.sum(amounts, min_count=0).as_py())

    names = {"expense": "handling expenses (ULAE)", "cbni": "unexpired risk (cbni)"}
    amounts = {name: total("totals", key, pc.field("selected")) for key, name in names.items()}
    if beside := [f"{name} of {amount:,.0f}" for name, amount in amounts.items() if amount]:
        log.info("Not in the reserves: %s", ", and ".join(beside))
    if exchange := total("run_off_totals", "exchange", pc.scalar(True)):
        result = f"{'gain' if exchange > 0 else 'loss'} of {abs(exchange):,.0f}"
        log.info("Not in the run-off gain: a %s from exchange rates", result)


def _tables(result: Close, portfolio: Portfolio) -> None:
    totals = result.totals.query("model != 'last-close' or selected")  # It lacks the new origins.
    run = portfolio.run
    rests_on = {line: selected_models.in_words(portfolio, run, line) for line in run.closed_lines}
    totals = totals.assign(
        model=[model_name(row) for row in rows_of(totals)],
        rests_on=totals["line"].map(rests_on),
    )
    print(f"Reserves at {result.as_of} (run {result.run_id})\n")
    header = ["line", "model", *_AMOUNTS.values()]
    if run.segments:
        show_reserves(portfolio, totals, list(_AMOUNTS), header)
        return
    booked = totals[totals["selected"]]
    booked = booked.assign(run_off_result=booked["line"].map(run_off_results(portfolio)))
    rows = booked[["line", "rests_on", *_AMOUNTS]].to_numpy(object).tolist()
    rows += [[line, "NO RESULT"] + [None] * len(_AMOUNTS) for line in result.failed_lines]
    if len(booked) > 1:
        sums = [None if name == "se" else booked[name].sum(skipna=False) for name in _AMOUNTS]
        rows.append(
            [
                "Total",
                "INCOMPLETE" if result.failed_lines or booked["reserve"].hasnans else "",
                *sums,
            ]
        )
    show("table", header, rows, digits=0)
    if len(totals) > len(booked):
        reliable = totals[~totals["doubtful"]]
        wide = reliable.pivot(index="line", columns="model", values="reserve").reset_index()
        print("\nThe reserve by each model\n")
        show("table", list(wide.columns), wide.to_numpy(object).tolist(), digits=0)
    print()
