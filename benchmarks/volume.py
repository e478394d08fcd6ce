"""A large insurer's snapshots from CSV to a checked cube, beside DuckDB alone and chainladder.

    uv run python benchmarks/volume.py [volume] [shapes] [spellings] [next-quarter] [close]
        [lines] [dask] [--rows N] [--lines N] [--repeats N] [--baseline PYTHON]

The files are simulated once, and kept in build/benchmarks. Every measurement is a fresh process,
whose imports are not timed. uv installs chainladder in an environment of its own.

`close` and `lines` time whole closes, imports and all, beside those of the commit `BASELINE`. uv
installs that too, unless --baseline names a Python that has it.
"""

import argparse
import io
import math
import os
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import many_lines
from large_book.data_steps import check_data
from large_book.extracts import CACHE, YEARS, Extracts, write_extracts
from large_book.processes import Measured, measure, middle, own
from large_book.respelled import SPELLINGS, Respelled, write_respelled

PEERS = Path(__file__).parent / "peers"
BASELINE = "adde29a"
"""Release 0.1."""
UV = ["uv", "run", "--quiet", "--no-project", "--isolated", "--compile-bytecode"]
CHILDREN = {child.__name__: child for child in (write_extracts, write_respelled, check_data)}
"""What this script runs when `own` calls it."""


@contextmanager
def project_of(files: list[Path]) -> Iterator[Path]:
    with TemporaryDirectory(dir=CACHE) as folder:
        Path(folder, "runoff.toml").touch()
        Path(folder, "inbox").mkdir()
        for file in files:
            Path(folder, "inbox", file.name).hardlink_to(file)
        yield Path(folder)


def ours(extracts: Extracts) -> Measured:
    with project_of(extracts.files()) as folder:
        return measure(own(check_data, folder))


def bare_scan(extracts: Extracts) -> Measured:
    return measure([sys.executable, PEERS / "duckdb_scan.py", extracts.case, *extracts.files()])


def chainladder(extracts: Extracts) -> Measured:
    python = [*UV, "--with", "chainladder", "python", "-Wignore"]
    return measure([*python, PEERS / "chainladder_triangles.py", extracts.case, *extracts.files()])


def side_by_side(extracts: Extracts, repeats: int, *ways: Callable) -> list[Measured]:
    """The ways take turns, so that a busy spell slows them alike."""

    def warm(way: Callable) -> Measured:
        for path in extracts.files():  # No way pays for the disk.
            with Path(path).open("rb") as file:
                while file.read(1 << 24):
                    pass
        return way(extracts)

    rounds = [[warm(way) for way in ways] for _ in range(repeats)]
    results = [middle(list(runs)) for runs in zip(*rounds, strict=True)]
    if not all(math.isclose(result.paid, results[0].paid) for result in results):
        sys.exit(f"The totals paid differ: {[result.paid for result in results]}")
    return results


def show(header: list[str], rows: list[list[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def ratios(one: Measured, other: Measured) -> list[str]:
    return [f"{one.wall / other.wall:.2f}", f"{one.cpu / other.cpu:.2f}"]


def volume(rows: int, repeats: int) -> None:
    """One file in the order of its valuation dates, and one of a tenth of its size."""
    [small] = side_by_side(Extracts(rows // 10), repeats, ours)
    large, bare, peer = side_by_side(Extracts(rows), repeats, ours, bare_scan, chainladder)
    steps = [
        [f"- {n}", f"{wall:.2f}", f"{cpu:.2f}", ""] for n, (wall, cpu) in large.seconds.items()
    ]
    show(
        [f"{large.rows:,} rows", "Seconds", "CPU seconds", "Peak GB"],
        [
            ["runoff", *large.cells()],
            *steps,
            ["Then the claims' histories, for the fits", f"{large.histories:.2f}", "", ""],
            ["Bare DuckDB scan and group-by", *bare.cells()],
            ["pandas with chainladder", *peer.cells()],
            [f"runoff on {small.rows:,} rows", *small.cells()],
        ],
    )
    show(
        ["runoff's time over that of", "Ratio", "In CPU time", "Target"],
        [
            ["The bare scan", *ratios(large, bare), 3.5],
            ["The same, with the histories", f"{large.with_histories / bare.wall:.2f}", "", ""],
            ["pandas with chainladder", *ratios(large, peer), 0.5],
            ["runoff on a tenth of the rows", *ratios(large, small), 12],
        ],
    )


def shapes(rows: int, repeats: int) -> None:
    """The same claims, exported in other ways."""
    table = []
    for name, extracts in {
        "A file for each quarter": Extracts(rows, per_quarter=True),
        "Rows in random order": Extracts(rows, shuffled=True),
        "incurred for case_estimate": Extracts(rows, case="incurred"),
    }.items():
        result, bare = side_by_side(extracts, repeats, ours, bare_scan)
        table.append([name, *result.cells(), *ratios(result, bare)])
    show(["Shape", "Seconds", "CPU seconds", "Peak GB", "Over the bare scan", "In CPU time"], table)


def spellings(rows: int, repeats: int) -> None:
    """The same file in other spellings, beside the scan of the plain one, which is the quickest."""
    table = []
    for name, spelling in SPELLINGS.items():
        result, bare = side_by_side(
            Respelled(rows, **spelling), repeats, ours, lambda _: warm_scan(Extracts(rows))
        )
        intake = f"{result.seconds['intake'][0]:.2f}"
        table.append([name, intake, *result.cells(), *ratios(result, bare)])
    cells = ["Seconds of intake", "Seconds", "CPU seconds", "Peak GB"]
    show(["Spelling", *cells, "Over the plain file's scan", "In CPU time"], table)
    print("The target is a ratio of at most 5.")


def warm_scan(extracts: Extracts) -> Measured:
    return side_by_side(extracts, 1, bare_scan)[0]


def next_quarter(rows: int, repeats: int) -> None:
    """A project that has closed 39 quarters gets the file of the fortieth."""
    *old, new = Extracts(rows, per_quarter=True).files()
    first, following = [], []
    for _ in range(repeats):
        with project_of(old) as folder:
            first.append(measure(own(check_data, folder)))
            shutil.copy(new, folder / "inbox")
            following.append(measure(own(check_data, folder)))
    one, other = middle(first), middle(following)

    def row(name: str, run: Measured) -> list[object]:
        steps = [f"{wall:.2f}" for wall, _ in run.seconds.values()]
        return [name, run.parsed, *steps, *run.cells(), f"{run.histories:.2f}"]

    totals = ["Seconds", "CPU seconds", "Peak GB", "Then the histories"]
    show(
        ["Close", "Files parsed", *one.seconds, *totals],
        [row("The first", one), row("The next", other)],
    )
    print(
        "The next over the first: {}, or {} in CPU time. The target is 0.2.".format(
            *ratios(other, one)
        ),
        f"With the histories: {other.with_histories / one.with_histories:.2f}.\n",
    )


def baseline_python() -> str:
    """A Python with the commit `BASELINE`, and the tested libraries."""
    root, source = Path(__file__).parents[1], CACHE / BASELINE
    if not source.exists():
        archive = subprocess.run(
            ["git", "archive", BASELINE], cwd=root, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(source, filter="data")
    environment = CACHE / f"{BASELINE}-environment"
    python = str(environment / ("Scripts" if os.name == "nt" else "bin") / "python")
    subprocess.run(["uv", "venv", "--quiet", "--allow-existing", environment], check=True)
    install = ["uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", python]
    subprocess.run([*install, "-c", root / "constraints.txt", source], check=True)
    return python


def close(rows: int, repeats: int, baseline: str | None) -> None:
    """The close of the last quarter but one, from the file; then the last, which has a run-off."""
    # -I keeps this checkout off the baseline's path.
    pythons = [[sys.executable], [baseline or baseline_python(), "-I"]]

    def closes(python: list[str], extracts: Extracts, *days: str) -> list[Measured]:
        with project_of(extracts.files()) as folder:
            return [measure([*python, PEERS / "whole_close.py", folder, day]) for day in days]

    first, second = f"{YEARS[-1]}-09-30", f"{YEARS[-1]}-12-31"
    for python in pythons:  # The samplers are compiled once, and not in a close that is timed.
        closes(python, Extracts(min(rows, 50_000), lines=1), second)
    rounds = [[closes(p, Extracts(rows), first, second) for p in pythons] for _ in range(repeats)]
    table = []
    for step, name in enumerate(("First close, from the file", "Next close, with a run-off")):
        now, then = (middle([turn[way][step] for turn in rounds]) for way in (0, 1))
        if not math.isclose(now.paid, then.paid):
            sys.exit(f"The totals paid differ: {now.paid} and {then.paid}")
        table.append([name, *now.cells(), *then.cells(), *ratios(now, then), f"{now.claims:,}"])
    cells = ["Seconds", "CPU seconds", "Peak GB"]
    of_baseline = [f"{cell} at {BASELINE}" for cell in cells]
    show([f"{now.rows:,} rows", *cells, *of_baseline, "Ratio", "In CPU time", "Open claims"], table)
    print("The targets are a ratio of at most 1.2, and a peak of at most 1.5 GB.")


PARTS = {
    "volume": volume,
    "shapes": shapes,
    "spellings": spellings,
    "next-quarter": next_quarter,
    "close": close,
}
OF_MANY_LINES = ("lines", "dask")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", choices=[*PARTS, *OF_MANY_LINES], help="all, unless some are named"
    )
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--lines", type=int, default=40)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--baseline", help=f"a Python in which {BASELINE} is installed")
    arguments = parser.parse_args()
    parts = PARTS | {"close": partial(close, baseline=arguments.baseline)}
    parts["lines"] = lambda *_: many_lines.beside_baseline(
        arguments.lines, arguments.baseline or baseline_python(), CACHE
    )
    parts["dask"] = lambda *_: many_lines.on_dask(arguments.lines, CACHE)
    CACHE.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or parts:
        parts[part](arguments.rows, arguments.repeats)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1] in CHILDREN:
        CHILDREN[sys.argv[1]](*sys.argv[2:])
    else:
        main()
