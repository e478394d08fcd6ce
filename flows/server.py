"""The Prefect server that a flow reports to: the user's own, or a temporary one."""

import atexit
import logging
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from prefect.client.orchestration import get_client
from prefect.events.worker import EventsWorker
from prefect.server.api.server import SubprocessASGIServer
from prefect.settings import get_current_settings, temporary_settings

from runoff.warehouse.errors import InputError

log = logging.getLogger(__name__)

_STARTUP_SECONDS = 300
"""The first start builds Prefect's database, for which Prefect's own 20 seconds are too few."""


@contextmanager
def prefect_server() -> Iterator[None]:
    if url := get_current_settings().api.url:
        _require_answer(url)
        yield
        return
    url = _temporary_server().api_url
    with temporary_settings({"api.url": url, "logging.to_api.enabled": False}):
        yield


def _require_answer(url: str) -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise InputError(
                f"The Prefect server at {url} does not answer ({error}). Start it, or unset "
                "PREFECT_API_URL to use a temporary server."
            )


@cache
def _temporary_server() -> SubprocessASGIServer:
    """A server on the loopback address, which lasts as long as this process."""
    log.info("Starting a temporary Prefect server")
    # An office proxy would otherwise be sent the requests that are meant for this machine.
    bypass = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{bypass},127.0.0.1" if bypass else "127.0.0.1"
    server = SubprocessASGIServer()
    with ThreadPoolExecutor(1) as pool:
        started = pool.submit(server.start, timeout=_STARTUP_SECONDS)
        import_module("runoff.checks.validation")  # As slow as the start, so done meanwhile.
        started.result()
    # Exit handlers run last to first, so events are delivered before the server stops.
    atexit.register(EventsWorker.drain_all, at_exit=True, timeout=10)
    return server
