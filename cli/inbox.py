"""The commands that read the inbox back: starting a project, and checking it."""

import logging
import sys
from argparse import Namespace
from typing import TYPE_CHECKING

import runoff
from runoff.cli.output import printable, shell_command, show, show_frame
from runoff.cli.terminal import showing_progress

if TYPE_CHECKING:
    from runoff import Check

log = logging.getLogger(__name__)


def init(arguments: Namespace) -> int:
    with showing_progress("Starting the project"):
        from runoff.checks.new_project import start_project

        folder, checked = start_project(arguments.folder, arguments.source)
    advice, command = "Put claim extracts in its inbox", "check"
    if checked:
        _show(checked, "table")
        advice, command = "Compare the figures with your general ledger", "close"
    elif arguments.source is not None:
        advice = "Settle each TO DO in it"
    typed = shell_command(command, "--project", arguments.folder)
    purpose = "" if checked else " this for the figures to compare with your general ledger"
    log.info("Wrote %s. %s, then run%s:\n%s", folder / "runoff.toml", advice, purpose, typed)
    return 0


def check(arguments: Namespace) -> int:
    with showing_progress("Reading and checking the inbox"):
        checked = runoff.check(arguments.project, arguments.as_of)
    _show(checked, arguments.format)
    return 1 if checked.failed_lines else 0


def _show(checked: "Check", style: str) -> None:
    from runoff.warehouse.results.messages import Message, by_kind

    say = (lambda text: print(printable(text))) if style == "table" else log.info
    for title, sentences in (("Read", checked.tables), ("Left out", checked.left_out)):
        if sentences:
            say("\n  ".join([f"{title}:", *sentences]) + "\n")
    if style == "table":
        _lines(checked)
    else:
        show_frame(style, checked.lines.assign(as_of=checked.as_of))
    sys.stdout.flush()
    lines = list(checked.lines["line"])
    for error in checked.errors:  # Each in full, since no report has the rows to correct.
        log.error("Error, %s", error)
    for entry in by_kind((Message.parsed(it, lines) for it in checked.warnings), lines):
        log.warning("Warning, %s", entry)


def _lines(checked: "Check") -> None:
    lines = checked.lines.astype(object).where(checked.lines.notna(), None)
    amounts = ["claims", "paid", "case_estimate", "incurred"]
    rows = [
        [
            line["line"],
            f"{line['first_origin']} to {line['last_origin']}",
            line["valuation_dates"],
            *(line[name] for name in amounts),
        ]
        for line in lines.to_dict("records")
    ]
    if len(rows) > 1:
        sums = (None if lines[name].hasnans else lines[name].sum() for name in amounts)
        rows.append(["Total", "", None, *sums])
    print(f"At {checked.as_of}\n")
    header = ["line", "origins", "valuations", "claims", "paid", "case estimates", "incurred"]
    show("table", header, rows, digits=2)
    print()
