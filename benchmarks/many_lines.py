"""A close of many lines, beside an earlier release and on a Dask cluster. Part of volume.py."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import time
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

MODELS = ["neuhaus", "mack:paid", "mack:incurred", "csr", "ccl", "cape-cod"]
"""The default models of release 0.1."""
UNCHANGED, SAMPLED = ["mack", "cape-cod"], ["csr", "ccl"]
PRIOR, LATEST = "2025-09-30", "2025-12-31"
TIMED_CLOSE = Path(__file__).parent / "peers" / "timed_close.py"
START, FITS = "Start-up", "The fits"
STEPS = {
    "Ingest": "Intake, cube and checks of the data",
    "Plan the fits": "Planning the fits",
    "Reuse unchanged fits": FITS,
    "Book": "Booking, checking and gathering the results",
    "Run-off": "Run-off and portfolio",
    "Render the report": "The report",
    "Draw the report": "The report",
    "Publish": "Publishing, the summary and exit",
}
"""The task with which each step begins, in either release."""


@dataclass(frozen=True)
class Timed:
    steps: Counter[str]
    """Seconds, by step."""
    cpu: float
    """Processor seconds of the command and its child processes."""
    cpu_in_fits: float
    """Processor seconds of the command's own process, during the fits."""

    @property
    def wall(self) -> float:
        return self.steps.total()


def write_project(folder: Path, lines: int) -> Path:
    import pyarrow as pa
    import pyarrow.csv

    from runoff.simulation import demo
    from runoff.simulation.claims import simulate

    book = [
        simulate(replace(demo.LINES[n % 3], name=f"line-{n:02}", claims_a_year=150), demo.YEARS, 1)
        for n in range(lines)
    ]
    (inbox := folder / "inbox").mkdir(parents=True)
    (folder / "runoff.toml").write_text(f"[reserving]\nmodels = {json.dumps(MODELS)}\n")
    for day in demo.QUARTER_ENDS:
        extract = pa.concat_tables(claims.snapshot(day) for claims in book)
        pyarrow.csv.write_csv(extract, inbox / f"claims-{day}.csv")
    demo.write_exposure_and_curves(book, inbox)
    return folder


def close(python: list[str], folder: Path, as_of: str) -> Timed:
    """`runoff close` in a new process, from its start to its exit."""
    before, start = os.times(), time.time()
    with TemporaryFile() as log:
        done = subprocess.run(
            [*python, TIMED_CLOSE, folder, as_of], stdout=subprocess.PIPE, stderr=log
        )
        end, after = time.time(), os.times()
        if done.returncode:
            log.seek(0)
            sys.exit(log.read().decode())
    marks = [(STEPS[task], *times) for task, *times in json.loads(done.stdout) if task in STEPS]
    steps, cpu_in_fits = Counter(), 0.0
    for now, then in pairwise([(START, start, 0.0), *marks, ("", end, 0.0)]):
        steps[now[0]] += then[1] - now[1]
        cpu_in_fits += then[2] - now[2] if now[0] == FITS else 0.0
    return Timed(steps, sum(after[2:4]) - sum(before[2:4]), cpu_in_fits)


def with_prior_close(python: list[str], folder: Path, lines: int) -> Path:
    """A project whose last quarter is yet to be closed. Its close has compiled the samplers."""
    import runoff

    for package in filter(Path.is_dir, Path(runoff.__file__).parent.iterdir()):
        compileall.compile_dir(package, quiet=1)  # As an installer does.
    close(python, write_project(folder, lines), PRIOR)
    return folder


def largest_gaps(folder: Path, other: Path) -> tuple[float, float]:
    """Between two projects' last closes: of the models in `UNCHANGED`, and in `SAMPLED`.

    The first is the largest relative gap in a reserve or its error. The second is the largest gap
    in a reserve, over its standard error.
    """
    import runoff

    query = f"select line, model, measure, reserve, se from totals where as_of = '{LATEST}'"
    now, then = (
        runoff.sql(query, it).set_index(["line", "model", "measure"]) for it in (folder, other)
    )
    if set(now.index) != set(then.index):
        sys.exit(f"Only one close has {sorted(set(now.index) ^ set(then.index))}")
    gaps, models = (now - then.loc[now.index]).abs(), now.index.get_level_values("model")
    return (
        (gaps / now.abs())[models.isin(UNCHANGED)].max(axis=None),
        (gaps["reserve"] / now["se"])[models.isin(SAMPLED)].max(),
    )


def beside_baseline(lines: int, baseline: str, cache: Path) -> None:
    """Each release closes the same files with the same models, after a prior close of its own."""
    pythons = [sys.executable], [baseline, "-I"]  # -I keeps this checkout off the baseline's path.
    with TemporaryDirectory(dir=cache) as scratch:
        folders = [
            with_prior_close(it, Path(scratch, str(n)), lines) for n, it in enumerate(pythons)
        ]
        now, then = (close(*each, LATEST) for each in zip(pythons, folders, strict=True))
        unchanged, sampled = largest_gaps(*folders)
    print(f"| {lines} lines | Seconds | Release 0.1 | Ratio |\n|---|--:|--:|--:|")
    rows = {step: (now.steps[step], then.steps[step]) for step in now.steps}
    rows |= {"The whole close": (now.wall, then.wall), "Its processor time": (now.cpu, then.cpu)}
    for step, (ours, theirs) in rows.items():
        print(f"| {step} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.2f} |")
    print(
        f"\nThe target is 0.6. The reserves and errors of {' and '.join(UNCHANGED)} differ by "
        f"{unchanged:.0e} at most, and the sampled reserves by {sampled:.2f} standard errors.\n"
    )
    if not (unchanged < 1e-9 and sampled < 0.25):
        sys.exit("The two releases disagree.")


def on_dask(lines: int, cache: Path) -> None:
    """The same close on clusters on this machine, whose workers have made a close before."""
    from distributed import LocalCluster

    from runoff.tasks.fit_dispatch import MANY_LINES

    def close_on(cluster: LocalCluster, project: Path) -> tuple[Path, Timed]:
        folder = shutil.copytree(project, f"{project}-on-{len(cluster.workers)}")
        with Path(folder, "runoff.toml").open("a") as settings:
            settings.write(f'[compute]\ndask = "{cluster.scheduler_address}"\n')
        return Path(folder), close([sys.executable], Path(folder), LATEST)

    tasks, folders = lines if lines >= MANY_LINES else lines * len(MODELS), []
    print(
        "| Workers | The close, seconds | The fits | All else | A task, ms of a worker "
        "| ms of the command |\n|--:|--:|--:|--:|--:|--:|"
    )
    with TemporaryDirectory(dir=cache) as scratch:
        project = with_prior_close([sys.executable], Path(scratch, "project"), lines)
        small = write_project(Path(scratch, "small"), 2)
        for workers in (1, 2):
            with (
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    env={"RUNOFF_SAMPLER_CORES": "1"},
                ) as cluster,
                cluster.get_client() as client,
            ):
                close_on(cluster, small)
                before = sum(client.run(time.process_time).values())
                folder, timed = close_on(cluster, project)
                of_workers = sum(client.run(time.process_time).values()) - before
            folders.append(folder)
            fits = timed.steps[FITS]
            print(
                f"| {workers} | {timed.wall:.1f} | {fits:.1f} | {timed.wall - fits:.1f} "
                f"| {1000 * of_workers / tasks:.0f} | {1000 * timed.cpu_in_fits / tasks:.0f} |",
                flush=True,
            )
        if any(largest_gaps(*folders)):
            sys.exit("The two clusters disagree.")
    print()
