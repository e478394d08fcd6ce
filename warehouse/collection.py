"""Fewer runs of Python's garbage collector, which otherwise costs a close several seconds.

Prefect and Great Expectations make over a million objects as they are imported, and the collector
goes through them all again and again.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

NEW_OBJECTS = 100_000
"""The collector runs after this many, and not after Python's 700."""


def collect_seldom() -> None:
    """For a process that is runoff's own. There it does not run at exit either."""
    gc.set_threshold(NEW_OBJECTS)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """For a while, in a process that may be the user's."""
    before = gc.get_threshold()
    gc.set_threshold(NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*before)
