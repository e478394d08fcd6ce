"""Where the figures booked before runoff do not fit the close that is compared with them."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pyarrow as pa

from runoff.models.core.text import listing
from runoff.warehouse.results.comparison import closing_tables
from runoff.warehouse.results.comparison.pools import Pool, Rows
from runoff.warehouse.rows import grouped

RESTATED = 0.05
"""The share by which the booked payments may differ from today's data without a warning."""


def booked_warnings(folder: Path, pools: Mapping[str, Pool], run_off: pa.Table) -> dict[str, str]:
    """A warning for each pool of booked figures that needs one."""
    of_booked = {name: pool for name, pool in pools.items() if pool.run is None}
    if not of_booked:
        return {}
    figures = closing_tables.booked_figures(folder)
    origins = closing_tables.origins_by_line(folder)
    results = grouped(run_off.to_pylist(), lambda row: row["line"])
    warnings = {}
    for name, pool in of_booked.items():
        closing = [row for line in pool.closing for row in origins[line]]
        findings = _findings(name, pool, pool.booked_rows(figures), closing, results.get(name, []))
        if text := " ".join(findings):
            warnings[name] = text
    return warnings


def _findings(name: str, pool: Pool, booked: Rows, closing: Rows, results: Rows) -> Iterator[str]:
    common = pool.origins(booked, closing)
    then, now = ({common[row["origin"]].label for row in rows} for rows in (booked, closing))
    subject = f"The figures booked at {pool.since}"
    if list(pool.opening) != [name]:
        yield f"{subject} for {listing(list(pool.opening))} are taken to be all of {name}."
    unbooked = [
        row["origin"] for row in results if row["origin"] not in then and round(row["result"], 2)
    ]
    if unbooked:
        yield f"{subject} lack {listing(unbooked)}, whose opening reserve is taken as nil."
    if dropped := sorted(then - now):
        yield (
            f"{subject} have {listing(dropped)}, which the data lack. That reserve is released as "
            "a restatement."
        )
    compared = {row["origin"]: row for row in results if row["origin"] in now}
    paid = sum(row["paid"] for row in booked if common[row["origin"]].label in compared)
    restated = -sum(row["restatement"] for row in compared.values())
    if abs(restated) > RESTATED * abs(paid) + 1e-9:
        yield (
            f"{subject} have {paid:,.2f} paid, where today's data have {paid + restated:,.2f}. The "
            "difference is a restatement. Check that paid is cumulative, gross and in the claims' "
            "unit."
        )
