"""What the models log in a worker process, such as a first compilation, passed on to the user.

It goes through a file in the scratch folder, which the workers of a cluster can reach too.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

log = logging.getLogger(__name__)

_FILE = "said-by-workers.txt"
_listened_to: set[Path] = set()


class _Appending(logging.Handler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError), self.path.open("a", encoding="utf-8") as file:
            file.write(f"{record.getMessage()}\n")


@contextmanager
def speaking(scratch: Path) -> Iterator[None]:
    """Around a fit. In the process that listens, the log needs no help."""
    if scratch in _listened_to:
        yield
        return
    of_models = logging.getLogger("runoff.models")
    of_models.addHandler(handler := _Appending(scratch / _FILE))
    of_models.setLevel(logging.INFO)
    try:
        yield
    finally:
        of_models.removeHandler(handler)


@contextmanager
def listening(scratch: Path) -> Iterator[None]:
    """Around the fits: log what the workers say, as they say it, and each sentence once."""
    is_over, heard = threading.Event(), set[str]()

    def pass_on() -> None:
        with suppress(OSError):
            *lines, _unfinished = (scratch / _FILE).read_text("utf-8", "replace").split("\n")
            for line in lines:
                if line not in heard:
                    heard.add(line)
                    log.info("%s", line)

    def listen() -> None:
        while not is_over.wait(0.5):
            pass_on()
        pass_on()

    _listened_to.add(scratch)
    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    try:
        yield
    finally:
        is_over.set()
        listener.join()
        _listened_to.discard(scratch)
