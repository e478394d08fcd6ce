"""The tables with a row for each open claim. They are made in the database that has the claims."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from runoff.warehouse.db import Connection, insert, parquet, script
from runoff.warehouse.results.comparison import exchange_views
from runoff.warehouse.results.comparison.priors import PriorClose


class ClaimFit(NamedTuple):
    """The fit whose RBNS is shared out to a line's claims."""

    line: str
    model: str
    measure: str
    by_actuarial: bool
    """Whether the claims stand at their actuarial estimates."""


def reserve_claims(db: Connection, fits: Sequence[ClaimFit]) -> str:
    """Make `claim_reserves` from the views `reserves` and `diagnostics`. Returns its query."""
    db.execute(
        "create temp table claim_fits (line text, model text, measure text, by_actuarial bool)"
    )
    insert(db, "claim_fits", fits)
    db.execute(script(__package__, "claim_reserves"))
    return "from claim_reserves order by line, origin, claim_id"


def allocate(db: Connection, amounts: Sequence[str]) -> str:
    """Make `claim_shares`, after `reserve_claims`. Returns the query of `allocations`."""
    db.execute(script(__package__, "claim_shares"))
    db.execute("create temp table amount_names (amount int, amount_name text)")
    insert(db, "amount_names", [*enumerate(amounts, 1)] or [(None, None)])
    return script(__package__, "allocations")


def run_off_claims(db: Connection, priors: Mapping[str, PriorClose], folder: Path) -> str | None:
    """The query of `claim_run_off`, from the view `claim_reserves`. None if no prior has one."""
    runs = {
        line: prior.run
        for line, prior in priors.items()
        if prior.kind == "continued"
        and not prior.pool
        and prior.run
        and prior.run.has("claim_reserves")
    }
    if not runs:
        return None
    db.execute("create temp table claim_priors (line text, prior_run_id text, prior_as_of date)")
    insert(db, "claim_priors", [(line, run.id, run.as_of) for line, run in runs.items()])
    paths = [
        run.checked_table("claim_reserves") for run in {r.id: r for r in runs.values()}.values()
    ]
    db.execute(f"""
        create temp view prior_claim_reserves as
        from {parquet(paths)} as stored
        semi join claim_priors on claim_priors.line = stored.line and prior_run_id = run_id""")
    return exchange_views.of_claims(db, folder, runs, script(__package__, "claim_run_off"))
