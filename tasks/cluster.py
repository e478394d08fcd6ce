"""Running the fits on the user's Dask cluster."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import urlsplit

from prefect.settings import get_current_settings
from prefect.task_runners import TaskRunner

from runoff.warehouse.errors import InputError

_LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "::1")


@contextmanager
def dask_runner(address: str) -> Iterator[TaskRunner[Any]]:
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError(
            'compute.dask needs an extra. Install it with: pip install "runoff[dask]"'
        ) from None
    if (
        urlsplit(get_current_settings().api.url).hostname in _LOOPBACK_HOSTS
        and urlsplit(address).hostname not in _LOOPBACK_HOSTS
    ):
        raise InputError(
            f"The workers at {address} cannot reach a Prefect server on this machine's loopback "
            "address. Set PREFECT_API_URL to a server that they can reach."
        )
    with ExitStack() as stack:
        try:
            runner = stack.enter_context(DaskTaskRunner(address=address))
            runner.client.wait_for_workers(1, timeout=60)
        except OSError:
            raise InputError(
                f"There is no Dask scheduler with a worker at {address}. Start them, or remove "
                "compute.dask from runoff.toml."
            ) from None
        yield runner
