"""How a step becomes a Prefect task."""

from collections.abc import Callable

from prefect import Task, task
from prefect.cache_policies import NO_CACHE


def step[**P, R](name: str, run_name: str | None = None) -> Callable[[Callable[P, R]], Task[P, R]]:
    """A task whose inputs Prefect does not hash, and whose results it does not store."""
    return task(
        name=name, task_run_name=run_name or name, cache_policy=NO_CACHE, persist_result=False
    )
