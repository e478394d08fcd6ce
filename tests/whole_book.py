"""A simulated export with regions, underwriting years and three amounts, and its settings."""

import numpy as np
import pandas as pd

from runoff.simulation.claims import Line

from support import simulated

MAPPING = """
[claims.dimensions]
region = "State"
underwriting_year = "UWY"

[claims.amounts]
indemnity = { paid = "ind_paid", case_estimate = "ind_os" }
expense = { paid = "alae_paid", case_estimate = "alae_os" }
recoveries = { paid = "recovered", subtract = true }
"""


def export(
    seed=1, claims_a_year=300, regions=("north", "south"), years=range(2019, 2024), months=12
):
    """Snapshots of the line motor. Expenses follow indemnity, and closed claims recover some."""
    line = Line(name="motor", claims_a_year=claims_a_year, settlement=1.2, median_size=5_000)
    rows, _ = simulated(line, years=years, seed=seed, months=months)
    codes, claims = pd.factorize(rows["claim_id"], sort=True)
    random = np.random.default_rng(seed)

    def of_claim(values):
        return values[codes]

    fees = of_claim(random.uniform(0.05, 0.25, len(claims)))
    salvage = of_claim(random.uniform(0, 0.3, len(claims)) * (random.random(len(claims)) < 0.5))
    written = pd.to_datetime(rows["accident_date"]) - pd.to_timedelta(
        of_claim(random.integers(0, 365, len(claims))), "D"
    )
    paid, case = rows.pop("paid").astype(float), rows.pop("case_estimate").astype(float)
    return rows.assign(
        State=of_claim(random.choice(regions, len(claims))),
        UWY=written.dt.year,
        ind_paid=paid.round(2),
        ind_os=case.round(2),
        alae_paid=(fees * paid).round(2),
        alae_os=(fees * case).round(2),
        recovered=(salvage * paid * (rows["status"] == "closed")).round(2),
    )


def net(rows):
    """The rows with the whole claim's paid and case estimate."""
    return rows.assign(
        paid=(rows["ind_paid"] + rows["alae_paid"] - rows["recovered"]).round(2),
        case_estimate=(rows["ind_os"] + rows["alae_os"]).round(2),
    )
