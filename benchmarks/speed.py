"""The triangle models' speed as ratios to their peers, on the same cores in one run.

    uv run python benchmarks/speed.py

It needs RUNOFF_REFERENCE_DATA. uv installs each peer in an environment of its own.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from tabulate import tabulate

import runoff

PUBLISHED = Path(os.environ["RUNOFF_REFERENCE_DATA"], "published")
PEERS = Path(__file__).parent / "peers"
REPEATS = 5
PAPERS = {
    **dict.fromkeys(("lcl", "ccl", "ipi", "lit", "cit"), "meyers-illustrative"),
    "shifted-lognormal": "de-alba",
    "sign-mixture": "xia-scollnik",
    "reversible-jump": "duah",
}

type Fits = list[dict[str, Any]]


def known_part(name: str, folder: Path) -> Path:
    """The paper's triangle without any outcomes."""
    frame = pd.read_csv(PUBLISHED / f"{name}.csv")
    path = folder / f"{name}.csv"
    frame[frame["origin"] + frame["age"] // 12 - 1 <= frame["origin"].max()].to_csv(
        path, index=False
    )
    return path


def ours(model: str, path: Path) -> Fits:
    """Whole fits, diagnostics included, after one that loads or compiles the model."""
    triangle, fits = runoff.read_triangle(path), []
    for seed in range(REPEATS + 1):
        start = time.perf_counter()
        forecast = runoff.fit(triangle, model, seed=seed)
        fits.append({"seconds": time.perf_counter() - start, **forecast.diagnostics})
    return fits[1:]


def peer(package: str, script: str, path: Path) -> Fits:
    command = ["uv", "run", "--quiet", "--no-project", "--isolated", "--with", package, "python"]
    output = subprocess.check_output([*command, "-Wignore", PEERS / script, path, str(REPEATS + 1)])
    fits: Fits = json.loads(output)
    return fits[1:]


def process(*arguments: object) -> float:
    """The seconds of a new process, after one that has filled its caches."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True)
        times.append(time.perf_counter() - start)
    return median(times[1:])


def main(folder: Path) -> None:
    rows = []

    def row(work: str, own: float, other: float, name: str, target: str) -> None:
        rows.append([work, f"{own:,.4g}", f"{name}: {other:,.4g}", f"{own / other:.3g}", target])

    def seconds(fits: Fits) -> float:
        return float(median(fit["seconds"] for fit in fits))

    insurer = known_part("meyers-illustrative", folder)
    rival, csr = peer("prospicio==0.0.5", "prospicio_csr.py", insurer), ours("csr", insurer)
    own, other = (median(fit["ess"] / fit["seconds"] for fit in fits) for fits in (csr, rival))
    diverged = sum(fit["divergences"] for fit in csr)
    row(
        f"csr: effective draws a second ({diverged:.0f} divergences)",
        own,
        other,
        "prospicio",
        ">= 7",
    )
    for model, name in PAPERS.items():
        fits = ours(model, known_part(name, folder))
        own = median(fit["seconds"] * max(1000 / fit["ess_total"], 1) for fit in fits)
        row(
            f"{model}: seconds to 1,000 effective draws or more",
            own,
            seconds(rival),
            "prospicio",
            "<= 10",
        )
    own = process("-m", "runoff", "fit", insurer, "--model", "csr")
    for sampler in ("pymc", "nutpie"):
        other = process(PEERS / "plain_pymc.py", insurer, sampler)
        row("runoff fit --model csr: seconds", own, other, f"PyMC script, {sampler}", "<= 0.5")
    other = seconds(peer("chainladder", "chainladder_odp.py", insurer))
    row(
        "odp-bootstrap: seconds",
        seconds(ours("odp-bootstrap", insurer)),
        other,
        "chainladder",
        "<= 0.125",
    )
    header = ["Work", "runoff", "Peer", "Ratio", "Target"]
    print(tabulate(rows, header, tablefmt="github", disable_numparse=True))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
