"""SQL over all the runs of a project."""

import re
from datetime import datetime

import duckdb
import pyarrow as pa

from runoff.warehouse.db import Connection, connect, create, parquet
from runoff.warehouse.errors import InputError
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.schemas import CURRENT_RUNS, RUNS, SCHEMAS

_WORD = re.compile(rb"\w+|.")
_CATALOGUES = ("duckdb_", "information_schema", "pg_", "pragma_", "query", "sqlite_", "show")
"""How the words start by which a query may reach tables that it does not name."""
_POSITIONS = {"positions": "current_runs", "booked_positions": "booked_runs"}


def query(project: Project, text: str) -> pa.Table:
    """The result of one query. Nothing can be changed through it."""
    with connect() as db:
        try:
            if not _is_one_query(db, text):
                raise InputError(
                    "Give one SELECT statement, or a PIVOT, UNPIVOT, DESCRIBE or SUMMARIZE: "
                    "stored results cannot be changed."
                )
            create_views(db, project, text)
            return db.sql(text).to_arrow_table()
        except duckdb.Error as error:
            raise InputError(
                f"{error}\nThe tables are runs, current_runs, booked_runs, positions, "
                "booked_positions, "
                f"{', '.join(SCHEMAS)}."
            ) from None


def _is_one_query(db: Connection, text: str) -> bool:
    """Whether the text is a single statement that only reads.

    DuckDB parses a PIVOT as several statements, and a COPY of a PIVOT too. The two are told apart
    by whether the text can stand as a subquery.
    """
    statements = db.extract_statements(text)
    if len(statements) != 1 or _has_a_step_that_writes(text):
        return False
    if statements[0].type != duckdb.StatementType.MULTI:
        return statements[0].type == duckdb.StatementType.SELECT
    encoded = bytearray(text.encode())
    for position, kind in duckdb.tokenize(text):
        if kind == duckdb.token_type.operator and encoded[position] == ord(";"):
            encoded[position] = ord(" ")
    try:
        return len(db.extract_statements(f"from (\n{encoded.decode()}\n)")) == 1
    except duckdb.ParserException:
        return False


def _has_a_step_that_writes(text: str) -> bool:
    """DuckDB counts `with step as (copy ... to ...) select ...` as a SELECT."""
    encoded = text.encode().lower()
    words = [
        word[0]
        for position, kind in duckdb.tokenize(text)
        if kind != duckdb.token_type.comment and (word := _WORD.match(encoded, position))
    ]
    steps = rb"\b(as|materialized) \( (copy|insert|update|delete|merge|truncate)\b"
    return re.search(steps, b" ".join(words)) is not None


def create_views(db: Connection, project: Project, text: str, only: str | None = None) -> None:
    """Views of the tables that `text` may use, with today's columns whatever a run lacks.

    They are across all runs, or of the run `only`.
    """
    run_index, words = RunIndex.of(project), set(re.findall(r"\w+", text.lower()))
    # A query that lists the tables, or misspells one, needs the columns of all of them.
    needs_all = words.isdisjoint([*SCHEMAS, *_POSITIONS, *_POSITIONS.values(), "runs"]) or any(
        word.startswith(_CATALOGUES) for word in words
    )
    positions = [view for view in _POSITIONS if needs_all or view in words]
    for view in positions:
        words |= {"totals", _POSITIONS[view]}
    for name, schema in SCHEMAS.items():
        if not needs_all and name not in words:
            continue
        runs = [run for run in run_index.runs if name in words and only in (None, run.id)]
        files = [run.table(name) for run in runs if run.has(name)]
        create(db, f"_{name}", schema.empty_table())
        try:
            rows = f" union all by name from {parquet(files)}" if files else ""
            db.execute(f"create view {name} as from _{name}{rows}")
        except duckdb.Error:
            raise InputError(
                f"A stored table {name} cannot be read. Find it with: runoff verify"
            ) from None
    create(db, "runs", _runs(run_index))
    for name, run_by_line in (
        ("current_runs", run_index.current),
        ("booked_runs", run_index.booked),
    ):
        if name in words:
            entries = [
                {"run_id": run.id, "as_of": day, "line": line}
                for (day, line), run in run_by_line.items()
            ]
            create(db, name, pa.Table.from_pylist(entries, CURRENT_RUNS))
    for view in positions:
        db.execute(
            f"create view {view} as from totals semi join {_POSITIONS[view]} "
            "using (run_id, line) where selected"
        )


def _runs(run_index: RunIndex) -> pa.Table:
    current, rows = {run.id for run in run_index.current.values()}, []
    booked = run_index.booked
    for run in run_index.runs:
        approvals = [event for event in run_index.approvals if event["run_id"] == run.id]
        failed = [line for line in run.lines if line not in run.closed_lines]
        statuses = {
            "superseded": run.closed_lines and run.id not in current,
            "incomplete": failed,
            "approved": approvals,
            "replayed": run.manifest["replayed"],
        }
        rows.append(
            {
                **{
                    name: run.manifest[name]
                    for name in ("run_id", "reason", "supersedes", "replayed")
                },
                "as_of": run.as_of,
                "created_at": datetime.fromisoformat(run.manifest["created_at"]),
                "created_by": run.created_by,
                "status": next((name for name, applies in statuses.items() if applies), "closed"),
                "approved_by": ", ".join(dict.fromkeys(event["by"] for event in approvals)) or None,
                "approved_at": datetime.fromisoformat(approvals[-1]["at"]) if approvals else None,
                "approval_comment": "; ".join(
                    event["comment"] for event in approvals if event["comment"]
                )
                or None,
                "lines": run.lines,
                "failed_lines": failed,
                "booked_lines": [
                    line for line in run.closed_lines if booked[run.as_of, line] is run
                ],
            }
        )
    return pa.Table.from_pylist(rows, RUNS)
