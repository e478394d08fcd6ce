"""Layers at ultimate against the truth: the ceded reserve, and how well the net range covers.

    python benchmarks/ceded.py simulated|splice [CACHE_FOLDER]

The claims and the gross fits are prepared once, and kept in the cache folder.
"""

import pickle
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from books import SPLICE, SPLICE_SETTINGS, splice_outcomes

from runoff.models import get_model
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Line, as_dates, simulate
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect
from runoff.warehouse.results.ceded import claims
from runoff.warehouse.results.ceded.programme import Programme, read_programmes
from runoff.warehouse.results.ceded.results import Result, cede, cede_at_case
from runoff.warehouse.results.forecast_tables import by_origin, total
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.read_cube import read_line, with_histories
from runoff.warehouse.store.project import Project

MODELS = {"neuhaus": {}, "mack": {"annual": True}}


@dataclass(frozen=True)
class Book:
    kind: str
    programme: Programme
    in_layers: claims.InLayers
    experience: claims.Experience
    results: dict[str, Result]
    true_ultimate: float
    true_ceded_ultimate: float


def splice() -> Iterator[Book]:
    final = splice_outcomes()
    final = final.assign(kind=final["line"].str[:2], cost=final["paid"].astype(float))
    layers = dict.fromkeys(final["line"], (500_000, 1_000_000))
    yield from prepared(SPLICE, final, layers, [date(2003, 12, 31), date(2005, 12, 31)])


def simulated(books: int = 40) -> Iterator[Book]:
    """Long-tailed books, with a layer that one claim in 12, or one in 50, reaches."""
    extracts, final, layers = [], [], {}
    for seed in range(books):
        rng = np.random.default_rng(seed)
        line = Line(
            name=f"book-{seed}",
            claims_a_year=rng.uniform(150, 500),
            reporting_delay=rng.uniform(0.2, 0.9),
            settlement=rng.uniform(1.0, 2.5),
            size_spread=rng.uniform(0.8, 1.5),
            late_claims_cost=rng.uniform(0, 0.3),
            large_share=rng.uniform(0, 0.01),
            nil_share=rng.uniform(0, 0.25),
            adequacy=rng.uniform(0.6, 1.2),
            inflation=rng.uniform(0, 0.06),
            estimate_spread=rng.uniform(0.4, 1.0),
            foresight=rng.uniform(0.4, 1.0),
        )
        book = simulate(line, range(2014, 2024), seed)
        extracts += [book.snapshot(Calendar().end(period)) for period in range(4 * 2014, 4 * 2024)]
        cost, one_in = book.payments.sum(axis=1), (12, 50)[seed % 2]
        retention = round(float(np.quantile(cost, 1 - 1 / one_in)))
        layers[line.name] = retention, 2 * retention
        columns = {"accident_date": as_dates(book.accident), "cost": cost}
        final.append(pd.DataFrame(columns).assign(line=line.name, kind=f"1 in {one_in}"))
    with TemporaryDirectory() as folder:
        pq.write_table(pa.concat_tables(extracts), file := Path(folder) / "claims.parquet")
        yield from prepared(file, pd.concat(final), layers, [date(2023, 12, 31)])


def prepared(
    file: Path, final: pd.DataFrame, layers: dict[str, tuple[int, int]], days: list[date]
) -> Iterator[Book]:
    text = SPLICE_SETTINGS + "".join(
        f'\n[[lines.{line}.reinsurance]]\nretention = {low}\nlimit = {width}\nbasis = "ultimate"'
        for line, (low, width) in layers.items()
    )
    with TemporaryDirectory() as name:
        project = Project.create(folder := Path(name), text)
        shutil.copy(file, project.inbox / "claims.parquet")
        settings = read_settings(project.settings_file)
        with project.writing() as scratch:
            loads = ingest.store(project, ingest.stage(project, settings, scratch))
            for day in days:
                occurred = final[pd.to_datetime(final["accident_date"]).dt.year <= day.year]
                with connect(scratch) as db:
                    build_cube.build(db, loads, settings, day)
                    build_cube.write_tables(db, folder)
                    for programme in read_programmes(db):
                        rows = occurred[occurred["line"] == programme.line]
                        yield Book(
                            rows["kind"].iloc[0],
                            programme,
                            claims.read_in_layers(db, programme),
                            claims.read_experience(db, programme),
                            fitted(folder, programme.line),
                            rows["cost"].sum(),
                            programme.layers[0].of_claims(rows["cost"].to_numpy()).sum(),
                        )


def fitted(folder: Path, line: str) -> dict[str, Result]:
    cube = with_histories(read_line(folder, line, Calendar()), folder, line)
    results = {}
    for name, options in MODELS.items():
        forecast = get_model(name, **options).fit(cube, "incurred")
        origins = pd.DataFrame({"ibnr": np.nan} | by_origin(forecast, cube.triangle()))
        origins = origins.assign(quota_share=0.0, ibnr_on_top=0.0).set_index("origin")
        results[name] = Result(origins, total(forecast, cube.triangle()))
    return results


def scored(book: Book) -> Iterator[dict[str, object]]:
    programme, line = book.programme, book.programme.line
    outlooks = claims.draw_outlooks(book.experience, programme, seed=1)
    at_case = cede_at_case(programme, book.in_layers)[1][..., -1].sum()
    for model, result in book.results.items():
        one = [np.ones((1, 1))]
        cession = cede(programme, book.in_layers, outlooks, {line: result}, one, seed=1)[line]
        gross, ceded = result.total, cession.reserve.sum()
        true_gross = book.true_ultimate - gross["paid"]
        true_ceded = book.true_ceded_ultimate - cession.paid.sum()
        net = cession.net_range.quantiles(gross["reserve"] - ceded)
        yield {
            "model": model,
            "kind": book.kind,
            "gross": gross["reserve"],
            "true_gross": true_gross,
            "ceded": ceded,
            "at_case": at_case,
            "true_ceded": true_ceded,
            "gross_in_90": gross["q05"] <= true_gross <= gross["q95"],
            "net_in_90": net[0] <= true_gross - true_ceded <= net[5],
            "gross_in_50": gross["q25"] <= true_gross <= gross["q75"],
            "net_in_50": net[1] <= true_gross - true_ceded <= net[3],
            "net_se_over_gross": cession.net_range.se / gross["se"],
        }


def summary(rows: pd.DataFrame) -> pd.Series:
    """In percent: the sums over the true ones, the mean error, and the outcomes in each range."""
    sums = rows.sum(numeric_only=True)
    figures = {
        "gross": sums["gross"] / sums["true_gross"],
        "at_case": sums["at_case"] / sums["true_ceded"],
        "at_ultimate": sums["ceded"] / sums["true_ceded"],
        "mean_error": (rows["ceded"] / rows["true_ceded"] - 1).abs().mean(),
    }
    return 100 * pd.concat([pd.Series(figures), rows.filter(regex="_in_|_se_").mean()])


if __name__ == "__main__":
    study = sys.argv[1]
    cache = Path(sys.argv[2] if sys.argv[2:] else gettempdir()) / f"runoff-ceded-{study}.pickle"
    if not cache.exists():
        cache.write_bytes(pickle.dumps(list({"simulated": simulated, "splice": splice}[study]())))
    scores = pd.DataFrame(row for book in pickle.loads(cache.read_bytes()) for row in scored(book))
    scores = pd.concat([scores, scores.assign(kind="all")])
    print(scores.groupby(["model", "kind"]).apply(summary).round().astype(int).to_string())
