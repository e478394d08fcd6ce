"""Running a fresh process, and measuring its time and its peak memory."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / "volume.py"


@dataclass(frozen=True)
class Measured:
    seconds: dict[str, list[float]]
    """Wall and CPU seconds, by step."""
    paid: float
    """The total at the latest date, on which all must agree."""
    gigabytes: float
    rows: int = 0
    parsed: int = 0
    claims: int = 0
    histories: float = 0.0
    """The seconds of the step after the checks, which lists single claims for the fits."""

    @property
    def wall(self) -> float:
        return sum(wall for wall, _ in self.seconds.values())

    @property
    def cpu(self) -> float:
        return sum(cpu for _, cpu in self.seconds.values())

    @property
    def with_histories(self) -> float:
        return self.wall + self.histories

    def cells(self) -> list[str]:
        return [f"{self.wall:.2f}", f"{self.cpu:.2f}", f"{self.gigabytes:.2f}"]


def own(child: Callable[..., None], *arguments: object) -> list[str]:
    """The command that runs one of `volume.CHILDREN` in a process of its own."""
    return [sys.executable, str(SCRIPT), child.__name__, *map(str, arguments)]


def measure(command: list) -> Measured:
    """Run a command that prints the fields of `Measured` as JSON, and add its peak memory."""
    os.sync()  # No process pays for what the one before has written.
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(map(str, command))}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Measured(**json.loads(printed), gigabytes=usage.ru_maxrss * unit / 1e9)


def middle(runs: list[Measured]) -> Measured:
    """The run of median time, with the highest peak of any."""
    run = sorted(runs, key=lambda run: run.wall)[len(runs) // 2]
    return replace(run, gigabytes=max(run.gigabytes for run in runs))
