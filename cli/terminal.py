"""Standard error: the log as plain lines, and on a terminal a bar in place of the steps' lines."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from runoff.cli.output import printable
from runoff.warehouse import progress


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        """While there is a bar, `sys.stderr` is rich's, which writes above it."""
        try:
            sys.stderr.write(printable(record.getMessage()) + "\n")
            sys.stderr.flush()
        except (OSError, ValueError):  # The reader has gone, and the work goes on.
            pass


_lines = _Lines()


@contextmanager
def logging_to_standard_error() -> Iterator[None]:
    """Both streams are UTF-8, whatever the Windows code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    log = logging.getLogger("runoff")
    log.addHandler(_lines)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(_lines)
        log.propagate = True


@contextmanager
def showing_progress(first_step: str = "Starting") -> Iterator[None]:
    """Around the work of a command, and not its results. What several closes say is said once."""
    said: set[str] = set()
    watch = None

    def is_news(record: logging.LogRecord) -> bool:
        if record.name == progress.log.name:
            return watch is None
        is_new = record.getMessage() not in said
        said.add(record.getMessage())
        return is_new

    with ExitStack() as stack:
        if sys.stderr.isatty():
            from runoff.cli.bar import drawing_a_bar

            watch = stack.enter_context(drawing_a_bar())
        _lines.addFilter(is_news)
        stack.callback(_lines.removeFilter, is_news)
        stack.enter_context(progress.tracking(first_step, watch=watch))
        yield
