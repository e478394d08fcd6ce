"""The process of `standby.py`, which ends when its standard input does.

A line there asks for a rerun. Lines on standard output answer with its steps, and then its outcome.
"""

import json
import os
import pkgutil
import signal
import threading
import traceback
from contextlib import suppress
from datetime import date
from importlib import import_module
from queue import SimpleQueue
from typing import BinaryIO

from runoff.warehouse import disk, progress
from runoff.warehouse.collection import collect_seldom
from runoff.warehouse.errors import InputError

_IMPORTED_BY_STEPS = ("pyarrow.dataset", "runoff.flows.schedule", "runoff.reports.documents")


class _Answers:
    def __init__(self, to_parent: BinaryIO) -> None:
        self.to_parent = to_parent

    def tell(self, position: progress.Position) -> None:
        self.send("step", position.doing, position.share)

    def send(self, kind: str, text: str, share: float = 1.0) -> None:
        with suppress(OSError):  # The parent has ended, and so will this process.
            self.to_parent.write(json.dumps([kind, text, share]).encode() + b"\n")
            self.to_parent.flush()


def main() -> None:
    collect_seldom()
    # Windows stalls the loading of libraries while a thread reads standard input itself.
    from_parent, answers = os.fdopen(os.dup(0), "rb"), _Answers(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: SimpleQueue[list[str]] = SimpleQueue()

    def listen() -> None:
        for request in from_parent:
            requests.put(json.loads(request))
        os.kill(os.getpid(), signal.SIGTERM)

    with disk.cleaning_up_on_sigterm():
        threading.Thread(target=listen, daemon=True).start()
        with suppress(Exception):  # A rerun meets the same error, and reports it.
            _warm_up()
        while True:
            request = requests.get()
            try:
                with progress.tracking(watch=answers.tell):
                    _rerun(answers, *request)
            except (InputError, OSError) as error:
                answers.send("failed", str(error))
            except Exception as error:
                traceback.print_exc()
                answers.send("failed", f"It failed with {type(error).__name__}: {error}")


def _warm_up() -> None:
    """Do once what Prefect and Great Expectations are slow to do the first time."""
    import pandas as pd
    from prefect import flow

    from runoff import checks
    from runoff.flows.server import prefect_server
    from runoff.reports.page import compile_templates
    from runoff.tasks.step import step

    @flow(name="warm-up", persist_result=False)
    def empty_flow(as_of: date) -> None:
        step("Nothing")(lambda: None)()

    with prefect_server() as is_users_server:
        from runoff.checks import validation

        suites = (it.name for it in pkgutil.iter_modules(checks.__path__, "runoff.checks."))
        for module in (*_IMPORTED_BY_STEPS, *suites):
            import_module(module)
        compile_templates()
        validation.offending_rows(
            "warm-up", {"one": validation.equal_to("one", 1)}, pd.DataFrame({"one": [1]})
        )
        if not is_users_server:  # There it would be listed among the closes.
            empty_flow(date.min)


def _rerun(answers: _Answers, folder: str, as_of: str, line: str, reason: str) -> None:
    from runoff.flows.close import close
    from runoff.flows.schedule import show_result
    from runoff.flows.server import prefect_server

    with prefect_server() as is_users_server:
        run_id = close(folder, date.fromisoformat(as_of), reason, line)
        if is_users_server:
            show_result(folder, run_id, return_state=True)
        answers.send("stored", run_id)  # Before Prefect's last events are waited for.


if __name__ == "__main__":
    main()
