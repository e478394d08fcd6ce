"""prospicio's csr on a triangle file. Prints each fit's seconds and worst effective size."""

import csv
import json
import sys
import time
from pathlib import Path

from prospicio.reserving import Meyers, Triangle

rows = list(csv.DictReader(Path(sys.argv[1]).read_text().splitlines()))
triangle = Triangle.from_long(
    [int(row["origin"]) for row in rows],
    [int(row["age"]) for row in rows],
    {name: [float(row[name]) for row in rows] for name in ("paid", "premium")},
)
fits = []
for seed in range(int(sys.argv[2])):
    start = time.perf_counter()
    fit = Meyers("csr", seed=seed).fit(triangle, "paid", "premium")
    fits.append({"seconds": time.perf_counter() - start, "ess": fit.diagnostics["min_ess_bulk"]})
print(json.dumps(fits))
