"""Which lines the inbox has at which dates. It takes no lock and stores nothing."""

from collections import defaultdict
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from runoff.warehouse import intake
from runoff.warehouse.engine import connect
from runoff.warehouse.project import Project
from runoff.warehouse.settings import Settings


def lines_by_date(project: Project, settings: Settings) -> dict[date, set[str]]:
    from runoff.warehouse.engine import parquet

    with TemporaryDirectory(prefix="runoff-") as scratch, connect(Path(scratch)) as db:
        loads = intake.stage(project, settings, Path(scratch))
        claims = parquet(load.path for load in loads if load.kind == "claims")
        found = defaultdict(set)
        for line, day in db.sql(
            f"select distinct line, valuation_date from {claims} where line is not null"
        ).fetchall():
            found[day].add(line)
    return dict(found)
