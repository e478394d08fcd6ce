"""SQL over all the runs of a project."""

from collections import defaultdict
from datetime import datetime

import duckdb
import pyarrow as pa

from runoff.warehouse import ledger, runs
from runoff.warehouse.engine import Connection, connect, create, parquet
from runoff.warehouse.errors import InputError
from runoff.warehouse.project import Project
from runoff.warehouse.tables import CURRENT_RUNS, RUNS, SCHEMAS


def query(project: Project, text: str) -> pa.Table:
    """The result of one SELECT statement. Nothing can be changed through it."""
    with connect() as db:
        try:
            statements = db.extract_statements(text)
            if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
                raise InputError("Give one SELECT statement: stored results cannot be changed.")
            create_views(db, project)
            return db.sql(text).to_arrow_table()
        except duckdb.Error as error:
            raise InputError(
                f"{error}\nThe tables are runs, current_runs, {', '.join(SCHEMAS)}."
            ) from None


def create_views(db: Connection, project: Project) -> None:
    """A view of each table across all runs, with today's columns whatever a run lacks."""
    stored = runs.stored(project)
    for name, schema in SCHEMAS.items():
        create(db, f"_{name}", schema.empty_table())
        files = [run.table(name) for run in stored if f"{name}.parquet" in run.manifest["outputs"]]
        rows = f" union all by name from {parquet(files)}" if files else ""
        db.execute(f"create view {name} as from _{name}{rows}")
    create(db, "runs", _runs(project, stored))
    latest = {(run.as_of, line): run.id for run in stored for line in run.closed_lines}
    current = [{"run_id": run, "as_of": day, "line": line} for (day, line), run in latest.items()]
    create(db, "current_runs", pa.Table.from_pylist(current, CURRENT_RUNS))


def _runs(project: Project, stored: list[runs.Run]) -> pa.Table:
    replaced: dict[str, set[str]] = defaultdict(set)
    for event in ledger.read(project):
        if event["event"] == "superseded":
            replaced[event["run_id"]].update(event["lines"])
    rows = []
    for run in stored:
        failed = [line for line in run.lines if line not in run.closed_lines]
        status = "incomplete" if failed else "closed"
        if replaced[run.id] and replaced[run.id] >= set(run.closed_lines):
            status = "superseded"
        rows.append(
            {
                "run_id": run.id,
                "as_of": run.as_of,
                "created_at": datetime.fromisoformat(run.manifest["created_at"]),
                "status": status,
                "reason": run.manifest["reason"],
                "supersedes": run.manifest["supersedes"],
                "failed_lines": failed,
            }
        )
    return pa.Table.from_pylist(rows, RUNS)
