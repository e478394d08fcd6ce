"""The Prefect server that a flow reports to: the user's own, a temporary one or a local one.

Prefect is imported inside the functions, so that a temporary server can start during that import.
"""

import atexit
import logging
import os
import ssl
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from runoff.flows.server_child import ServerChild
from runoff.flows.server_process import HOST
from runoff.warehouse import disk, progress
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import naming_a_full_disk

if TYPE_CHECKING:
    from prefect.context import SettingsContext
    from prefect.settings import Settings

log = logging.getLogger(__name__)

DEFAULT_PORT = 4200
_IMPORTED_MEANWHILE = ("runoff.flows.close", "runoff.checks.validation")
"""They take as long as a server takes to start."""
_BARE = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT__SERVER_EPHEMERAL": "1",
    "PREFECT__SERVER_WEBSERVER_ONLY": "1",
}
"""Nobody will read a temporary server's database, so it needs no services that record events."""


class _ProcessWide:
    """A change to the whole process, which lasts while any thread holds it."""

    def __init__(self, change: Callable[[], AbstractContextManager[None]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._undo.enter_context(self._change())
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()


@contextmanager
def _bypassing_the_proxy() -> Iterator[None]:
    """Requests to this machine do not go to an office proxy.

    Prefect's clients can be told so only by `no_proxy`, which must not stay: on Windows and macOS
    it hides the system's proxy from the caller's own requests.
    """
    before = os.environ.get("no_proxy")
    if (hosts := before or os.environ.get("NO_PROXY")) != "*":
        os.environ["no_proxy"] = f"{hosts},{HOST}" if hosts else HOST
    try:
        yield
    finally:
        if before is None:
            os.environ.pop("no_proxy", None)
        else:
            os.environ["no_proxy"] = before


@contextmanager
def _without_events() -> Iterator[None]:
    """A temporary server would drop them, and to send them costs a tenth of a small close."""
    from prefect.events.clients import NullEventsClient
    from prefect.events.worker import EventsWorker

    EventsWorker.set_client_override(NullEventsClient)
    try:
        yield
    finally:
        EventsWorker.set_client_override(None)


class _TemporaryServer:
    """It lasts as long as this process, and shares its database with none."""

    def __init__(self) -> None:
        self._child: ServerChild | None = None
        self._derived: tuple[Settings, Settings] | None = None
        """The caller's Prefect settings, and the same with this server. They are slow to make."""
        atexit.register(self._stop)

    def start(self) -> ServerChild:
        if self._child is None:
            folder = Path(tempfile.mkdtemp(prefix="runoff-server-"))
            try:
                self._child = ServerChild(folder / "prefect.db", 0, _BARE, is_temporary=True)
            except BaseException:
                disk.remove(folder)
                raise
        return self._child

    def settings(self) -> "SettingsContext":
        """Within this, flows report to it."""
        from prefect.context import SettingsContext, get_settings_context
        from prefect.settings import temporary_settings

        current = get_settings_context()
        if self._derived is None or self._derived[0] is not current.settings:
            url = f"{self._address()}/api"
            with temporary_settings({"api.url": url, "logging.to_api.enabled": False}) as changed:
                self._derived = current.settings, changed
        return SettingsContext(profile=current.profile, settings=self._derived[1])

    def stop_if_unused(self) -> None:
        if self._derived is None:
            self._stop()

    def _address(self) -> str:
        if self._derived is None:
            progress.begin("Starting a temporary Prefect server")
        try:
            child = self.start()
            for module in _IMPORTED_MEANWHILE:
                import_module(module)
            return child.address
        except BaseException:
            self.stop_if_unused()
            raise

    def _stop(self) -> None:
        if self._child:
            self._child.close()
            self._child = None


_NO_PROXY, _NO_EVENTS = _ProcessWide(_bypassing_the_proxy), _ProcessWide(_without_events)
_TEMPORARY = _TemporaryServer()


@contextmanager
def prefect_server() -> Iterator[bool]:
    """The server of a close. Yields whether it is the user's own, whose page someone may read."""
    with disk.cleaning_up_on_sigterm():
        if "prefect" not in sys.modules and not os.environ.get("PREFECT_API_URL"):
            with suppress(OSError):  # If the server is needed, the error comes again below.
                _TEMPORARY.start()
        from prefect.context import FlowRunContext, TaskRunContext
        from prefect.settings import get_current_settings

        if url := get_current_settings().api.url:
            _TEMPORARY.stop_if_unused()  # A profile has named the user's server.
            _require_answer(url)
            yield True
            return
        is_nested = FlowRunContext.get() or TaskRunContext.get()  # The caller's events must go out.
        with (
            _NO_PROXY.held(),
            naming_a_full_disk(Path(tempfile.gettempdir())),
            _TEMPORARY.settings(),
            _sending_all_events() if is_nested else _light_client(),
        ):
            yield False


@contextmanager
def scheduling_server(name: str, port: int | None) -> Iterator[str]:
    """The user's own server, or a local one whose database has this name. Yields its URL."""
    from prefect.settings import get_current_settings, temporary_settings

    settings = get_current_settings()
    if settings.api.url:
        if port is not None:
            raise InputError(
                f"A port is for a local server, but PREFECT_API_URL names {settings.api.url}. "
                "Leave out one of the two."
            )
        _require_answer(settings.api.url)
        yield settings.ui_url or settings.api.url
        return
    port = DEFAULT_PORT if port is None else port
    log.info("Starting a local Prefect server")
    home = settings.home / "runoff"
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    server_settings = {
        **settings.to_environment_variables(exclude_unset=True),
        "PREFECT_SERVER_UI_ENABLED": "true",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home),
        # Closes are queued this far ahead, and so are there to run late after a long stop.
        "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_SCHEDULED_TIME": "P800D",
        "PREFECT_SERVER_SERVICES_SCHEDULER_MIN_RUNS": "12",
    }
    with (
        _NO_PROXY.held(),
        naming_a_full_disk(home),
        closing(ServerChild(home / f"{name}.db", port, server_settings)) as child,
        temporary_settings({"api.url": f"{child.address}/api"}),
        _sending_all_events(),
    ):
        yield child.address


@contextmanager
def _light_client() -> Iterator[None]:
    """A temporary server speaks plain HTTP, so its client need not load any certificates."""
    from prefect.context import SyncClientContext

    with _NO_EVENTS.held(), SyncClientContext({"verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}):
        yield


@contextmanager
def _sending_all_events() -> Iterator[None]:
    """An event that is sent after this block would go to the proxy."""
    from prefect.events.worker import EventsWorker

    try:
        yield
    finally:  # From another thread: under a notebook's event loop, Prefect would not wait for them.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(EventsWorker.drain_all, timeout=10).result()


def _require_answer(url: str) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise InputError(
                f"The Prefect server at {url} does not answer ({error}). Start it, or unset "
                "PREFECT_API_URL to use a temporary server."
            )
