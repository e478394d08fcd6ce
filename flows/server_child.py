"""Starting and stopping the process of `server_process.py`. None of this imports Prefect."""

import os
import shutil
import sqlite3
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

from runoff.flows.server_process import HOST, PORT_TAKEN
from runoff.models.bayes.sampler import cache
from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import require_room

_STARTUP_SECONDS = 300
"""The first start builds Prefect's database, for which Prefect's own 20 seconds are too few."""


class ServerChild:
    """A server on the loopback address. It starts at once, and only `address` waits for it.

    A temporary one has its database in a folder of its own, which it removes when it ends.
    """

    def __init__(
        self, database: Path, port: int, settings: Mapping[str, str], is_temporary: bool = False
    ) -> None:
        self._database, self._port, self._is_temporary = database, port, is_temporary
        self._empty = cache.folder() / f"prefect-{version('prefect')}.db"
        is_new = not database.exists()
        is_copy = is_new and os.access(self._empty, os.R_OK)
        self._builds_database = is_new and not is_copy
        if is_copy:
            shutil.copyfile(self._empty, database)
        environment = {
            **os.environ,
            **settings,
            "DO_NOT_TRACK": "1",
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{HOST}:{port}",
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
            "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not is_copy),
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
        }
        command = [sys.executable, "-P", "-m", "runoff.flows.server_process", str(port)]
        self._process = subprocess.Popen(
            [*command, str(database.parent)] if is_temporary else command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            # Ctrl+C does not reach it, so an interrupted flow can still report.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    @cached_property
    def address(self) -> str:
        assert self._process.stdout is not None
        port = b""
        with ThreadPoolExecutor(1) as pool:
            try:
                with suppress(TimeoutError):
                    port = pool.submit(self._process.stdout.readline).result(_STARTUP_SECONDS)
                if not port:
                    require_room(self._database.parents[1 if self._is_temporary else 0])
            finally:
                if not port:  # This also ends the wait of the thread.
                    self._end_process()
        if not port:
            raise self._no_start()
        if self._builds_database:
            self._keep_empty()
        return f"http://{HOST}:{int(port)}"

    def close(self) -> None:
        self._end_process()
        if self._process.stdout:
            self._process.stdout.close()
        if self._is_temporary:
            disk.remove(self._database.parent)

    def _end_process(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()
        try:
            self._process.wait(15)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _no_start(self) -> InputError:
        if (code := self._process.returncode) == PORT_TAKEN:
            return InputError(
                f"Port {self._port} is in use or not allowed. Choose another with --port."
            )
        files = self._empty if self._is_temporary else f"{self._empty} and {self._database}"
        return InputError(
            f"Prefect's server did not start on {self._database} (exit code {code}). Try again. If "
            f"it still fails, remove {files}. That loses no results."
        )

    def _keep_empty(self) -> None:
        """Keep a copy of a newly built database, from which later servers start at once."""
        with suppress(OSError, sqlite3.Error):
            self._empty.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with disk.scratch_folder(self._empty.parent) as folder:
                with closing(sqlite3.connect(self._database)) as built:
                    built.execute("vacuum into ?", [str(copy := folder / "copy")])
                disk.move_into_place(copy, self._empty)
