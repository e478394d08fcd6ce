"""A bare DuckDB scan and group-by of CSV snapshots. Prints its seconds and the latest paid."""

import json
import sys
import time

import duckdb

db = duckdb.connect()
db.execute("set enable_progress_bar = false")
case = sys.argv[1]
wall, cpu = time.perf_counter(), time.process_time()
cells = db.execute(
    f"""select valuation_date, line, date_trunc('quarter', accident_date), sum(paid), sum({case})
    from read_csv(?) group by all""",
    [sys.argv[2:]],
).fetchall()
seconds = {"all": [time.perf_counter() - wall, time.process_time() - cpu]}
latest = max(cell[0] for cell in cells)
print(json.dumps({"seconds": seconds, "paid": sum(c[3] for c in cells if c[0] == latest)}))
