"""Which lines the inbox has at which dates. It takes no lock and stores nothing."""

from collections import defaultdict
from datetime import date

from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import connect
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.staging import claim_snapshots, ingest, triangle_lines
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.store.project import Project


def lines_by_date(project: Project, settings: Settings) -> dict[date, set[str]]:
    lines = defaultdict(set)
    with scratch_folder() as scratch, connect(scratch) as db:
        loads = ingest.stage(project, settings, scratch)
        currencies = Currencies.read(db, loads, settings)
        of_triangles = triangle_lines.dates(
            triangle_lines.read(db, loads, settings, currencies=currencies)
        )
        of_claims = claim_snapshots.register(db, loads, settings)
        for line, day in of_claims | of_triangles:
            lines[day].add(line)
    return dict(lines)
