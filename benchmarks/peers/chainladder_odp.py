"""chainladder's bootstrap of a triangle file, with 10,000 draws. Prints each fit's seconds."""

import json
import sys
import time

import chainladder as cl
import pandas as pd

frame = pd.read_csv(sys.argv[1])
frame["valuation"] = frame["origin"] + frame["age"] // 12 - 1
triangle = cl.Triangle(
    frame, origin="origin", development="valuation", columns="paid", cumulative=True
)
fits = []
for seed in range(int(sys.argv[2])):
    start = time.perf_counter()
    samples = cl.BootstrapODPSample(n_sims=10_000, random_state=seed).fit_transform(triangle)
    reserves = cl.Chainladder().fit(samples).ibnr_.sum("origin").values
    fits.append({"seconds": time.perf_counter() - start, "reserve": float(reserves.mean())})
print(json.dumps(fits))
