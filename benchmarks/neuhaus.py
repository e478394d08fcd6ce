"""`neuhaus` beside Mack on books whose future is known: its errors, and how often its range holds.

    uv run python benchmarks/neuhaus.py [STUDY]...

The studies are simulated, splice, claims and loss-runs; by default all. All but the first need
RUNOFF_REFERENCE_DATA. The defaults were chosen on the simulated books of the seeds from 0 to 999.
"""

import shutil
import sys
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import books
import numpy as np
import pandas as pd

import runoff
from runoff.models import Refusal, get_model
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.valuation.recipe import with_default_tail
from runoff.warehouse.store.project import Project

MODELS = {
    "neuhaus": ("neuhaus", "incurred", {}),
    "combined": ("neuhaus", "incurred", {"rbns": "combined"}),
    "neuhaus:paid": ("neuhaus", "paid", {}),
    "paid pattern": ("neuhaus", "paid", {"rbns": "pattern"}),
    "mack:incurred": ("mack", "incurred", {}),
    "mack:paid": ("mack", "paid", {}),
}
SPLICE_YEARS = (2003, 2005)
LARGEST = 5


def forecast(label: str, cube: Cube) -> Forecast:
    name, measure, options = MODELS[label]
    return with_default_tail(get_model(name, **options).fit(cube, measure), cube, seed=1)


def scores(studied: Iterable[books.Book]) -> pd.DataFrame:
    """Percentages for each book and model. A book that any model refuses is left out."""
    rows = []
    for book in studied:
        try:
            rows += [{**book.kind, "model": label, **_score(label, book)} for label in MODELS]
        except Refusal as refusal:
            print(f"Left out {book.name}: {refusal}", file=sys.stderr)
    return pd.DataFrame(rows)


def _score(label: str, book: books.Book) -> dict[str, float]:
    fitted = forecast(label, book.data)
    low, high = fitted.quantiles((0.05, 0.95))
    miss = fitted.reserve.sum() - book.truth
    return {
        "error": 100 * abs(miss) / book.truth,
        "bias": 100 * miss / book.truth,
        "held": 100.0 * (low <= book.truth <= high),
        "above": 100.0 * (book.truth > high),
        "miss_over_se": (miss / fitted.total_se) ** 2,
    }


def report(table: pd.DataFrame, *kinds: str) -> None:
    means = table.groupby("model", sort=False).mean(numeric_only=True)
    means["miss_over_se"] **= 0.5
    print(f"\n{len(table) // len(MODELS)} books; miss_over_se is a root mean square")
    print(means.round(2).to_string())
    for figure in ("error", "held", "bias"):
        by_kind = [table.pivot_table(figure, kind, "model", sort=False) for kind in kinds]
        print(f"\n{figure}\n{pd.concat(by_kind).round(1).to_string()}")


def simulated() -> None:
    report(scores(books.with_trends(10_000)), "size", "tail", "trend")


def splice() -> None:
    report(scores(books.splice(SPLICE_YEARS)), "scenario")


def claims() -> None:
    """The table `claim_reserves` of real closes of the SPLICE books, against what was then paid."""
    with TemporaryDirectory() as folder:
        settings = f'{books.SPLICE_SETTINGS}\nreserving.models = ["neuhaus"]'
        shutil.copy(books.SPLICE, Project.create(Path(folder), settings).inbox / "claims.parquet")
        for year in SPLICE_YEARS:
            runoff.close(folder, date(year, 12, 31))
        rows = runoff.sql("from claim_reserves where claim_id is not null", folder)
    costs = books.splice_outcomes().astype({"claim_id": str}).rename(columns={"paid": "cost"})
    rows = rows.merge(costs[["line", "claim_id", "cost"]])
    misses = rows[["reserve", "case_estimate"]].sub(rows["cost"] - rows["paid"], axis=0)
    squares = (misses**2).groupby([rows["line"], rows["as_of"]]).sum()
    ratios = np.sqrt(squares["reserve"] / squares["case_estimate"])
    pooled = np.sqrt(squares["reserve"].sum() / squares["case_estimate"].sum())
    print(f"\n{len(rows):,} open claims in {len(ratios)} results")
    print(
        f"Root mean squared error, over the case estimates': {pooled:.3f} for all claims; "
        f"by result, {ratios.mean():.3f} on average, from {ratios.min():.3f} to {ratios.max():.3f}"
    )


def loss_runs() -> None:
    """Each year end's reserve against the incurred of 2019, and where the difference lies."""
    days = [date(year, 12, 31) for year in (2014, 2015, 2016, 2017, 2019)]
    closes = books.closed(books.LOSS_RUNS, books.LOSS_RUN_SETTINGS, days)
    cubes = {(line, day): cube for line, day, cube in closes}
    extracts = pd.read_csv(books.LOSS_RUNS)
    rows = []
    for (line, day), cube in sorted(cubes.items()):
        if day == days[-1]:
            continue
        last, fitted = cubes[line, days[-1]], forecast("neuhaus", cube)
        cost, paid = last.latest(last.incurred), fitted.paid.sum()
        outcome = cost[last.accident < cube.periods].sum() - paid
        unreported = outcome + paid - cost[last.accident + last.delay < cube.periods].sum()
        of_line = extracts[extracts["coverage"] == line]
        incurred = of_line.pivot_table("total_incurred", "occurrence_number", "eval_date")
        rises = (incurred[str(days[-1])] - incurred[str(day)]).nlargest(LARGEST)
        rows.append(
            {"line": line, "year": day.year, "outcome": outcome, "unreported": unreported}
            | {"case_estimates": fitted.latest.sum() - paid, "reserve": fitted.reserve.sum()}
            | {"se": fitted.total_se, f"{LARGEST} largest rises": rises.sum()}
            | {"percentile": 100 * np.mean(fitted.draws.sum(axis=1) - paid < outcome)}
            | {
                f"{label} %": 100 * (forecast(label, cube).reserve.sum() / outcome - 1)
                for label in MODELS
            }
        )
    print(f"\n{pd.DataFrame(rows).round().to_string(index=False)}")
    print(
        "\nEach year's rise in the incurred of the claims known at its start, over their estimates"
    )
    for line in sorted({line for line, _ in cubes}):
        cube = cubes[line, days[-1]]
        incurred, paid = (
            cube.by_period(amounts)[:, 2::3] for amounts in (cube.incurred, cube.paid)
        )
        is_known = (cube.accident + cube.delay)[:, None] < 3 * np.arange(1, incurred.shape[1])
        rises = (np.diff(incurred) * is_known).sum(axis=0) / (incurred - paid).sum(axis=0)[:-1]
        print(line, *(f"{year}: {rise:.0%}" for year, rise in enumerate(rises, 2012)))


if __name__ == "__main__":
    studies = {"simulated": simulated, "splice": splice, "claims": claims, "loss-runs": loss_runs}
    for study in sys.argv[1:] or studies:
        studies[study]()
