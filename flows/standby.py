"""A process that stands by to rerun lines, with Prefect started and the libraries loaded.

In the caller's own process a close would hold up its other threads, and could not be stopped.
"""

import json
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path

_SECONDS_TO_END = 5


class RerunFailed(Exception):
    """No run was stored, as far as the caller can know."""


class Standby:
    """It makes one rerun at a time, and ends with the process that started it."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._lock, self._is_closed = threading.Lock(), False

    def start(self) -> subprocess.Popen[bytes]:
        """Start it, unless it is running. This does not wait for it."""
        with self._lock:
            if self._is_closed:
                raise RerunFailed("The review was stopped.")
            if self._child is None or self._child.poll() is not None:
                self._stop()
                self._child = subprocess.Popen(
                    [sys.executable, "-P", "-m", "runoff.flows.standby_process"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    # Ctrl+C is for the caller, which then ends it in good order.
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            return self._child

    def rerun(
        self,
        folder: Path,
        as_of: date,
        line: str,
        reason: str,
        on_step: Callable[[str, float], None],
    ) -> str:
        """Close one line as `runoff close --line` does. Returns the id of the run.

        `on_step` is told each step, and the share of the work that is done.
        """
        child = self.start()
        assert child.stdin is not None
        assert child.stdout is not None
        request = [str(folder), as_of.isoformat(), line, reason]
        with suppress(OSError, ValueError):  # The pipes of a process that has ended.
            child.stdin.write(json.dumps(request).encode() + b"\n")
            child.stdin.flush()
            for kind, text, share in map(json.loads, child.stdout):
                if kind == "stored":
                    return str(text)
                if kind == "failed":
                    raise RerunFailed(text)
                on_step(text, share)
        with self._lock:
            self._stop()
        raise RerunFailed(
            f"The process of the rerun ended with code {child.returncode}, as it may for lack of "
            "memory."
        )

    def close(self) -> None:
        """End it, also amid a rerun, which then stores a whole run or none."""
        with self._lock:
            self._is_closed = True
            self._stop()

    def _stop(self) -> None:
        child, self._child = self._child, None
        if child is None:
            return
        assert child.stdin is not None
        assert child.stdout is not None
        with suppress(OSError):
            child.stdin.close()
        try:
            child.wait(_SECONDS_TO_END)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
        child.stdout.close()
