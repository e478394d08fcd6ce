"""The record of `blend` on the outcomes of Meyers' panel, and on all the CAS triangles of 1988-97.

    uv run python benchmarks/blend_panel.py

It needs RUNOFF_REFERENCE_DATA. No constant may be chosen by it: benchmarks/blend.py derives those.
"""

import os
from pathlib import Path

import pandas as pd

import runoff

CAS = Path(os.environ["RUNOFF_REFERENCE_DATA"], "cas")
HIDDEN = {"all three": [], "paid and premium": ["incurred"], "paid": ["incurred", "premium"]}


def backtest(cells: pd.DataFrame, method: str) -> runoff.Backtest:
    return runoff.backtest(
        cells, "1997-12-31", "blend", workers=1, options={"blend": {"method": method}}
    )


def largest_quarter(cells: pd.DataFrame) -> pd.Index:
    """The books that had paid most by the end of 1997."""
    known = cells[cells["origin"] + cells["age"] // 12 == 1998]
    paid = known.groupby("line")["paid"].sum()
    return paid.nlargest(len(paid) // 4).index


def main() -> None:
    panel, rows, by_line = pd.read_csv(CAS / "panel-200.csv"), [], []
    largest = largest_quarter(panel)
    for method in ("adaptive", "fixed"):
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

    result = backtest(pd.read_csv(CAS / "all-779.csv.gz"), "adaptive")
    columns = ["scored", "doubtful", "refused", "ks", "cover_90"]
    print(result.summary.query("group == 'all'")[columns].to_markdown(index=False, floatfmt=".1f"))


if __name__ == "__main__":
    main()
