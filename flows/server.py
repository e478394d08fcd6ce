"""The Prefect server that a flow reports to: the user's own, a temporary one or a local one."""

import atexit
import logging
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import prefect
from prefect.client.orchestration import get_client
from prefect.events.worker import EventsWorker
from prefect.settings import get_current_settings, temporary_settings

from runoff.flows.server_process import HOST, PORT_TAKEN
from runoff.warehouse import disk, progress
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import naming_a_full_disk, require_room

log = logging.getLogger(__name__)

DEFAULT_PORT = 4200
_STARTUP_SECONDS = 300
"""The first start builds Prefect's database, for which Prefect's own 20 seconds are too few."""


class _ProxyBypass:
    """While any thread is inside, requests to this machine do not go to an office proxy.

    Prefect's clients can be told so only by `no_proxy`, which must not stay: on Windows and macOS
    it hides the system's proxy from the caller's own requests.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._before: str | None = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = os.environ.get("no_proxy")
                hosts = self._before or os.environ.get("NO_PROXY")
                if hosts != "*":
                    os.environ["no_proxy"] = f"{hosts},{HOST}" if hosts else HOST
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users:
                return
            if self._before is None:
                os.environ.pop("no_proxy", None)
            else:
                os.environ["no_proxy"] = self._before


_NO_PROXY = _ProxyBypass()


@contextmanager
def prefect_server() -> Iterator[bool]:
    """The server of a close. Yields whether it is the user's own, whose page someone may read."""
    with disk.cleaning_up_on_sigterm():
        if url := get_current_settings().api.url:
            _require_answer(url)
            yield True
            return
        with (
            _NO_PROXY,
            naming_a_full_disk(Path(tempfile.gettempdir())),
            temporary_settings({"api.url": _temporary_server(), "logging.to_api.enabled": False}),
        ):
            try:
                yield False
            finally:  # An event that is sent later would go to the proxy.
                _send_last_events()


@contextmanager
def scheduling_server(name: str, port: int | None) -> Iterator[str]:
    """The user's own server, or a local one whose database has this name. Yields its URL."""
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
    ui_settings = {
        "PREFECT_SERVER_UI_ENABLED": "true",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(_home()),
        # Closes are queued this far ahead, and so are there to run late after a long stop.
        "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_SCHEDULED_TIME": "P800D",
        "PREFECT_SERVER_SERVICES_SCHEDULER_MIN_RUNS": "12",
    }
    with (
        _NO_PROXY,
        naming_a_full_disk(_home()),
        _running(_home() / f"{name}.db", port, ui_settings) as address,
        temporary_settings({"api.url": f"{address}/api"}),
    ):
        try:
            yield address
        finally:
            _send_last_events()


def _send_last_events() -> None:
    """From another thread: under a notebook's event loop, Prefect would not wait for them."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(EventsWorker.drain_all, timeout=10).result()


def _require_answer(url: str) -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise InputError(
                f"The Prefect server at {url} does not answer ({error}). Start it, or unset "
                "PREFECT_API_URL to use a temporary server."
            )


@cache
def _temporary_server() -> str:
    """The API of a server that lasts as long as this process, and shares its database with none."""
    progress.begin("Starting a temporary Prefect server")
    with ExitStack() as stack:
        folder = Path(tempfile.mkdtemp(prefix="runoff-server-"))
        stack.callback(disk.remove, folder)
        database = folder / "prefect.db"
        bare = {"PREFECT_SERVER_UI_ENABLED": "false", "PREFECT__SERVER_EPHEMERAL": "1"}
        # Nobody will read its database, so it needs no services that record events.
        bare |= {"PREFECT__SERVER_WEBSERVER_ONLY": "1"}
        address = stack.enter_context(_running(database, 0, bare, temporary=True))
        atexit.register(stack.pop_all().close)
    return f"{address}/api"


@contextmanager
def _running(
    database: Path, port: int, server_settings: dict[str, str], temporary: bool = False
) -> Iterator[str]:
    """A server on the loopback address. Yields that address."""
    empty, is_new = _home() / f"empty-{prefect.__version__}.db", not database.exists()
    is_copy = is_new and empty.exists()
    if is_copy:
        shutil.copyfile(empty, database)
    environment = {
        **os.environ,
        **get_current_settings().to_environment_variables(exclude_unset=True),
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{HOST}:{port}",
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not is_copy),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
        "PREFECT__SERVER_FINAL": "1",
        **server_settings,
    }
    command = [sys.executable, "-P", "-m", "runoff.flows.server_process", str(port)]
    with (
        ThreadPoolExecutor(1) as pool,
        subprocess.Popen(
            [*command, str(database.parent)] if temporary else command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            # Ctrl+C does not reach it, so an interrupted flow can still report.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        ) as child,
    ):
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            ready = pool.submit(child.stdout.readline)
            if temporary:
                import_module("runoff.checks.validation")  # As slow as the start: done meanwhile.
            answer = b""
            with suppress(TimeoutError):
                answer = ready.result(_STARTUP_SECONDS)
            if not answer:
                require_room(database.parent.parent if temporary else database.parent)
                raise _no_start(_stop(child), port, database)
            if is_new and not is_copy:
                _keep_empty(database, empty)
            yield f"http://{HOST}:{int(answer)}"
        finally:
            _stop(child)


def _stop(child: subprocess.Popen[bytes]) -> int:
    if child.stdin:
        child.stdin.close()
    try:
        return child.wait(15)
    except subprocess.TimeoutExpired:
        child.kill()
        return child.wait()


def _no_start(code: int, port: int, database: Path) -> InputError:
    if code == PORT_TAKEN:
        return InputError(f"Port {port} is in use or not allowed. Choose another with --port.")
    return InputError(
        f"Prefect's server did not start on {database} (exit code {code}). Try again. If it still "
        f"fails, remove the folder {_home()}, which holds no results."
    )


def _keep_empty(database: Path, empty: Path) -> None:
    """Keep a copy of a newly built database, from which later servers start at once."""
    with suppress(OSError, sqlite3.Error), disk.scratch_folder(empty.parent) as folder:
        with closing(sqlite3.connect(database)) as built:
            built.execute("vacuum into ?", [str(copy := folder / "copy")])
        disk.move_into_place(copy, empty)


def _home() -> Path:
    folder = get_current_settings().home / "runoff"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder
