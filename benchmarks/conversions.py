"""Simulated books whose history starts late: the reserve as the data stand, and as a close has it.

    uv run python benchmarks/conversions.py [FIRST_SEED]

The method was chosen on the seeds from 0 to 999.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np
import pandas as pd

from runoff.models import Refusal, get_model
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.core.periods import Calendar
from runoff.models.development.tail import with_incurred_tail
from runoff.models.history.opening import opened, start_of, without_opening
from runoff.models.history.plausibility import JudgedFigures, finding
from runoff.models.history.yardsticks import Yardsticks
from runoff.simulation.claims import Line, simulate
from runoff.simulation.conversion import Conversion

START = date(2020, 7, 1)
KINDS = {
    "open claims, redated": Conversion(day=START),
    "open claims, all redated": Conversion(day=START, redated=1),
    "open claims, true dates": Conversion(day=START, redated=0),
    "open claims with their payments": Conversion(day=START, keeps_payments=True),
    "all claims, no payments": Conversion(day=START, keeps_settled_claims=True, redated=0),
    "all claims and payments, redated": Conversion(
        day=START, keeps_settled_claims=True, keeps_payments=True
    ),
}
YEARS = (2020, 2021, 2022, 2024)
MODELS = ("neuhaus", "mack:paid", "mack:incurred")


def fitted(cube: Cube, name: str, *, opening: bool) -> Forecast:
    start = start_of(cube, "auto") if opening else None
    data = opened(cube, start) if start else cube
    model, _, measure = name.partition(":")
    forecast = get_model(model).fit(data, measure or None)
    if name == "mack:paid":
        forecast = with_incurred_tail(forecast, data.triangle(), seed=1)
    return without_opening(forecast, start, cube.triangle()) if start else forecast


def trials(first_seed: int, each: int) -> Iterator[dict[str, object]]:
    for seed, (_, kind, year) in enumerate(product(range(each), KINDS, YEARS), first_seed):
        rng = np.random.default_rng(seed)
        line = Line(
            name="book",
            claims_a_year=np.exp(rng.uniform(np.log(150), np.log(2000))),
            growth=rng.uniform(-0.08, 0.15),
            reporting_delay=rng.uniform(0.05, 0.7),
            settlement=rng.uniform(0.5, 2.5),
            size_spread=rng.uniform(0.8, 1.4),
            adequacy=rng.uniform(0.6, 1.2),
        )
        claims = simulate(line, range(2020 - rng.integers(2, 9), year + 1), seed)
        calendar, day = Calendar(int(rng.choice([3, 3, 3, 6, 12]))), date(year, 12, 31)
        cubes = {
            "whole": claims.cube(calendar, day),
            "late": KINDS[kind].cube(claims, calendar, day),
        }
        lacking = {"exposure": None} if rng.random() < 0.7 else {}
        if rng.random() < 0.5:
            lacking |= dict.fromkeys(("incurred", "incurred_squares", "states"))
        whole, late = (replace(cube, **lacking) for cube in cubes.values())
        truth = claims.true_rbns(day) + claims.true_ibnr(day)
        ways = {"whole history": whole, "as it stands": late, "close": late}
        for name, (way, cube) in product(MODELS, ways.items()):
            try:
                forecast = fitted(cube, name, opening=way == "close")
            except Refusal:
                continue
            history = Yardsticks.of(cube, "auto" if way == "close" else "first-accident")
            found = finding(JudgedFigures.of(forecast), history)
            doubtful = bool(found and found.is_doubtful)
            error = abs(forecast.reserve.sum() / truth - 1)
            yield {
                "seed": seed,
                "kind": kind,
                "year": year,
                "model": name + ":paid" * (name == "neuhaus" and cube.incurred is None),
                "way": way,
                "error": 100 * error,
                "within a third": 100.0 * (error < 1 / 3),
                "doubtful": 100.0 * doubtful,
                "twice, undoubted": 100.0 * (error > 1 and not doubtful),
            }


def report(table: pd.DataFrame, by: str) -> None:
    shares = dict.fromkeys(("within a third", "doubtful", "twice, undoubted"), "mean")
    summary = table.groupby([by, "way"]).agg({"seed": "size", "error": "median", **shares})
    print(summary.rename(columns={"seed": "fits"}).round().to_string(), "\n")


if __name__ == "__main__":
    results = pd.DataFrame(trials(int(sys.argv[1]) if sys.argv[1:] else 10_000, each=12))
    for column in ("model", "kind", "year"):
        report(results, column)
