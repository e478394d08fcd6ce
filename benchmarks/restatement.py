"""`berquist-sherman` and `munich` against the chain ladder, on simulated books with a known truth.

    uv run python benchmarks/restatement.py

Each book is ten years long. In the last two, case estimates are raised or claims close sooner.
"""

from datetime import date

import pandas as pd

from runoff.models import Refusal, get_model
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Line, simulate
from runoff.simulation.handling import with_pace, with_strength

YEARS, CHANGE, DAY = range(2014, 2024), date(2022, 1, 1), date(2023, 12, 31)
BOOKS = 30
LINE = Line(name="m", claims_a_year=1000, settlement=1.5, inflation=0.05)
MODELS = {
    "chain-ladder:paid": {},
    "berquist-sherman:paid": {},
    "munich:paid": {},
    "chain-ladder:incurred": {},
    "berquist-sherman:incurred": {},
    "berquist-sherman:incurred, trend = 0.05": {"trend": 0.05},
    "berquist-sherman:incurred, both": {"both": True},
    "munich:incurred": {},
}


def main() -> None:
    rows = []
    for seed in range(BOOKS):
        steady = simulate(LINE, YEARS, seed)
        books = {"steady": steady, "faster": with_pace(steady, CHANGE, 1.4)}
        for name, claims in books.items():
            truth = claims.true_rbns(DAY) + claims.true_ibnr(DAY)
            for months in (12, 3):
                triangle = claims.cube(Calendar(months), DAY).triangle()
                stronger = "stronger" if name == "steady" else "both"
                for book, data in {
                    name: triangle,
                    stronger: with_strength(triangle, CHANGE, 1.3),
                }.items():
                    for label, options in MODELS.items():
                        model, measure = label.partition(",")[0].split(":")
                        try:
                            forecast = get_model(model, **options).fit(data, measure)
                        except Refusal:
                            continue
                        rows.append(
                            {
                                "months": months,
                                "book": book,
                                "model": label,
                                "error": 100 * (forecast.reserve.sum() / truth - 1),
                                "trend": forecast.diagnostics.get("trend"),
                            }
                        )
    table = pd.DataFrame(rows)
    errors = table.groupby(["months", "model", "book"], sort=False)["error"]
    summary = errors.agg(lambda error: f"{error.mean():+.0f} ({error.std():.0f})").unstack()
    print("The reserve's mean error in percent, and its standard deviation")
    print(summary.to_markdown(), f"\nRefused: {BOOKS * 8 * len(MODELS) - len(table)}\n")
    estimated = table[table["model"] == "berquist-sherman:incurred"]
    print(estimated.groupby(["months", "book"])["trend"].agg(["mean", "std"]).round(3))


if __name__ == "__main__":
    main()
