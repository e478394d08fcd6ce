"""Closes a non-life insurer's claim reserves every quarter.

A name is imported when it is first used, so that no command pays for the libraries of another.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runoff._auditing import (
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
    from runoff._checking import Check, check
    from runoff._closing import Close, close, demo
    from runoff._fitting import fit, read_triangle
    from runoff._ranking import Ranking, backtest_project
    from runoff._reading import sql, triangle
    from runoff._reporting import report
    from runoff._serving import serve
    from runoff._starting import init
    from runoff.models.refusal import Refusal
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
    "run_off",
    "runs",
    "serve",
    "sql",
    "triangle",
    "verify",
]

_HOMES = {
    "_ranking": ("Ranking", "backtest_project"),
    "_auditing": (
        "Verification",
        "approve",
        "diff",
        "history",
        "reproduce",
        "run_off",
        "runs",
        "verify",
    ),
    "_checking": ("Check", "check"),
    "_closing": ("Close", "close", "demo"),
    "_backtest": ("Backtest", "backtest"),
    "_fitting": ("fit", "read_triangle"),
    "_reading": ("sql", "triangle"),
    "_reporting": ("report",),
    "_serving": ("serve",),
    "_starting": ("init",),
    "models.refusal": ("Refusal",),
    "warehouse.errors": ("InputError",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"runoff.{module}"), name)
    raise AttributeError(f"module 'runoff' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
