"""Backtests on the CAS Loss Reserve Database at 1997-12-31, beside Meyers' (2019) own results.

    uv run python benchmarks/cas.py panel-200.csv csr mack odp-bootstrap
    uv run python benchmarks/cas.py all-779.csv.gz csr ccl

It needs RUNOFF_REFERENCE_DATA. The scores and plots go to build/benchmarks.
"""

import logging
import os
import sys
from pathlib import Path

import pandas as pd

import runoff

CAS = Path(os.environ["RUNOFF_REFERENCE_DATA"], "cas")
OUT = Path("build", "benchmarks")


def main(file: str, *models: str) -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    out = OUT / f"{file.partition('.')[0]}-{'-'.join(models).replace(':', '-')}.parquet"
    result = runoff.backtest(CAS / file, "1997-12-31", models, out=out)
    his = pd.read_csv(CAS / "meyers-2019-results.csv").replace({"model": {"cay": "ccl"}})
    both = result.scores.merge(his, on=["line", "model", "measure"], suffixes=("", "_his"))
    both["gap_to_meyers"] = (both["percentile"] - both["percentile_his"]).abs()
    gaps = both.groupby(["model", "measure"], as_index=False)["gap_to_meyers"].median()
    summary = result.summary.query("group == 'all'").drop(columns=["group", "ks_limit", "ad_limit"])
    print(summary.merge(gaps, how="left").to_markdown(index=False, floatfmt=".1f"))
    print(f"\n{result.crashes} fits crashed.")


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("runoff").setLevel(logging.INFO)
    main(*sys.argv[1:])
