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

    It starts no Prefect server, fits no model and stores nothing. Bad input raises `InputError`,
    as does a question that the cells put to the settings. A line that a close would stop is named
    in the result.
    """
    opened, day = Project.open(project), as_date(as_of)
    with scratch_folder() as scratch:
        return check_inbox(opened, day, scratch)
