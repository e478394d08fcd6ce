"""The audit trail: what was predicted, what happened, who approved it, and whether it is intact."""

import logging
from datetime import date
from pathlib import Path

import pandas as pd

from runoff.warehouse import progress
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.results import across_runs
from runoff.warehouse.store import audit, run_diff
from runoff.warehouse.store.audit import Verification
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import login_name

log = logging.getLogger(__name__)

__all__ = ["Verification"]


def runs(project: str | Path = ".") -> pd.DataFrame:
    """List the project's runs.

    Args:
        project: The project's folder.

    Returns:
        A row for each run, by valuation date and then in the order made. It has the run's `status`,
        who made and approved it, its lines, and as `reserve` the total of its selected reserves.

    Raises:
        InputError: The folder is not a project, or a stored run cannot be read.

    Examples:
        >>> import runoff
        >>> runoff.runs("reserves")[["run_id", "status", "reserve"]].round()
                   run_id  status  reserve
        0  2023-12-31_001  closed    965.0
        1  2024-12-31_001  closed   1040.0
    """
    return across_runs.list_runs(Project.open(project))


def history(
    project: str | Path = ".", line: str | None = None, origin: str | None = None
) -> pd.DataFrame:
    """List every selected estimate of each origin's ultimate, beside what has been paid since.

    Args:
        project: The project's folder.
        line: Only this line of business or branch, with its segments. By default, all lines.
        origin: Only the origins within this period, such as "2021" or "2021Q3".

    Returns:
        A row for each line, origin and run. `paid`, `reserve`, `ultimate` and `se` are that run's;
        `paid_since` and `ultimate_now` are from the latest result. Figures booked before runoff
        have no `run_id`. With `[fx]`, `paid_since` is at the latest rates, and `exchange_since`
        is what those add to the row's ultimate.

    Raises:
        InputError: The project has no run, there is no such line, or no origin lies in the period.

    Examples:
        >>> import runoff
        >>> estimates = runoff.history("reserves", origin="2023")
        >>> estimates[["run_id", "paid", "ultimate", "paid_since"]].round()
                   run_id   paid  ultimate  paid_since
        0  2023-12-31_001  500.0    1137.0       400.0
        1  2024-12-31_001  900.0    1177.0         0.0
    """
    return across_runs.estimate_history(Project.open(project), line, origin)


def run_off(
    project: str | Path = ".",
    run: str | None = None,
    *,
    since: date | str | None = None,
    by_origin: bool = False,
) -> pd.DataFrame:
    """Analyse the run-off result since an earlier close, by cause.

    The result is the opening reserve, less the payments since and the closing reserve, for the
    accidents up to the earlier date. A gain is positive.

    Args:
        project: The project's folder.
        run: The closing run. A date, such as "2024-12-31", means each line's latest result at that
            date. By default, the latest date.
        since: The opening close: "year-end", a date or a run. By default, each line's previous
            close. Figures booked before runoff count as a close.
        by_origin: Whether to give a row for each origin of each line.

    Returns:
        A row for each line, with `opening_reserve`, `paid`, `closing_reserve` and `result`, a
        column for each cause, and the actual figures beside the expected ones.

    Raises:
        InputError: There is no such run, there is no earlier close, or the two closes have
            different calendars.

    Examples:
        >>> import runoff
        >>> result = runoff.run_off("reserves", since="year-end")
        >>> result[["line", "opening_reserve", "paid", "closing_reserve", "result"]].round(1)
            line  opening_reserve   paid  closing_reserve  result
        0  motor            965.1  660.0            363.5   -58.4
    """
    return across_runs.run_off_table(
        RunIndex.of(Project.open(project)),
        None if run is None else str(run),
        None if since is None else str(since),
        by_origin,
    )


def diff(a: str, b: str, project: str | Path = ".") -> pd.DataFrame:
    """List how two runs differ in their data, settings, software versions and numbers.

    Args:
        a: The first run, or a date for the latest run at that date.
        b: The second run, or a date.
        project: The project's folder.

    Returns:
        A row for each difference: its `part` and `item`, the values `a` and `b`, and for a number
        the `change`, b - a. Only the lines that are in both runs are compared.

    Raises:
        InputError: There is no such run, or its stored totals have been changed.

    Examples:
        >>> import runoff
        >>> changes = runoff.diff("2023-12-31_001", "2024-12-31_001", "reserves").set_index("item")
        >>> round(changes.loc["motor, selected, paid", "change"])
        1180
    """
    run_index = RunIndex.of(Project.open(project))
    rows = run_diff.between(run_index.find(a), run_index.find(b))
    return pd.DataFrame(rows, columns=["part", "item", "a", "b", "change"], dtype=object)


def approve(
    run: str, project: str | Path = ".", *, by: str | None = None, comment: str | None = None
) -> str:
    """Approve a run, which makes its results the booked ones at its valuation date.

    It warns, and approves all the same, if the run was made under the approver's name or login.

    Args:
        run: The run, or a date for the latest run at that date.
        project: The project's folder.
        by: Who approves. By default, your login name.
        comment: A remark to keep with the approval.

    Returns:
        The hash of the ledger's new last event. Keep it outside the project: with it, `verify`
        proves later that the record up to this approval has not changed.

    Raises:
        InputError: There is no such run, it has no result, or its tables or the ledger have been
            changed.

    Examples:
        >>> import runoff
        >>> head = runoff.approve("2024-12-31_001", "reserves", by="A. Berg")
        >>> runoff.runs("reserves")["status"].tolist()
        ['closed', 'approved']
        >>> runoff.verify("reserves", head).faults
        ()
    """
    opened = Project.open(project)
    stored = RunIndex.of(opened).find(run)
    event = audit.approve(opened, stored, (login_name() or "") if by is None else by, comment)
    log.info("%s approved run %s: %s.", event["by"], stored.id, ", ".join(stored.closed_lines))
    audit.warn_of_unbooked_results(RunIndex.of(opened), stored)
    return str(event["hash"])


def verify(project: str | Path = ".", head: str | None = None) -> Verification:
    """Check the ledger's chain of hashes, and every stored input and result against it.

    Args:
        project: The project's folder.
        head: A hash kept from an earlier approval, which the ledger must still contain. Without
            it, a ledger that was cut short or rewritten as a whole can pass.

    Returns:
        What was checked, and the faults found. A fault raises no exception.

    Raises:
        InputError: The folder is not a project, or a newer runoff wrote it in another format.

    Examples:
        >>> import runoff
        >>> runoff.verify("reserves").faults
        ()
        >>> runoff.verify("reserves", head="0123abcd").faults
        ('No event has the hash 0123abcd: the ledger was cut short or written anew.',)
    """
    return audit.verify(Project.open(project), head)


@progress.tracking()
def reproduce(run: str, project: str | Path = ".") -> pd.DataFrame:
    """Recompute a run from its stored inputs and settings, and compare the result tables.

    It reads no inbox, reuses no fit and stores nothing. It warns if the run was made with other
    versions of Python or of the libraries.

    Args:
        run: The run, or a date for the latest run at that date.
        project: The project's folder.

    Returns:
        A row for each result table, with whether it is the `same`. If it is not, `difference` says
        how, and `corrected_since` names the corrections to runoff that may be the cause.

    Raises:
        InputError: There is no such run, or one of its stored files is missing or has been changed.

    Examples:
        >>> import runoff
        >>> tables = runoff.reproduce("2024-12-31_001", "reserves")
        >>> bool(tables["same"].all())
        True
    """
    opened = Project.open(project)
    stored = RunIndex.of(opened).find(run)
    run_diff.warn_of_other_versions(stored)

    from runoff.flows.server import prefect_server

    with prefect_server(), scratch_folder() as scratch:
        from runoff.flows.close import reproduce as flow

        rows = run_diff.against(stored, flow(str(opened.root), stored.id, str(scratch)))
    return run_diff.with_corrections(stored, rows)
