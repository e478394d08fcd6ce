"""The `runoff` command: its arguments, and how errors become messages and exit codes."""

import logging
import os
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Sequence
from importlib.metadata import version

import runoff
from runoff.cli import audit, inbox, project, serve, triangles
from runoff.cli.terminal import logging_to_standard_error
from runoff.warehouse.collection import collect_seldom
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import DiskFullError

log = logging.getLogger("runoff")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 is success, 1 a failure, 2 bad input or usage."""
    arguments = _parser().parse_args(argv)
    if argv is None:  # The process is the command's own.
        collect_seldom()
    with logging_to_standard_error():
        try:
            code: int = arguments.run(arguments)
            sys.stdout.flush()
            return code
        except InputError as error:
            log.error("%s", error)
            return 2
        except runoff.Refusal as refusal:
            log.error("No result. %s", refusal)
            return 1
        except BrokenPipeError:  # The reader, such as `head`, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except DiskFullError as error:
            log.error("%s", error)
            return 1
        except OSError as error:
            log.error("%s. Check that it is not open elsewhere, and that the disk has room.", error)
            return 1
        except KeyboardInterrupt:
            log.error("Interrupted.")
            return 130


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="runoff",
        description="Closes a non-life insurer's claim reserves.",
        epilog="To begin, run: runoff demo. For a command's options: runoff COMMAND --help",
    )
    parser.add_argument("--version", action="version", version=f"runoff {version('runoff')}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        run: Callable[[Namespace], int],
        description: str,
        in_project: bool = True,
        prints: bool = True,
    ) -> ArgumentParser:
        subparser = choices.add_parser(
            run.__name__.replace("_", "-"),
            help=description,
            description=description,
            allow_abbrev=False,
        )
        subparser.set_defaults(run=run)
        if in_project:
            subparser.add_argument(
                "--project", default=".", metavar="DIR", help="default: this folder"
            )
        if prints:
            subparser.add_argument(
                "--format",
                choices=["table", "csv", "json"],
                default="table",
                help="only a table is rounded",
            )
        return subparser

    demo = command(
        project.demo, "write an example project and close its last two quarters", in_project=False
    )
    demo.add_argument(
        "folder", nargs="?", default="runoff-demo", metavar="DIR", help="default: runoff-demo"
    )

    init = command(inbox.init, "start a project", in_project=False, prints=False)
    init.add_argument("folder", metavar="DIR", help="the new project's folder")
    init.add_argument(
        "--from",
        dest="source",
        metavar="FILE",
        help="your claims or triangle, to guess the settings",
    )

    check = command(inbox.check, "read the inbox back and check it, without closing")
    check.add_argument("--as-of", metavar="DATE", help="default: the latest period end in the data")

    close = command(project.close, "close every line: check, fit, select, compare and store")
    close.add_argument("--as-of", metavar="DATE", help="default: the latest period end in the data")
    close.add_argument("--reason", metavar="TEXT", help="why this run was made; stored with it")
    close.add_argument("--line", help="rerun only this line; needs --reason")
    close.add_argument(
        "--replay-from", metavar="DATE", help="first close each earlier period end from this date"
    )

    review = command(serve.review, "select factors, tails and methods in a browser", prints=False)
    review.add_argument("--port", type=int, metavar="N", help="default: any free one, as with 0")
    review.add_argument("--no-browser", action="store_true", help="only print the address")

    report = command(project.report, "render a run's page and workbook again", prints=False)
    report.add_argument("run_id", nargs="?", metavar="RUN", help="or a date; default: the latest")
    report.add_argument("--out", metavar="DIR", help="default: reports/RUN in the project")
    report.add_argument(
        "--restore", action="store_true", help="also replace a changed one in results/RUN"
    )

    reserves = command(project.reserves, "add up the current results by line or any dimensions")
    reserves.add_argument("--as-of", metavar="DATE", help="default: that of the latest run")
    reserves.add_argument(
        "--by",
        action="append",
        metavar="D",
        help="line (default), segment, origin or a dimension; may be repeated",
    )

    command(audit.runs, "list the runs")
    history = command(audit.history, "every estimate of each origin, and what was paid since")
    history.add_argument("--line", help="a line or a branch; default: all")
    history.add_argument("--origin", metavar="PERIOD", help="such as 2021 or 2021Q3")
    run_off = command(audit.run_off, "the run-off result since an earlier close, by cause")
    run_off.add_argument("run_id", nargs="?", metavar="RUN", help="or a date; default: the latest")
    run_off.add_argument("--since", metavar="WHEN", help="year-end, a date or a run")
    run_off.add_argument("--by-origin", action="store_true", help="a row for each origin")
    diff = command(audit.diff, "how two runs differ in data, settings, versions and numbers")
    diff.add_argument("a", metavar="A", help="a run, or a date for its latest")
    diff.add_argument("b", metavar="B", help="another; a change is B less A")
    approve = command(audit.approve, "make a run's results the booked ones", prints=False)
    approve.add_argument("run_id", metavar="RUN", help="or a date, for its latest")
    approve.add_argument("--by", metavar="NAME", help="default: your login name")
    approve.add_argument("--comment", metavar="TEXT", help="kept with the approval")
    verify = command(audit.verify, "check the ledger's chain, and every load and result")
    verify.add_argument("--head", metavar="HASH", help="a hash kept from an earlier approval")
    reproduce = command(audit.reproduce, "recompute a stored run, and compare its numbers")
    reproduce.add_argument("run_id", metavar="RUN", help="or a date, for its latest")

    serving = command(serve.serve, "close on the schedule, until stopped", prints=False)
    serving.add_argument("--port", type=int, metavar="N", help="of the local server; default: 4200")

    sql = command(project.sql, "query the result tables of all runs")
    sql.add_argument("query", metavar="SELECT", help='in DuckDB\'s SQL, such as "FROM positions"')

    triangle = command(project.triangle, "print a triangle of one line")
    triangle.add_argument("--line", help="needed where there are several")
    triangle.add_argument(
        "--measure",
        default="paid",
        help="paid (default), incurred, case_estimate, claims, closed_claims or open_claims",
    )
    triangle.add_argument(
        "--by",
        choices=["accident", "reporting"],
        default="accident",
        help="the origin period; default: accident",
    )
    triangle.add_argument("--months", type=int, metavar="N", help="a coarser grain, such as 12")
    triangle.add_argument("--as-of", metavar="DATE", help="default: that of the latest run")
    triangle.add_argument("--incremental", action="store_true", help="default: cumulative")

    fit = command(triangles.fit, "fit a model to one triangle", in_project=False)
    fit.add_argument("file", metavar="FILE", help="a triangle as CSV, a workbook or Parquet")
    fit.add_argument(
        "--model", required=True, metavar="M", help="such as mack, csr or mack:incurred"
    )
    fit.add_argument(
        "--measure",
        choices=["paid", "incurred", "claims", "reported_claims", "closed_claims"],
        help="what to project: amounts, or the number of reported (claims) or closed claims",
    )
    fit.add_argument("--line", help="needed where the file has several")
    fit.add_argument("--as-of", metavar="DATE", help="use only what was known then")

    backtest = command(
        triangles.backtest, "score models on triangles with known outcomes", in_project=False
    )
    source = backtest.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="triangles with later cells")
    source.add_argument("--project", metavar="DIR", help="rank its models on its own history")
    backtest.add_argument(
        "--as-of", metavar="DATE", help="fit what was known then; of a project, from then on"
    )
    backtest.add_argument(
        "--model", metavar="M", nargs="+", action="extend", help="in a project, by default its own"
    )
    backtest.add_argument(
        "--out", metavar="F.parquet", help="for the scores; the plots of a FILE go beside it"
    )
    backtest.add_argument("--workers", type=int, metavar="N", help="default: every core")

    for subparser, form in ((fit, "NAME=VALUE"), (backtest, "MODEL.NAME=VALUE")):
        subparser.add_argument(
            "--incremental", action=BooleanOptionalAction, help="the amounts are increments"
        )
        unsettled = "needed only where the file leaves it open"
        subparser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=unsettled)
        subparser.add_argument("--date-order", choices=["dmy", "mdy"], help=unsettled)
        subparser.add_argument(
            "--encoding", metavar="NAME", help="of text that is not UTF-8, as cp1252"
        )
        subparser.add_argument(
            "--reading",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="a setting of [triangles], such as age_unit=quarters",
        )
        subparser.add_argument(
            "--basis", choices=["accident", "underwriting"], help="what the origin periods are"
        )
        subparser.add_argument("--seed", type=int, metavar="N", help="of the models that draw")
        subparser.add_argument(
            "--option", action="append", default=[], metavar=form, help="a model's option"
        )
    return parser
