"""Books of claim records for the benchmarks. The public ones need RUNOFF_REFERENCE_DATA."""

import os
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from runoff.models.core.cube import Cube
from runoff.models.core.periods import Calendar
from runoff.models.core.triangle import Triangle
from runoff.simulation.claims import Line, simulate
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect, records
from runoff.warehouse.staging import build_cube as cubes
from runoff.warehouse.staging import ingest
from runoff.warehouse.staging.read_cube import read_line, with_histories
from runoff.warehouse.store.project import Project

DATA = Path(os.environ.get("RUNOFF_REFERENCE_DATA", "."))
LOSS_RUNS = DATA / "loss-runs/losses.csv.gz"
LOSS_RUN_SETTINGS = (Path(__file__).parents[1] / "tests" / "loss-runs.toml").read_text()
SPLICE, SPLICE_SETTINGS = DATA / "splice/books.parquet", "claims.ids_per_line = true"

SIZES = {"small": (60, 250), "large": (800, 2500)}
TAILS = {"short": ((0.03, 0.2), (0.3, 0.8)), "long": ((0.3, 0.9), (1.5, 3.0))}
TRENDS = {
    "frequency": {"frequency_trend": 0.06},
    "severity": {"inflation_trend": 0.008},
    "speed": {"settlement_trend": 0.05},
    "strength": {"adequacy_trend": 0.04},
}


@dataclass(frozen=True)
class Book:
    group: str
    name: str
    data: Cube | Triangle
    truth: float = np.nan
    """The true reserve."""
    true_incurred_reserve: float = np.nan
    """Where the outcome stops at the last age: incurred then, less what is paid now."""
    kind: dict[str, str] = field(default_factory=dict)
    """The features by which results are grouped."""


def with_trends(first_seed: int, each: int = 20) -> Iterator[Book]:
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
        truth = claims.true_rbns(day) + claims.true_ibnr(day)
        kind = {"size": size, "tail": tail, "trend": trend}
        yield Book("simulated", str(seed), cube, truth, kind=kind)


def splice(year_ends: Iterable[int] = range(1996, 2006)) -> Iterator[Book]:
    final, days = splice_outcomes(), [date(year, 12, 31) for year in year_ends]
    years = pd.to_datetime(final["accident_date"]).dt.year
    for line, day, cube in closed(SPLICE, SPLICE_SETTINGS, days):
        cost = float(final["paid"][(final["line"] == line) & (years <= day.year)].sum())
        group = "SPLICE, 2003 and 2005" if day.year in (2003, 2005) else "SPLICE, other years"
        truth = cost - cube.latest(cube.paid).sum()
        yield Book(group, f"{line} {day}", cube, truth, kind={"scenario": line[1]})


def splice_outcomes() -> pd.DataFrame:
    """Each claim's last row, whose `paid` is its true cost."""
    rows = pd.read_parquet(SPLICE).sort_values("transaction_date", kind="stable")
    return rows.groupby(["line", "claim_id"]).last().reset_index()


def loss_runs() -> Iterator[Book]:
    days = [Calendar(4).end(period) for period in range(3 * 2011, 3 * 2020)]
    for line, day, cube in closed(LOSS_RUNS, LOSS_RUN_SETTINGS, days):
        yield Book("loss runs", f"{line} {day}", cube)


def closed(file: Path, text: str, days: list[date]) -> Iterator[tuple[str, date, Cube]]:
    with TemporaryDirectory() as folder:
        project = Project.create(Path(folder), text)
        shutil.copy(file, project.inbox / f"claims{''.join(file.suffixes)}")
        settings = read_settings(project.settings_file)
        with project.writing() as scratch:
            loads = ingest.store(project, ingest.stage(project, settings, scratch))
            for day in days:
                with connect(scratch) as db:
                    cubes.build(db, loads, settings, day)
                    cubes.write_tables(db, Path(folder))
                    lines = [
                        row["line"] for row in records(db, "select distinct line from origins")
                    ]
                for line in sorted(lines):
                    cube = read_line(Path(folder), line, settings.periods)
                    yield line, day, with_histories(cube, Path(folder), line)
