"""A close of 40 lines with the default models, and where its time goes. Part of volume.py."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

FOLDER = Path("build", "benchmarks", "forty-lines")
EMPTY_FLOW = "from prefect import flow; flow(lambda: None, name='empty')()"


def write_project() -> None:
    from dataclasses import replace

    import pyarrow as pa
    import pyarrow.csv

    import runoff
    from runoff.simulation import demo
    from runoff.simulation.claims import simulate

    lines = [replace(demo.LINES[n % 3], name=f"line-{n:02}", claims_a_year=150) for n in range(40)]
    shutil.rmtree(FOLDER, ignore_errors=True)
    book, inbox = [simulate(line, demo.YEARS, 1) for line in lines], runoff.init(FOLDER) / "inbox"
    for day in demo.QUARTER_ENDS:
        extract = pa.concat_tables(claims.snapshot(day) for claims in book)
        pyarrow.csv.write_csv(extract, inbox / f"claims-{day}.csv")
    demo.write_exposure_and_curves(book, inbox)


def timed_close(as_of: str) -> None:
    """Prints the seconds of each step."""
    import runoff
    from runoff.flows import close

    seconds: dict[str, float] = {}

    def timed(name: str, step: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = step(*arguments)
            seconds[name] = time.perf_counter() - start
            return result

        return run

    steps = {
        close.ingest: "ingest build_cube check_records check_cube",
        close.plan: "plan",
        close.fit_dispatch: "fit_all",
        close.booking: "book",
        close.results: "check_results select reserve_claims",
        close.run_off: "analyse_run_off",
        close.reporting: "add_up render",
        close.publishing: "describe publish",
    }
    for module, names in steps.items():
        for name in names.split():
            setattr(module, name, timed(name, getattr(module, name)))
    assert not runoff.close(FOLDER, as_of).failed_lines
    print(json.dumps(seconds))


def process(*arguments: str) -> tuple[float, bytes]:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    return time.perf_counter() - start, done.stdout


def empty_flow_seconds() -> float:
    quiet = (
        "import os; os.environ.update(DO_NOT_TRACK='1', PREFECT_SERVER_ANALYTICS_ENABLED='false'); "
    )
    return min(process("-c", quiet + EMPTY_FLOW)[0] for _ in range(2))


def main() -> None:
    write_project()
    process(__file__, "2025-09-30")  # The prior close, which also fills the caches.
    empty = empty_flow_seconds()
    whole, output = process(__file__, "2025-12-31")
    steps = json.loads(output)
    steps["start-up, the summary and exit"] = whole - sum(steps.values())
    print("\n| A close of 40 lines | Seconds |\n|---|---|")
    for name, seconds in steps.items():
        print(f"| {name} | {seconds:.1f} |")
    rest = whole - steps["fit_all"]
    print(
        f"\nAll but the fits: {rest:.1f} s, {rest / empty:.2f} times an empty flow's {empty:.1f} s."
    )
    drawn = sorted(FOLDER.glob("results/2025-12-31_001/report.*"))
    sizes = ", ".join(f"{path.name} {path.stat().st_size / 1e6:.1f} MB" for path in drawn)
    print(f"The report: {steps['render'] / whole:.1%} of the close's {whole:.0f} s; {sizes}.")


if __name__ == "__main__":
    timed_close(sys.argv[1]) if sys.argv[1:] else main()
