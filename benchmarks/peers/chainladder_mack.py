"""chainladder's Mack on every line of a file at 1997, twice. Prints the clock after each part."""

import json
import sys
import time

marks = [time.perf_counter()]

import chainladder as cl  # noqa: E402
import pandas as pd  # noqa: E402

marks.append(time.perf_counter())
for _ in range(2):
    frame = pd.read_csv(sys.argv[1])
    frame["valuation"] = frame["origin"] + frame["age"] // 12 - 1
    triangle = cl.Triangle(
        frame[frame["valuation"] <= 1997],
        origin="origin",
        development="valuation",
        columns="paid",
        index="line",
        cumulative=True,
    )
    marks.append(time.perf_counter())
    factors = cl.Development(sigma_interpolation="mack").fit_transform(triangle)
    model = cl.MackChainladder().fit(factors)
    results = model.ibnr_.values, model.mack_std_err_.values, model.total_mack_std_err_.values
    marks.append(time.perf_counter())
print(json.dumps(marks))
