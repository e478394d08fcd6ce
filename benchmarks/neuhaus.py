"""`neuhaus` beside Mack on books whose future is known: its errors, and how often its range holds.

    uv run python benchmarks/neuhaus.py [FIRST_SEED]

The defaults were chosen on the seeds from 0 to 999. SPLICE needs RUNOFF_REFERENCE_DATA.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from runoff.models import Refusal, get_model
from runoff.models.core.cube import Cube
from runoff.models.core.periods import Calendar
from runoff.models.development.tail import with_incurred_tail
from runoff.simulation.claims import Line, simulate
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect
from runoff.warehouse.staging import build_cube as cubes
from runoff.warehouse.staging import ingest
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.store.project import Project

type Book = tuple[dict[str, str], Cube, float]

SIZES = {"small": (60, 250), "large": (800, 2500)}
TAILS = {"short": ((0.03, 0.2), (0.3, 0.8)), "long": ((0.3, 0.9), (1.5, 3.0))}
TRENDS = {
    "frequency": {"frequency_trend": 0.06},
    "severity": {"inflation_trend": 0.008},
    "speed": {"settlement_trend": 0.05},
    "strength": {"adequacy_trend": 0.04},
}
MODELS = {
    "neuhaus": ("neuhaus", "incurred", {}),
    "neuhaus:paid": ("neuhaus", "paid", {}),
    "the book's": (
        "neuhaus",
        "incurred",
        {
            "rbns": "pattern",
            "frequency": "buhlmann-straub",
            "severity_drift": False,
            "errors": "formula",
        },
    ),
    "mack:paid": ("mack", "paid", {}),
    "mack:incurred": ("mack", "incurred", {}),
}


def simulated(first_seed: int, each: int = 20) -> Iterator[Book]:
    """Books of every size, tail and trend, whose other features are drawn at random."""
    kinds = product(range(each), SIZES, TAILS, ["none", *TRENDS, "all"])
    for seed, (_, size, tail, trend) in enumerate(kinds, first_seed):
        rng = np.random.default_rng(seed)
        trends = {
            name: rate * rng.choice([-1, 1]) * rng.uniform(0.5, 1.2)
            for kind, rates in TRENDS.items()
            for name, rate in rates.items()
            if trend in (kind, "all")
        }
        line = Line(
            name="book",
            claims_a_year=rng.uniform(*SIZES[size]),
            growth=rng.uniform(-0.03, 0.08),
            reporting_delay=rng.uniform(*TAILS[tail][0]),
            settlement=rng.uniform(*TAILS[tail][1]),
            size_spread=rng.uniform(0.8, 1.5),
            late_claims_cost=rng.uniform(0, 0.3),
            large_share=rng.uniform(0, 0.01),
            nil_share=rng.uniform(0, 0.25),
            adequacy=rng.uniform(0.6, 1.2),
            reopening_share=rng.uniform(0, 0.06),
            inflation=rng.uniform(0, 0.06),
            estimate_spread=rng.uniform(0.4, 1.0),
            foresight=rng.uniform(0.4, 1.0),
            **trends,
        )
        day = date(2023, 12, 31)
        claims = simulate(line, range(2024 - rng.integers(6, 13), 2024), seed)
        cube = claims.cube(Calendar(12 if rng.random() < 0.2 else 3), day)
        if rng.random() < 0.3:
            cube = replace(cube, exposure=None)
        kind = {"size": size, "tail": tail, "trend": trend}
        yield kind, cube, claims.true_rbns(day) + claims.true_ibnr(day)


def splice(folder: Path) -> Iterator[Book]:
    for scenario, year in product((1, 5), range(2002, 2006)):
        file = folder / f"snapshots-{scenario}.parquet"
        final = pd.read_parquet(file).sort_values("valuation_date").groupby("claim_id").last()
        cost = final["paid"][pd.to_datetime(final["accident_date"]).dt.year <= year].sum()
        cube = _closed(file, f"scenario-{scenario}", date(year, 12, 31))
        kind = {"scenario": str(scenario), "year": str(year)}
        yield kind, cube, float(cost) - cube.latest(cube.paid).sum()


def _closed(file: Path, line: str, day: date) -> Cube:
    with TemporaryDirectory() as folder:
        project = Project.create(Path(folder), "")
        shutil.copy(file, project.inbox / "claims.parquet")
        settings = read_settings(project.settings_file)
        with project.writing() as scratch, connect(scratch) as db:
            loads = ingest.store(project, ingest.stage(project, settings, scratch))
            cubes.build(db, loads, settings, day)
            cubes.write_tables(db, Path(folder))
        return read_line(Path(folder), line, settings.periods)


def scores(books: Iterator[Book]) -> pd.DataFrame:
    """Percentages for each book and model. A book that any model refuses is left out."""
    rows = []
    for kind, cube, truth in books:
        try:
            rows += [{**kind, "model": name, **_score(name, cube, truth)} for name in MODELS]
        except Refusal as refusal:
            print(f"Left out {kind}: {refusal}", file=sys.stderr)
    return pd.DataFrame(rows)


def _score(label: str, cube: Cube, truth: float) -> dict[str, float]:
    name, measure, options = MODELS[label]
    forecast = get_model(name, **options).fit(cube, measure)
    if label == "mack:paid":
        forecast = with_incurred_tail(forecast, cube.triangle(), seed=1)
    low, high = forecast.quantiles((0.05, 0.95))
    error = 100 * (forecast.reserve.sum() / truth - 1)
    held, above = 100.0 * (low <= truth <= high), 100.0 * (truth > high)
    return {"error": abs(error), "bias": error, "held": held, "above": above}


def report(table: pd.DataFrame, *kinds: str) -> None:
    print(f"\n{len(table) // len(MODELS)} books")
    print(table.groupby("model", sort=False).mean(numeric_only=True).round(1).to_string())
    for figure, kind in product(("error", "held"), kinds):
        means = table.pivot_table(figure, kind, "model", sort=False)
        print(f"\n{figure}\n{means.round(1).to_string()}")


if __name__ == "__main__":
    report(scores(simulated(int(sys.argv[1]) if sys.argv[1:] else 10_000)), "size", "tail", "trend")
    if data := os.environ.get("RUNOFF_REFERENCE_DATA"):
        table = scores(splice(Path(data, "splice")))
        report(table, "scenario")
        print(table.pivot_table("bias", ["scenario", "year"], "model", sort=False).round(1))
