"""The commands that work on a project. Each returns its exit code."""

import logging
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import runoff
from runoff.cli.output import printable, report_crashes, shell_command, show, show_frame
from runoff.cli.terminal import showing_progress
from runoff.reports import PAGE, WORKBOOK
from runoff.warehouse.disk import write_whole
from runoff.warehouse.errors import InputError, parquet_target

if TYPE_CHECKING:
    from runoff import Close

log = logging.getLogger(__name__)


def demo(arguments: Namespace) -> int:
    is_new = not Path(arguments.folder, "runoff.toml").exists()  # An older one has other claims.
    with showing_progress():
        result = runoff.demo(arguments.folder)
    code = _show_close(result, arguments.format)
    if is_new:
        from runoff.simulation.demo import true_reserves

        truths = (f"{line} {reserve:,.0f}" for line, reserve in true_reserves(result.as_of).items())
        log.info("The simulator knows the future. The true reserves are: %s", ", ".join(truths))
    log.info("Try: %s", shell_command("sql", "SELECT * FROM totals", "--project", arguments.folder))
    return code


def close(arguments: Namespace) -> int:
    with showing_progress():
        result = runoff.close(
            arguments.project,
            arguments.as_of,
            arguments.reason,
            line=arguments.line,
            replay_from=arguments.replay_from,
        )
    return _show_close(result, arguments.format)


def report(arguments: Namespace) -> int:
    with showing_progress("Writing the report"):
        folder = runoff.report(
            arguments.project, arguments.run_id, out=arguments.out, restore=arguments.restore
        )
    for name in (PAGE, WORKBOOK):
        print(folder / name)
    return 0


def reserves(arguments: Namespace) -> int:
    from runoff.warehouse.results.breakdown import AMOUNTS, break_down
    from runoff.warehouse.staging.valuation_dates import as_date
    from runoff.warehouse.store.project import Project

    opened, day = Project.open(arguments.project), as_date(arguments.as_of)
    result = break_down(opened, day, arguments.by or ["line"])
    if arguments.format == "table":
        names = list(result.rows.columns[: -len(AMOUNTS)])
        rows = result.rows.to_numpy(object).tolist()
        if len(rows) > 1 or result.missing_lines:
            paid, case, reserve = result.rows[AMOUNTS].sum(min_count=1)
            label = "Total, INCOMPLETE" if result.missing_lines else "Total"
            blanks = [""] * (len(names) - 1)
            rows.append(
                [label, *blanks, paid, None if result.lines_without_case else case, reserve]
            )
        runs = f" (run{'s' * (len(result.run_ids) > 1)} {', '.join(result.run_ids)})"
        print(f"Reserves at {result.as_of}{runs if result.run_ids else ''}\n")
        show("table", [*map(printable, names), "paid", "case estimates", "reserve"], rows, digits=0)
    else:
        show_frame(arguments.format, result.rows)
    for warning in result.warnings:
        log.warning("Warning: %s", warning)
    return 0


def sql(arguments: Namespace) -> int:
    from runoff.warehouse.store.project import Project
    from runoff.warehouse.store.query import query

    table = query(Project.open(arguments.project), arguments.query)
    rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
    show(arguments.format, table.column_names, rows)
    return 0


def triangle(arguments: Namespace) -> int:
    frame = runoff.triangle(
        arguments.project,
        arguments.line,
        arguments.measure,
        by=arguments.by,
        months=arguments.months,
        as_of=arguments.as_of,
        incremental=arguments.incremental,
    )
    if arguments.format == "json":
        cells = frame.stack().dropna().reset_index()
        show("json", ["origin", "age", arguments.measure], cells.to_numpy(object).tolist())
    else:
        rows = frame.reset_index().to_numpy(object).tolist()
        show(arguments.format, ["origin", *map(str, frame.columns)], rows, digits=0)
    return 0


def rank_models(arguments: Namespace) -> int:
    of_reading = ("incremental", "decimal", "date_order", "encoding", "reading", "basis")
    for name in ("option", "seed", *of_reading):
        if getattr(arguments, name) not in (None, []):
            raise InputError(f"A project has its {name} in runoff.toml. Leave out that flag.")
    out = parquet_target(arguments.out)
    with showing_progress():
        result = runoff.backtest_project(
            arguments.project, arguments.as_of, arguments.model, workers=arguments.workers
        )
    if out:
        write_whole(out, result.scores.to_parquet(index=False))
    dates = ", ".join(map(str, sorted(set(result.scores["as_of"]))))
    log.info("Fitted at %s. The error and the bias are in percent of what was paid since.", dates)
    show_frame(arguments.format, result.summary, digits=1)
    report_crashes(result.crashes)
    return 1 if result.crashes or result.summary["rank"].isna().all() else 0


def _show_close(result: "Close", style: str) -> int:
    from runoff.cli.summary import show_close

    show_close(result, style)
    return 1 if result.failed_lines else 0
