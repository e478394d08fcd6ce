"""Simulated claims as a claims system exports them: by amount, region and currency."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.simulation.claims import Claims, as_dates

REGIONS = {"north": 0.45, "south": 0.35, "norway": 0.2}
"""Each region's share of the claims. The last has its amounts in kroner."""
EUROS_FOR_A_KRONE = 0.088
"""The rate at which the export adds up to the simulated amounts."""


def export(claims: Claims, days: Sequence[date]) -> pa.Table:
    """The extracts of `days`. Indemnity plus expenses less recoveries is a claim's cost.

    A claim's recoveries come in with its last payment, and have no case estimate.
    """
    rows = pa.concat_tables(claims.snapshot(day) for day in days)
    serial = pc.utf8_slice_codeunits(rows["claim_id"], len(claims.line.name) + 1)
    number = serial.cast(pa.int64()).to_numpy() - 1
    random, count = np.random.default_rng(list(claims.line.name.encode())), len(claims.accident)
    region = random.choice(list(REGIONS), count, p=list(REGIONS.values()))[number]
    fees = random.uniform(0.03, 0.2, count)[number]
    salvage = (random.uniform(0, 0.3, count) * (random.random(count) < 0.4))[number]
    written = as_dates(claims.accident - random.integers(0, 365, count))
    is_foreign = region == "norway"
    paid, case = (
        rows[name].to_numpy() / np.where(is_foreign, EUROS_FOR_A_KRONE, 1)
        for name in ("paid", "case_estimate")
    )
    recovered = salvage * paid * pc.not_equal(rows["status"], "open").to_numpy()
    columns = {
        "region": region,
        "policy_year": written.astype("datetime64[Y]").astype(str)[number],
        "currency": np.where(is_foreign, "NOK", "EUR"),
        "indemnity_paid": ((1 - fees) * paid + recovered).round(2),
        "indemnity_outstanding": ((1 - fees) * case).round(2),
        "expense_paid": (fees * paid).round(2),
        "expense_outstanding": (fees * case).round(2),
        "recovered": recovered.round(2),
    }
    kept = rows.drop_columns(["paid", "case_estimate"])
    return pa.table({name: kept[name] for name in kept.column_names} | columns)
