"""How often the plausibility tests doubt a result of an ordinary book, and whether rightly.

    uv run python benchmarks/false_alarms.py [STUDY]...

The studies are demo, loss-runs, splice, cas, published and simulated; by default all. All but the
first and the last need RUNOFF_REFERENCE_DATA. A doubt is right if the true reserve is under half
the result, or over twice. A result is changed if a close takes its history to start late.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np
import pandas as pd
from books import DATA, Book, loss_runs, splice

from runoff.models import Refusal, get_model
from runoff.models.core.cube import Cube
from runoff.models.core.periods import Calendar
from runoff.models.development.tail import with_incurred_tail
from runoff.models.history.opening import start_of
from runoff.models.history.plausibility import JudgedFigures, finding
from runoff.models.history.yardsticks import Yardsticks
from runoff.simulation import demo as example
from runoff.simulation.claims import Line, simulate
from runoff.simulation.conversion import Conversion
from runoff.warehouse.triangles.files import assemble, read_cells

MODELS = ("neuhaus:incurred", "neuhaus:paid", "mack:paid", "mack:incurred", "cape-cod:paid")


def demo() -> Iterator[Book]:
    for claims, day in product(example.book(), example.QUARTER_ENDS[1:]):
        truth = claims.true_rbns(day) + claims.true_ibnr(day)
        yield Book("demo", f"{claims.line.name} {day}", claims.cube(Calendar(), day), truth)


def cas(files: Iterable[str] = ("panel-200.csv", "all-779.csv.gz")) -> Iterator[Book]:
    for file in files:
        for line, cells in read_cells(DATA / "cas" / file).items():
            known, whole = assemble(cells, date(1997, 12, 31)), assemble(cells, None)
            paid = known.latest("paid").sum()
            outcomes = (whole.latest(measure).sum() - paid for measure in whole.measures)
            yield Book(file.partition(".")[0], line, known, *outcomes)


def published() -> Iterator[Book]:
    for file in sorted((DATA / "published").glob("*.csv")):
        for cells in read_cells(file).values():
            whole = assemble(cells, None)
            yield Book("published", file.stem, whole.at(int(whole.starts[-1]) + 12))


def simulated(each: int = 100, first_seed: int = 10_000) -> Iterator[Book]:
    kinds = ("small", "young", "in run-off", "fast-growing", "first extract late")
    for seed, (_, kind) in enumerate(product(range(each), kinds), first_seed):
        rng = np.random.default_rng(seed)
        odd = {
            name: kind in (name, kinds[-1]) and (kind == name or rng.random() < 0.3)
            for name in kinds
        }
        line = Line(
            name="book",
            claims_a_year=rng.uniform(5, 50) if odd["small"] else rng.uniform(80, 600),
            growth=rng.uniform(0.25, 0.7) if odd["fast-growing"] else rng.uniform(-0.15, 0.1),
            reporting_delay=rng.uniform(0.03, 0.9),
            settlement=rng.uniform(0.3, 3.0),
            size_spread=rng.uniform(0.8, 1.6),
            large_share=rng.uniform(0, 0.01),
            adequacy=rng.uniform(0.5, 1.3),
            foresight=rng.uniform(0.4, 1.0),
        )
        years = int(rng.integers(1, 4) if odd["young"] else rng.integers(4, 9))
        last = 2023 - int(rng.integers(1, 7) if odd["in run-off"] else 0)
        claims = simulate(line, range(last + 1 - years, last + 1), seed)
        calendar, day = Calendar(int(rng.choice([3, 3, 12]))), date(2023, 12, 31)
        cube = claims.cube(calendar, day)
        if kind == "first extract late":
            start = date(int(rng.integers(last + 1 - years, 2024)), 4, 1)
            whole = Conversion(day=start, keeps_settled_claims=True, keeps_payments=True, redated=0)
            cube = whole.cube(claims, calendar, day)
        lacking = {"exposure": None} if rng.random() < 0.7 else {}
        if rng.random() < 0.3:
            lacking |= dict.fromkeys(("incurred", "incurred_squares", "states"))
        truth = claims.true_rbns(day) + claims.true_ibnr(day)
        yield Book(f"simulated, {kind}", str(seed), replace(cube, **lacking), truth)


def verdicts(books: Iterable[Book], models: Sequence[str] = MODELS) -> Iterator[dict[str, object]]:
    """A row for each result, with the tail that a close gives a model of claims' payments."""
    for book in books:
        yardsticks = Yardsticks.of(book.data)
        for label in models:
            name, _, measure = label.partition(":")
            try:
                forecast = get_model(name).fit(book.data, measure)
            except Refusal:
                continue
            if isinstance(book.data, Cube) and measure == "paid" and name != "neuhaus":
                forecast = with_incurred_tail(forecast, book.data.triangle(), seed=1)
            found, reserve = finding(JudgedFigures.of(forecast), yardsticks), forecast.reserve.sum()
            truth = book.true_incurred_reserve if measure == "incurred" else np.nan
            truth = book.truth if np.isnan(truth) else truth
            wrong = not min(truth / 2, 2 * truth) <= reserve <= max(truth / 2, 2 * truth)
            doubted = bool(found and found.is_doubtful)
            yield {
                "books": book.group,
                "model": label,
                "name": book.name,
                "results": 1,
                "changed": start_of(book.data, "auto") is not None,
                "warned": bool(found) and not doubted,
                "doubted": doubted,
                "rightly": doubted and wrong and not np.isnan(truth),
                "reserve": reserve,
                "truth": truth,
                "text": found and found.text,
            }


if __name__ == "__main__":
    studies = {f.__name__: f for f in (demo, loss_runs, splice, cas, published, simulated)}
    for study in sys.argv[1:] or studies:
        table = pd.DataFrame(verdicts(studies[study.replace("-", "_")]()))
        counts = ["results", "changed", "warned", "doubted", "rightly"]
        print(table.groupby(["books", "model"])[counts].sum().to_string(), "\n")
        if len(false := table[table["doubted"] & ~table["rightly"]]):
            print(false[["books", "model", "name", "reserve", "truth"]].round().to_string(), "\n")
