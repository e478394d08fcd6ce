"""Closing on a schedule."""

import asyncio
import logging
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.errors import InputError, require_port
from runoff.warehouse.store.project import Project

log = logging.getLogger(__name__)


def serve(project: str | Path = ".", port: int | None = None) -> None:
    """Register the scheduled close and the rerun with Prefect, and run them until interrupted.

    Args:
        project: The project's folder. Its `[schedule]` settings say when to close.
        port: The port of the local Prefect server, which is started unless PREFECT_API_URL names
            another. By default 4200; 0 takes any free port.

    Raises:
        InputError: The settings or the port are invalid, the project is served already, or the
            call is made in a notebook.

    Examples:
        >>> import runoff
        >>> runoff.serve("reserves", port=4200)  # doctest: +SKIP
    """
    opened = Project.open(project)
    settings = read_settings(opened.settings_file)
    require_port(port)
    with suppress(RuntimeError):
        asyncio.get_running_loop()
        raise InputError("serve cannot run in a notebook. Run it in a terminal: runoff serve")
    try:
        serve_lock = FileLock(opened.root / ".serve.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{opened.root} is served already. Stop that runoff serve first."
        ) from None

    with serve_lock:
        from runoff.flows import deployments
        from runoff.flows.server import scheduling_server
        from runoff.tasks.artifact import name_of

        with scheduling_server(name_of(opened), port) as page:
            log.info("Prefect's page is at %s", page)
            with suppress(KeyboardInterrupt):
                asyncio.run(deployments.serve(opened, settings))
    log.info("Stopped. A close that falls due meanwhile runs when runoff serve starts again.")
