"""The accuracy of segments: `python benchmarks/large_claims.py STUDY [FIRST_SEED] [BOOKS]`.

The studies are layers, thin and recoveries, on simulated books, and splice, which needs
RUNOFF_REFERENCE_DATA. An error is a share of the true reserve: for the excess, of the whole line's.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from books import SPLICE, SPLICE_SETTINGS, closed, splice_outcomes

from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.periods import Calendar
from runoff.models.history.plausibility import JudgedFigures, finding
from runoff.models.history.yardsticks import Yardsticks
from runoff.models.registry import get_model, split_name
from runoff.models.segments.models import Borrowed, ExcessLoad, Layers
from runoff.models.valuation.recipe import with_default_tail
from runoff.simulation.claims import Claims, Line, simulate
from runoff.simulation.parts import ClaimParts, CostLayer, Recoveries, subset

DAY = date(2023, 12, 31)
type Row = dict[str, object]


def book(seed: int) -> tuple[Claims, Calendar, np.random.Generator]:
    """Every other book has heavy tails, and large claims that are recognised late."""
    rng, is_heavy = np.random.default_rng(seed), seed % 2
    line = Line(
        name="heavy" if is_heavy else "light",
        claims_a_year=rng.uniform(200, 1200),
        growth=rng.uniform(-0.03, 0.08),
        reporting_delay=rng.uniform(0.05, 0.7),
        settlement=rng.uniform(0.5, 2.2),
        size_spread=rng.uniform(1.5, 2.0) if is_heavy else rng.uniform(0.8, 1.3),
        large_share=rng.uniform(0, 0.02),
        nil_share=rng.uniform(0, 0.2),
        adequacy=rng.uniform(0.7, 1.2),
        inflation=rng.uniform(0, 0.06),
        foresight=rng.uniform(0.5, 0.9) if is_heavy else rng.uniform(0.8, 1.0),
    )
    claims = simulate(line, range(2024 - rng.integers(6, 12), 2024), seed)
    return claims, Calendar(3 if seed % 8 < 2 else 12), rng


def cube_of(part: ClaimParts, calendar: Calendar) -> tuple[Cube, float]:
    cube = replace(part.cube(calendar, DAY), exposure=None)
    return cube, part.true_ultimate() - cube.latest(cube.paid).sum()


def fit(name: str, cube: Cube) -> Forecast | None:
    model, measure = split_name(name)
    options = {"annual": True} if model == "mack" else {}
    try:
        return with_default_tail(get_model(model, **options).fit(cube, measure), cube, 1)
    except Refusal:
        return None


def scored(
    kind: str, name: str, forecast: Forecast | None, truth: float, cube: Cube | None = None
) -> Row:
    """With the `cube`, the forecast is also tested for plausibility."""
    row: Row = {"kind": kind, "method": name, "truth": truth, "stops": forecast is None}
    if forecast is None:
        return row
    found = cube and finding(JudgedFigures.of(forecast), Yardsticks.of(cube))
    row |= {"stops": bool(found and found.is_doubtful), "gap": forecast.reserve.sum() - truth}
    if (bounds := forecast.quantiles((0.05, 0.95))) is not None:
        row |= {"below": float(truth < bounds[0]), "above": float(truth > bounds[1])}
    return row


def by_layers(kind: str, cubes: list[Cube], truths: list[float]) -> Iterator[Row]:
    """`cubes` and `truths` are of the whole line, the capped layer and the excess."""
    whole, capped, excess = (fit("neuhaus", cube) for cube in cubes)
    yield scored(kind, "whole line: neuhaus", whole, truths[0], cubes[0])
    yield scored(kind, "capped: neuhaus", capped, truths[1], cubes[1])
    if capped is None:
        return
    load = ExcessLoad().fit_beside(cubes[2], "incurred", Layers(capped, cubes[1], cubes[2]))
    for name, forecast in {"excess-load": load, "neuhaus": excess}.items():
        tested = cubes[2] if name == "neuhaus" else None
        yield scored(kind, f"excess: {name}", forecast, truths[2], tested) | {"scale": truths[0]}
        if forecast:
            gap = capped.reserve.sum() + forecast.reserve.sum() - truths[0]
            yield {"kind": kind, "method": f"capped + {name}", "truth": truths[0], "gap": gap}


def layers(seed: int) -> Iterator[Row]:
    claims, calendar, rng = book(seed)
    large = np.quantile(claims.payments.sum(axis=1), 1 - 10 ** rng.uniform(-3, -1.5))
    parts = [CostLayer(**vars(claims), **it) for it in ({}, {"high": large}, {"low": large})]
    cubes, truths = zip(*(cube_of(part, calendar) for part in parts), strict=True)
    yield from by_layers(claims.line.name, list(cubes), list(truths))


def splice(large: float = 500_000) -> Iterator[Row]:
    final, days = splice_outcomes(), [date(2003, 12, 31), date(2005, 12, 31)]
    split = f'{SPLICE_SETTINGS}\nreserving = {{ split = ["layer"], large = {large} }}'
    cubes = {
        (line, day): cube
        for settings in (SPLICE_SETTINGS, split)
        for line, day, cube in closed(SPLICE, settings, days)
    }
    years = pd.to_datetime(final["accident_date"]).dt.year
    for line, day in (key for key in cubes if "/" not in key[0]):
        cost = final["paid"][(final["line"] == line) & (years <= day.year)].astype(float)
        three = [cubes[line + layer, day] for layer in ("", "/capped", "/excess")]
        costs = cost.sum(), cost.clip(upper=large).sum(), (cost - large).clip(lower=0).sum()
        truths = [it - cube.latest(cube.paid).sum() for it, cube in zip(costs, three, strict=True)]
        yield from by_layers("SPLICE", three, truths)


def thin(seed: int) -> Iterator[Row]:
    claims, calendar, rng = book(seed)
    whole = CostLayer(**vars(claims))
    parent = cube_of(whole, calendar)[0]
    for count in (10, 30, 100, 300):
        chosen = rng.permutation(len(claims.accident)) < count
        cube, truth = cube_of(subset(whole, chosen), calendar)
        borrowed = Borrowed().fit_beside(cube, "incurred", parent, is_event=False)
        scale = {
            "scale": (whole.true_ultimate() - parent.latest(parent.paid).sum()) * chosen.mean()
        }
        yield scored(f"{count:3} claims", "borrowed", borrowed, truth) | scale
        yield scored(f"{count:3} claims", "neuhaus", fit("neuhaus", cube), truth, cube) | scale


def recoveries(seed: int) -> Iterator[Row]:
    claims, calendar, rng = book(2 * seed)
    count = len(claims.accident)
    share = rng.uniform(0, 0.3, count) * (rng.random(count) < 0.5)
    waits = {"at closing": np.zeros(count), "1-2 years later": rng.uniform(365, 730, count)}
    for kind, wait in waits.items():
        cube, truth = cube_of(Recoveries(**vars(claims), share=share, wait=wait), calendar)
        for name in ("neuhaus", "neuhaus:paid", "blend", "mack:incurred"):
            yield scored(kind, name, fit(name, cube), truth, cube)
        yield scored(kind, "borrowed", Borrowed().fit_beside(cube, "incurred", cube, False), truth)


def summary(rows: list[Row]) -> pd.DataFrame:
    frame = pd.DataFrame(rows).reindex(
        columns=["kind", "method", "truth", "scale", "gap", "below", "above", "stops"]
    )
    error = frame["gap"] / frame["scale"].fillna(frame["truth"])
    frame = frame.assign(error=error, size=error.abs(), stops=frame["stops"].astype(float))
    return frame.groupby(["kind", "method"]).agg(
        books=("truth", "size"),
        bias=("error", "mean"),
        mean_error=("size", "mean"),
        median_error=("size", "median"),
        below_90_range=("below", "mean"),
        above_90_range=("above", "mean"),
        stops=("stops", "mean"),
    )


if __name__ == "__main__":
    study, first, books = (*sys.argv[1:], *["layers", "1000", "100"][len(sys.argv) - 1 :])
    if study == "splice":
        results = list(splice())
    else:
        of_seed = {"layers": layers, "thin": thin, "recoveries": recoveries}[study]
        results = [row for seed in range(int(books)) for row in of_seed(int(first) + seed)]
    print(summary(results).round(3).to_string())
