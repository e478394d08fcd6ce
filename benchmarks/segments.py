"""The time and memory of a close, from 20 segments to 200.

    python benchmarks/segments.py

Each book has one line with the same number of claims in every region, and is split by region and
amount. The close that is measured is the second, so it has a run-off. It runs in a process of its
own, and its memory is that process's peak.
"""

import json
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

FOLDER = Path("build", "benchmarks", "segments")
SEGMENT_COUNTS = (20, 60, 200)
YEARS = range(2020, 2026)
SETTINGS = """
[claims.dimensions]
region = "region"

[claims.amounts]
indemnity = { paid = "paid", case_estimate = "case_estimate" }
expense = { paid = "fees", case_estimate = "fees_outstanding" }

[reserving]
models = ["neuhaus", "blend", "mack:incurred"]
annual = ["mack"]
split = ["region", "amount"]
"""


def write_project(folder: Path, regions: int) -> None:
    from runoff.models.core.periods import Calendar
    from runoff.simulation.claims import Line, simulate
    from runoff.warehouse.store.project import Project

    shutil.rmtree(folder, ignore_errors=True)
    inbox = Project.create(folder, SETTINGS).inbox
    claims = simulate(Line(name="motor", claims_a_year=150 * regions), YEARS, 1)
    for period in range(4 * YEARS.start, 4 * YEARS.stop):
        rows = claims.snapshot(day := Calendar().end(period)).to_pandas()
        number = rows["claim_id"].str.rpartition("-")[2].astype(int)
        share = 0.05 + 0.03 * (number // regions % 7)
        rows["region"] = np.char.mod("region-%03d", number % regions)
        rows["fees"] = (share * rows["paid"].astype(float)).round(2)
        rows["fees_outstanding"] = (share * rows["case_estimate"].astype(float)).round(2)
        pyarrow.csv.write_csv(pa.Table.from_pandas(rows), inbox / f"claims-{day}.csv")


def close(folder: str, as_of: str) -> None:
    """Prints the number of segments, and the peak memory in megabytes."""
    import runoff

    result = runoff.close(folder, as_of)
    assert not result.failed_lines, result.errors
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([int(result.totals["selected"].sum()), peak]))


def measured(folder: Path, as_of: str) -> tuple[int, float, float]:
    """The segments, the seconds and the megabytes of a close."""
    start = time.perf_counter()
    command = [sys.executable, __file__, str(folder), as_of]
    segments, megabytes = json.loads(subprocess.check_output(command))
    return segments, time.perf_counter() - start, megabytes


def main() -> None:
    closes = []
    for count in SEGMENT_COUNTS:
        write_project(folder := FOLDER / str(count), regions=count // 2)
        measured(folder, "2025-09-30")
        closes.append(measured(folder, "2025-12-31"))
    print("| Segments | Seconds | MB | Segments, against the first | Time | Memory |")
    print("|--:|--:|--:|--:|--:|--:|")
    for figures in closes:
        ratios = (f"{it / first:.1f}" for it, first in zip(figures, closes[0], strict=True))
        print("|", " | ".join([*(f"{it:,.0f}" for it in figures), *ratios]), "|")


if __name__ == "__main__":
    close(*sys.argv[1:]) if sys.argv[1:] else main()
