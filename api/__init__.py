"""Closes a non-life insurer's claim reserves every quarter.

The examples use a project in the folder "reserves". It has one line, motor, given as a paid
triangle of accident years 2019 to 2024. It was closed with Mack at the ends of 2023 and 2024.
"""

# A name is imported when it is first used, so that no command pays for the libraries of another.

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runoff._audit import (
        Verification,
        approve,
        diff,
        history,
        reproduce,
        run_off,
        runs,
        verify,
    )
    from runoff._backtest import Backtest, backtest
    from runoff._backtest_project import Ranking, backtest_project
    from runoff._check import Check, check
    from runoff._close import Close, close, demo
    from runoff._fit import fit, read_triangle
    from runoff._init import init
    from runoff._query import reserves, sql, triangle
    from runoff._report import report
    from runoff._review import review
    from runoff._serve import serve
    from runoff.models.core.errors import Refusal
    from runoff.warehouse.errors import InputError

__all__ = [
    "Backtest",
    "Check",
    "Close",
    "InputError",
    "Ranking",
    "Refusal",
    "Verification",
    "approve",
    "backtest",
    "backtest_project",
    "check",
    "close",
    "demo",
    "diff",
    "fit",
    "history",
    "init",
    "read_triangle",
    "report",
    "reproduce",
    "reserves",
    "review",
    "run_off",
    "runs",
    "serve",
    "sql",
    "triangle",
    "verify",
]

_HOMES = {
    "_backtest_project": ("Ranking", "backtest_project"),
    "_audit": (
        "Verification",
        "approve",
        "diff",
        "history",
        "reproduce",
        "run_off",
        "runs",
        "verify",
    ),
    "_check": ("Check", "check"),
    "_close": ("Close", "close", "demo"),
    "_backtest": ("Backtest", "backtest"),
    "_fit": ("fit", "read_triangle"),
    "_query": ("reserves", "sql", "triangle"),
    "_report": ("report",),
    "_review": ("review",),
    "_serve": ("serve",),
    "_init": ("init",),
    "models.core.errors": ("Refusal",),
    "warehouse.errors": ("InputError",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"runoff.{module}"), name)
    raise AttributeError(f"module 'runoff' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
