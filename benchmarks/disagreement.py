"""How often the report says "The models disagree", with the models that `runoff init` advises.

    uv run python benchmarks/disagreement.py [STUDY]...

The studies are demo, simulated and splice; by default all. The last needs RUNOFF_REFERENCE_DATA.
Each book gets the advised models; those and an annual `mack:paid`; and the two quarterly fits of
Mack that are among the models if runoff.toml lists none. The advised models were chosen on the
simulated books of the seeds from 0 to 167.
"""

import sys
import tomllib
from collections.abc import Iterator
from datetime import date

import books
import pandas as pd

from runoff.models import Refusal, get_model
from runoff.models.base.model import derive_seed
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.history.plausibility import with_plausibility
from runoff.models.history.yardsticks import Yardsticks
from runoff.models.valuation.recipe import forecast_for_close
from runoff.reports.attention.result_rules import disagrees
from runoff.simulation import demo as example
from runoff.warehouse.config.basis import Basis, Key, choose_models
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.results.forecast_tables import total
from runoff.warehouse.store.project import commented_settings

type Book = tuple[str, str, Cube | Triangle, float]
"""The group, the line, its data and its true reserve."""

ADVISED = commented_settings()
CHOICES = {
    "advised": ADVISED,
    "and mack:paid": ADVISED.replace('"mack:incurred"]', '"mack:incurred", "mack:paid"]'),
    "quarterly mack": 'reserving.models = ["neuhaus", "mack:paid", "mack:incurred"]',
}
FAR_OFF = 0.1
"""A booked reserve is far off if it misses the true one by more than this share."""


def demo() -> Iterator[Book]:
    for claims in example.book():
        for day in example.QUARTER_ENDS[-8:]:
            truth = claims.true_rbns(day) + claims.true_ibnr(day)
            yield claims.line.name, claims.line.name, claims.cube(Settings().periods, day), truth


def simulated() -> Iterator[Book]:
    for book in books.with_trends(10_000, each=5):
        yield f"trend: {book.kind['trend']}", "book", book.data, book.truth


def splice() -> Iterator[Book]:
    for book in books.splice((2003, 2005)):
        line = book.name.split()[0]
        yield f"scenario {line[1]}", line, book.data, book.truth


def closed(line: str, data: Cube | Triangle, basis: Basis, key: Key) -> Forecast:
    """One model's forecast as a close publishes it, with the doubts of the plausibility tests."""
    name, measure = key
    model = get_model(name, **basis.options(key))
    seed = derive_seed(basis.settings.seed, line, f"{name}:{measure}")
    forecast = forecast_for_close(
        model,
        lambda prepared, changes: model.model_copy(update=changes).fit(prepared, measure, seed),
        data,
        without_excluded_claims=None,
        history_from=basis.settings.history_from,
        inflation=None,
        seed=seed,
    )
    return with_plausibility(forecast, Yardsticks.of(data), model)


def verdicts(studied: Iterator[Book]) -> Iterator[dict[str, object]]:
    """For each book, whether the point is raised under each choice of models."""
    for group, line, data, truth in studied:
        row: dict[str, object] = {"group": group, "books": 1}
        selected = None
        for choice, text in CHOICES.items():
            settings, names = choose_models(Settings(**tomllib.loads(text)), line, data)
            basis = Basis.at(settings, data.measures, date.max)
            booked, *others = basis.published(names)
            # Every choice books neuhaus.
            selected = selected or total(closed(line, data, basis, booked), data.triangle())
            row[choice] = False
            for key in others:
                try:
                    forecast = closed(line, data, basis, key)
                except Refusal:
                    continue
                row[choice] |= not forecast.doubts and disagrees(forecast.reserve.sum(), selected)
        row["far off"] = abs(selected["reserve"] / truth - 1) > FAR_OFF
        yield row | {"far off, and advised": row["far off"] and row["advised"]}


if __name__ == "__main__":
    studies = {"demo": demo, "simulated": simulated, "splice": splice}
    for study in sys.argv[1:] or studies:
        counts = pd.DataFrame(verdicts(studies[study]())).groupby("group", sort=False).sum()
        counts.loc["all"] = counts.sum()
        print(f"\n{study}: the books on which the models disagree\n{counts.to_string()}")
