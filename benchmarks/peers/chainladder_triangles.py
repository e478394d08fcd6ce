"""Paid and incurred triangles from CSV snapshots. Prints its seconds and the latest paid."""

import json
import sys
import time

import chainladder as cl
import pandas as pd

case = sys.argv[1]
dates = ["valuation_date", "accident_date"]
wall, cpu = time.perf_counter(), time.process_time()
frame = pd.concat(
    pd.read_csv(file, usecols=[*dates, "line", "paid", case], parse_dates=dates)
    for file in sys.argv[2:]
)
if case != "incurred":
    frame["incurred"] = frame["paid"] + frame[case]
# chainladder adds up the claims of a cell, but takes the grain from the dates that it is given.
frame["origin"] = frame["accident_date"].dt.to_period("Q").dt.start_time
triangle = cl.Triangle(
    frame,
    origin="origin",
    development="valuation_date",
    columns=["paid", "incurred"],
    index="line",
    cumulative=True,
)
seconds = {"all": [time.perf_counter() - wall, time.process_time() - cpu]}
paid = triangle["paid"].latest_diagonal.sum().sum()
print(json.dumps({"seconds": seconds, "paid": float(paid)}))
