"""Which lines the inbox has at which dates. It takes no lock and stores nothing."""

from collections import defaultdict
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from runoff.warehouse import claim_rows, intake, triangle_lines
from runoff.warehouse.engine import connect
from runoff.warehouse.project import Project
from runoff.warehouse.settings import Settings


def lines_by_date(project: Project, settings: Settings) -> dict[date, set[str]]:
    found = defaultdict(set)
    with TemporaryDirectory(prefix="runoff-") as scratch, connect(Path(scratch)) as db:
        loads = intake.stage(project, settings, Path(scratch))
        of_triangles = triangle_lines.dates(triangle_lines.read(db, loads, settings))
        for line, day in claim_rows.register(db, loads, settings.periods) | of_triangles:
            found[day].add(line)
    return dict(found)
