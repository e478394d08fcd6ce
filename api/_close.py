"""Closing a project."""

import logging
from datetime import date
from pathlib import Path

from runoff.warehouse import progress
from runoff.warehouse.collection import collecting_seldom
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import naming_a_full_disk
from runoff.warehouse.results import messages
from runoff.warehouse.results.close_summary import Close, summarise_close
from runoff.warehouse.staging import ingest
from runoff.warehouse.staging.earlier_dates import replay_dates
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex

log = logging.getLogger(__name__)

__all__ = ["Close"]


@collecting_seldom()
@progress.tracking()
def close(
    project: str | Path = ".",
    as_of: date | str | None = None,
    reason: str | None = None,
    *,
    line: str | None = None,
    replay_from: date | str | None = None,
) -> Close:
    """Close the reserves: check the data, fit the models, analyse the run-off and store the run.

    Each call stores a new run. It never changes an earlier one.

    Args:
        project: The project's folder.
        as_of: The valuation date. By default, the latest period end in the inbox; with `line`, the
            date of that line's latest run.
        reason: Why this run was made. It is stored with the run.
        line: Rerun only this line of business. It needs a `reason`.
        replay_from: First close each earlier period end from this date on that has no result yet,
            so that there is a history to compare with.

    Returns:
        The summary of the run. A line that fails raises no exception and does not stop the others:
        it is named in `failed_lines`.

    Raises:
        InputError: A file or the settings cannot be read, there are no data at `as_of`, or `line`
            is given without a `reason` or with `replay_from`.

    Examples:
        >>> import runoff
        >>> result = runoff.close("reserves", "2024-12-31", "Second look", line="motor")
        >>> result.totals[["line", "model", "reserve", "se"]].round()
            line model  reserve    se
        0  motor  mack   1040.0  33.0
    """
    opened, day, first = Project.open(project), as_date(as_of), as_date(replay_from)
    if line is not None and not (reason or "").strip():
        raise InputError("A rerun of one line needs a reason. Give it with --reason TEXT.")
    if line is not None and first:
        raise InputError("A replay closes every line. Leave out --line or --replay-from.")
    # A damaged store or an empty inbox raises here, before Prefect's slow start.
    RunIndex.of(opened)
    ingest.inbox_files(opened, read_settings(opened.settings_file))

    from runoff.flows.server import prefect_server

    with prefect_server() as is_users_server:
        from runoff.flows.close import close as flow
        from runoff.flows.schedule import show_result

        earlier_dates = replay_dates(opened, first, day) if first else []
        closes = len(earlier_dates) + 1
        for number, earlier in enumerate(earlier_dates, start=1):
            progress.part(str(earlier), number, closes)
            _warn_of_errors(opened, flow(str(opened.root), earlier, reason, replayed=True))
        if earlier_dates:
            progress.part(str(day or "the latest date"), closes, closes)
        run_id = flow(str(opened.root), day, reason, line)
        if is_users_server:
            show_result(str(opened.root), run_id, return_state=True)
    return summarise_close(opened, run_id)


def _warn_of_errors(project: Project, run_id: str) -> None:
    """Those of a replayed close, whose summary nobody sees."""
    run = RunIndex.of(project).find(run_id)
    said = messages.read_messages(project, run_id)
    errors = [message for message in said if message.rank == messages.Rank.ERROR]
    for entry in messages.by_kind(errors, run.lines, run.segments):
        log.warning("Warning, at %s, %s", run.as_of, entry)


@progress.tracking()
def demo(folder: str | Path = "runoff-demo") -> Close:
    """Write an example project of simulated claims, and close its last two quarters.

    Args:
        folder: The folder for the project: a new one, or that of an earlier demo.

    Returns:
        The summary of the second close.

    Raises:
        InputError: The folder holds a project or an inbox that is not a demo's.

    Examples:
        >>> import runoff
        >>> result = runoff.demo("runoff-demo")  # doctest: +SKIP
        >>> result.failed_lines  # doctest: +SKIP
        ()
    """
    from runoff.simulation import demo as example

    project = Project(Path(folder).resolve())
    marker = project.root / "DEMO.txt"
    if not marker.exists():
        if project.inbox.exists() and any(project.inbox.iterdir()):
            raise InputError(f"{project.root} has an inbox of its own. Name a new folder.")
        Project.create(folder, example.settings())
        marker.write_text("The claims in this project are simulated by: runoff demo\n")
    earlier, latest = example.QUARTER_ENDS[-2:]
    # An earlier release's demo has other columns, and settings to match, so it keeps its files.
    if not (project.inbox / f"claims-{latest}.csv").exists():
        progress.begin("Simulating an insurer")
        with naming_a_full_disk(project.root):
            example.write_inbox(project.inbox)
    progress.part(str(earlier), 1, 2)
    close(project.root, earlier)
    progress.part(str(latest), 2, 2)
    return close(project.root, latest)
