"""The commands that work on a project. Each returns its exit code."""

import logging
from argparse import Namespace
from typing import TYPE_CHECKING

import runoff
from runoff.cli.output import printable, report_crashes, shell_command, show, show_frame
from runoff.reports import PAGE, WORKBOOK
from runoff.warehouse.disk import write_whole
from runoff.warehouse.errors import InputError, parquet_target

if TYPE_CHECKING:
    from runoff import Close
    from runoff.warehouse.results.portfolio import Portfolio

log = logging.getLogger(__name__)

_AMOUNTS = ["paid", "case_estimate", "rbns", "ibnr", "reserve", "se", "run_off_result"]


def demo(arguments: Namespace) -> int:
    code = _show_close(runoff.demo(arguments.folder), arguments.format)
    log.info("Try: %s", shell_command("sql", "SELECT * FROM totals", "--project", arguments.folder))
    return code


def close(arguments: Namespace) -> int:
    result = runoff.close(
        arguments.project,
        arguments.as_of,
        arguments.reason,
        line=arguments.line,
        replay_from=arguments.replay_from,
    )
    return _show_close(result, arguments.format)


def report(arguments: Namespace) -> int:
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
        show("table", [*map(printable, names), "paid", "case", "reserve"], rows, digits=0)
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
    from runoff.cli.tree import said_once
    from runoff.warehouse.results.portfolio import Portfolio
    from runoff.warehouse.store.project import Project
    from runoff.warehouse.store.run_index import RunIndex

    project = Project(result.folder.parents[1])
    run = RunIndex.of(project).find(result.run_id)
    for warning in said_once(result.warnings, run):
        log.warning("Warning, %s", warning)
    for error in said_once(result.errors, run):
        log.error("Error, %s", error)
    if style == "table":
        _tables(result, Portfolio.of(project, run) if run.segments else None)
    else:
        show_frame(style, result.totals)
    log.info("Stored in %s", result.folder)
    if result.report:
        log.info("The report is %s, with %s beside it", result.report / PAGE, WORKBOOK)
    return 1 if result.failed_lines else 0


def _tables(result: "Close", with_segments: "Portfolio | None") -> None:
    from runoff.cli.tree import show_reserves

    totals = result.totals.query("model != 'last-close' or selected")  # It lacks the new origins.
    totals = totals.assign(model=totals["model"] + ":" + totals["measure"])
    print(f"Reserves at {result.as_of} (run {result.run_id})\n")
    header = ["line", "model", "paid", "case", "RBNS", "IBNR", "reserve", "s.e.", "run-off gain"]
    if with_segments:
        show_reserves(with_segments, totals, _AMOUNTS, header)
        return
    booked = totals[totals["selected"]]
    rows = booked[["line", "model", *_AMOUNTS]].to_numpy(object).tolist()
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
