"""How a step becomes a Prefect task."""

from collections.abc import Callable
from typing import Any

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import opaque


class _Step[**P, R](Task[P, R]):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Prefect would search every plan and outcome for futures, of which they hold none."""
        call: Callable[..., Any] = super().__call__
        return call(*map(opaque, arguments), **keywords)


def step[**P, R](name: str, run_name: str | None = None) -> Callable[[Callable[P, R]], Task[P, R]]:
    """A task whose inputs Prefect does not hash or search, and whose results it does not store."""
    return lambda function: _Step(
        function, name, task_run_name=run_name or name, cache_policy=NO_CACHE, persist_result=False
    )
