"""Which lines the inbox has at which dates. It takes no lock and stores nothing."""

from collections import defaultdict
from datetime import date

from runoff.warehouse import claim_rows, intake, triangle_lines
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.engine import connect
from runoff.warehouse.project import Project
from runoff.warehouse.settings import Settings


def lines_by_date(project: Project, settings: Settings) -> dict[date, set[str]]:
    found = defaultdict(set)
    with scratch_folder() as scratch, connect(scratch) as db:
        loads = intake.stage(project, settings, scratch)
        of_triangles = triangle_lines.dates(triangle_lines.read(db, loads, settings))
        of_claims = claim_rows.register(db, loads, settings.periods, settings.claims.ids_per_line)
        for line, day in of_claims | of_triangles:
            found[day].add(line)
    return dict(found)
