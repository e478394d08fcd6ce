"""Reviewing a close in a browser."""

import logging
import webbrowser
from contextlib import suppress
from pathlib import Path
from threading import Thread

from runoff.warehouse.collection import collecting_seldom
from runoff.warehouse.errors import require_port
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex

log = logging.getLogger(__name__)


@collecting_seldom()
def review(project: str | Path = ".", port: int | None = None, *, browser: bool = True) -> None:
    """Serve the review screens of the project's latest run on this machine, until interrupted.

    Their address, with its token, is printed on standard output.

    Args:
        project: The project's folder.
        port: The port on the loopback address. By default, and with 0, any free one.
        browser: Whether to open the address in the default browser.

    Raises:
        InputError: The project has no run or is being reviewed already, its settings are invalid
            or no longer fit the run's data, or the port is taken.

    Examples:
        >>> import runoff
        >>> runoff.review("reserves")  # doctest: +SKIP
    """
    opened = Project.open(project)
    require_port(port)
    RunIndex.of(opened).find(None)  # Raises before the slow imports.

    from runoff.app.server import serving

    under_review = None
    with suppress(KeyboardInterrupt), serving(opened, port or 0, warms_up=True) as served:
        under_review = served.review
        print(served.address, flush=True)
        log.info("Reviewing run %s at that address. Stop with Ctrl+C.", under_review.report.run.id)
        if browser:
            Thread(target=webbrowser.open, args=[served.address], daemon=True).start()
        served.wait()
    has_draft = under_review is not None and under_review.draft.entries
    log.info("Stopped. The draft is kept for the next review." if has_draft else "Stopped.")
