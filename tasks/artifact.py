"""A run as Prefect's page shows it."""

import hashlib
import os
import re

from prefect.artifacts import create_table_artifact

from runoff.tasks.step import step
from runoff.warehouse.db import literal
from runoff.warehouse.results import selected_models
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.segments import line_of
from runoff.warehouse.store import runs
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.query import query
from runoff.warehouse.store.run_index import RunIndex

_AMOUNTS = {
    "paid": "paid",
    "case_estimate": "case",
    "rbns": "RBNS",
    "ibnr": "IBNR",
    "reserve": "reserve",
    "se": "s.e.",
}


def name_of(project: Project) -> str:
    """The project's name on a server: its folder's name, and a short hash of the whole path."""
    mark = hashlib.sha256(os.fsencode(os.path.normcase(project.root))).hexdigest()[:8]
    return "-".join([*re.findall("[a-z0-9]+", project.root.name.lower()[:40]), mark])


@step("Show the reserves", run_name="Show the reserves of run {run_id}")
def show_reserves(project: Project, run_id: str) -> None:
    """Show each line's result as a table on Prefect's page.

    The names of lines go only into cells, which are shown as text. The description is Markdown.
    """
    selected = f"from totals where selected and run_id = {literal(run_id)} order by line"
    tables, run = TableCache(), RunIndex.of(project).find(run_id)
    rows = [
        {"line": row["line"], "model": selected_models.in_words(tables, run, row["line"])}
        | {head: "" if row[key] is None else f"{row[key]:z,.0f}" for key, head in _AMOUNTS.items()}
        for row in query(project, selected).to_pylist()
    ]
    rows += [{"line": line, "model": "NO RESULT"} for line in failures(project, run_id)]
    create_table_artifact(rows, f"reserves-{name_of(project)}", f"The reserves of run `{run_id}`")


def failures(project: Project, run_id: str) -> dict[str, str]:
    """The lines of a run that have no result, and why."""
    [run] = [run for run in runs.stored(project) if run.id == run_id]
    errors = query(
        project,
        f"""select line, message from checks
        where run_id = {literal(run_id)} and severity = 'error' and not passed order by all""",
    ).to_pylist()
    return {
        line: " ".join(
            error["message"]
            for error in errors
            if error["line"] in (line, line_of(line, run.segments))
        )
        for line in run.lines
        if line not in run.closed_lines
    }
