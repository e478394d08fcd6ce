"""One close with the default models, by whichever runoff this Python has: FOLDER AS_OF."""

import json
import os
import sys
import time
from pathlib import Path


def main(folder: str, as_of: str) -> None:
    start = time.perf_counter()
    import pyarrow.parquet as pq

    import runoff

    result = runoff.close(folder, as_of)
    # Children count once they have ended: Prefect's server has, idle workers may not have.
    seconds = {"close": [time.perf_counter() - start, sum(os.times()[:4])]}
    if result.failed_lines:
        sys.exit("\n".join(result.errors))
    run = Path(folder, "results", result.run_id)
    manifest = json.loads((run / "manifest.json").read_bytes())
    claims = 0
    if "claim_reserves.parquet" in manifest["outputs"]:
        ids = pq.ParquetFile(run / "claim_reserves.parquet").read(["claim_id"])[0]
        claims = len(ids) - ids.null_count
    paid = float(result.totals.query("selected")["paid"].sum())
    rows = sum(load["rows"] for load in manifest["loads"])
    print(json.dumps({"seconds": seconds, "paid": paid, "rows": rows, "claims": claims}))


if __name__ == "__main__":
    main(*sys.argv[1:])
