"""This close against each line's prior one."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

from runoff.warehouse.engine import Connection, constant, literal, parquet, script
from runoff.warehouse.runs import Run
from runoff.warehouse.tables import SCHEMAS


def prepare(db: Connection, reserves: Path, priors: Mapping[str, Run], as_of: date) -> str:
    """Set up the run-off of the selected `reserves`, and return its query."""
    constant(db, "closing_date", as_of)
    db.execute(f"create view closing as from {parquet(reserves)} where selected")
    for view, table in (("opening", "reserves"), ("predicted", "expected")):
        db.register(f"no_{view}", SCHEMAS[table].empty_table())
        parts = [f"from no_{view}"] + [
            f"from {parquet(run.table(table))} where selected and line = {literal(line)}"
            for line, run in priors.items()
        ]
        db.execute(f"create view {view} as {' union all by name '.join(parts)}")
    return script(__package__, "run_off")
