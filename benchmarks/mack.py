"""Mack on all 779 CAS triangles in one process, from the file to the errors, beside chainladder.

    uv run python benchmarks/mack.py

It needs RUNOFF_REFERENCE_DATA. uv installs chainladder in an environment of its own.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from datetime import date
from pathlib import Path
from statistics import median

FILE = Path(os.environ["RUNOFF_REFERENCE_DATA"], "cas", "all-779.csv.gz")
PEER = Path(__file__).parent / "peers" / "chainladder_mack.py"


def ours() -> None:
    """Prints what the peer's script prints."""
    start = time.perf_counter()
    from runoff.models import Refusal, get_model
    from runoff.warehouse.triangles.files import assemble, read_cells

    marks = [start, time.perf_counter()]
    for _ in range(2):
        triangles = [assemble(cells, date(1997, 12, 31)) for cells in read_cells(FILE).values()]
        marks.append(time.perf_counter())
        model, results = get_model("mack"), []
        together = model.fit_together(triangles, "paid")  # As a backtest does.
        for index, triangle in enumerate(triangles):
            with suppress(Refusal):
                forecast = together.get(index) or model.fit(triangle)
                results.append((forecast.reserve, forecast.se, forecast.total_se))
        marks.append(time.perf_counter())
    print(json.dumps(marks))


def main() -> None:
    uv = ["uv", "run", "--quiet", "--no-project", "--isolated", "--compile-bytecode"]
    commands = {
        "runoff": [sys.executable, __file__, "ours"],
        "chainladder": [*uv, "--with", "chainladder", "python", "-Wignore", PEER, FILE],
    }
    spans = {
        "Imports, reading and fits": (0, 3),
        "Reading and fits": (1, 3),
        "The fits alone": (2, 3),
        "The fits alone, a second time": (4, 5),
    }
    marks = {
        name: [json.loads(subprocess.check_output(command)) for _ in range(6)][1:]
        for name, command in commands.items()
    }
    print("| Seconds | runoff | chainladder | Ratio |\n|---|---|---|---|")
    for work, (start, end) in spans.items():
        runoff_seconds, peer_seconds = (
            median(run[end] - run[start] for run in runs) for runs in marks.values()
        )
        ratio = runoff_seconds / peer_seconds
        print(f"| {work} | {runoff_seconds:.2f} | {peer_seconds:.2f} | {ratio:.2f} |")


if __name__ == "__main__":
    ours() if sys.argv[1:] else main()
