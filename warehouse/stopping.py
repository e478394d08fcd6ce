"""Ending promptly: a process that is told to stop, and the workers of one that was killed."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

GRACE_SECONDS = 2
"""For Prefect to record that a flow was stopped."""


@contextmanager
def ending_on_sigterm(clean_up: Callable[[], None], *, insist: bool = False) -> Iterator[None]:
    """Let SIGTERM end the process as it would anyway, but after `clean_up`, and without delay.

    A program that has a handler of its own keeps it, and is given a deadline only with `insist`.
    Windows sends no signal that can be handled.
    """
    if os.name == "nt" or threading.current_thread() is not threading.main_thread():
        yield
        return
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        with _deadline(clean_up) if insist else nullcontext():
            yield
        return

    def end(*_: object) -> None:
        clean_up()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
        os._exit(128 + signal.SIGTERM)  # The first process of a container outlives that signal.

    signal.signal(signal.SIGTERM, end)
    try:
        with _deadline(clean_up):
            yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _deadline(clean_up: Callable[[], None]) -> Iterator[None]:
    """End the process from another thread, if it is still there a while after SIGTERM.

    A handler waits for compiled code to return, and in a flow Prefect's waits for every fit.
    """
    receiver, sender = socket.socketpair()

    def watch() -> None:
        with receiver:
            while numbers := receiver.recv(64):
                if signal.SIGTERM in numbers:
                    time.sleep(GRACE_SECONDS)
                    clean_up()
                    os._exit(128 + signal.SIGTERM)

    with sender:
        sender.setblocking(False)
        threading.Thread(target=watch, daemon=True).start()
        earlier = signal.set_wakeup_fd(sender.fileno())
        if earlier != -1:  # An event loop needs it for its own signals.
            signal.set_wakeup_fd(earlier)
        try:
            yield
        finally:
            signal.set_wakeup_fd(earlier)


def end_with(parent: int) -> None:
    """Run at the start of a worker, which then ends when the process `parent` does."""

    def watch() -> None:
        if sys.platform == "win32":
            import _winapi

            try:
                handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            except PermissionError:  # It is there, but cannot be watched.
                return
            except OSError:  # It has ended already.
                os._exit(1)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                time.sleep(0.2)
        os._exit(1)

    # With another backend of joblib, a worker can be a thread of the parent.
    if os.getpid() != parent:
        threading.Thread(target=watch, daemon=True).start()
