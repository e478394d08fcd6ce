"""Reading the inbox back, before a close."""

from datetime import date
from pathlib import Path

from runoff.checks.inbox import Check, check_inbox
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.store.project import Project

__all__ = ["Check"]


def check(project: str | Path = ".", as_of: date | str | None = None) -> Check:
    """Read the inbox as a close at `as_of` would, and run the checks of the data.

    It starts no Prefect server, fits no model and stores nothing.

    Args:
        project: The project's folder.
        as_of: The valuation date. By default, the latest period end in the data.

    Returns:
        What was read and what the checks found. A line that fails a check raises no exception: it
        is named in `failed_lines`.

    Raises:
        InputError: A file or the settings cannot be read, or the data contradict the settings or
            leave them open. The message says what to write in runoff.toml.

    Examples:
        >>> import runoff
        >>> checked = runoff.check("reserves")
        >>> checked.as_of, checked.failed_lines
        (datetime.date(2024, 12, 31), ())
    """
    opened, day = Project.open(project), as_date(as_of)
    with scratch_folder() as scratch:
        return check_inbox(opened, day, scratch)
