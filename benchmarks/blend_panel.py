"""The record of `blend` on the outcomes of Meyers' panel, and on all the CAS triangles of 1988-97.

    uv run python benchmarks/blend_panel.py

It needs RUNOFF_REFERENCE_DATA. No constant may be chosen by it: benchmarks/blend.py derives those.
"""

import os
from pathlib import Path

import pandas as pd

import runoff

CAS = Path(os.environ["RUNOFF_REFERENCE_DATA"], "cas")
METHODS = ("adaptive", "fixed")
HIDDEN = {"all three": [], "paid and premium": ["incurred"], "paid": ["incurred", "premium"]}


def backtest(cells: pd.DataFrame, method: str) -> runoff.Backtest:
    return runoff.backtest(
        cells, "1997-12-31", "blend", workers=1, options={"blend": {"method": method}}
    )


def known(cells: pd.DataFrame) -> pd.DataFrame:
    return cells[cells["origin"] + cells["age"] // 12 <= 1998].sort_values("age")


def largest_quarter(cells: pd.DataFrame) -> pd.Index:
    """The books that had paid most by the end of 1997."""
    paid = known(cells).groupby(["line", "origin"])["paid"].last().groupby("line").sum()
    return paid.nlargest(len(paid) // 4).index


def main() -> None:
    panel, rows, by_line = pd.read_csv(CAS / "panel-200.csv"), [], []
    largest = largest_quarter(panel)
    for method in METHODS:
        for reads, hidden in HIDDEN.items():
            result = backtest(panel.drop(columns=hidden), method)
            summary = result.summary.set_index("group")
            percentiles = result.scores.set_index("line")["percentile"]
            figures = summary[["ks", "cover_50", "cover_90", "error_of_outcome", "crps"]]
            label = {"method": method, "reads": reads}
            rows.append(
                label
                | figures.loc["all"].to_dict()
                | {
                    "largest_cover_50": 100 * percentiles[largest].between(25, 75).mean(),
                    "below_0.5": (percentiles < 0.5).sum(),
                    "above_99.5": (percentiles > 99.5).sum(),
                }
            )
            by_line += [label | row for row in figures.drop("all").reset_index().to_dict("records")]
    for table in (rows, by_line):
        print(pd.DataFrame(table).to_markdown(index=False, floatfmt=".2f"), end="\n\n")

    cells, rows = pd.read_csv(CAS / "all-779.csv.gz"), []
    least = known(cells).groupby("line")[["paid", "incurred", "premium"]].min().min(axis=1)
    for method in METHODS:
        result = backtest(cells, method)
        summary = result.summary.set_index("group").loc["all"]
        sparse = result.scores.set_index("line")["percentile"][least <= 0].dropna()
        rows.append(
            {"method": method, **summary[["scored", "doubtful", "refused", "ks", "cover_90"]]}
            | {"sparse_cover_90": 100 * sparse.between(5, 95).mean()}
        )
    print(pd.DataFrame(rows).to_markdown(index=False, floatfmt=".1f"))


if __name__ == "__main__":
    main()
