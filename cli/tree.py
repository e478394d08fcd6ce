"""What the commands print of a book with segments: each line's total, and its segments beneath."""

import logging
from collections.abc import Sequence
from typing import Any

import pandas as pd

from runoff.cli.output import show
from runoff.models.core.text import listing
from runoff.warehouse.results import tree
from runoff.warehouse.results.portfolio import Portfolio
from runoff.warehouse.results.tree import Node
from runoff.warehouse.rows import Row, add
from runoff.warehouse.store.runs import Run

log = logging.getLogger(__name__)

_COUNTS = ("expected_claims", "actual_claims")
_NOT_SUMMED = ("result_se", "percentile")


def show_reserves(
    portfolio: Portfolio, totals: pd.DataFrame, amounts: Sequence[str], header: Sequence[str]
) -> None:
    """The tables of a close. `totals` is that of `Close`, with `model` and `rests_on` in words."""
    run = portfolio.run
    booked = {row["line"]: row for row in rows_of(totals[totals["selected"]])}
    results = run_off_results(portfolio)
    lines = tree.tree(run.lines, run.segments)
    nodes = _shown(lines)

    def figures(node: Node) -> Row:
        if not (members := [name for name in node.members if name in booked]):
            return {"model": "NO RESULT"}
        if not node.children:
            row = booked[node.name]
            return row | {"model": row["rests_on"], "run_off_result": results.get(node.name)}
        count = f"{len(node.members)} segment{'s' * (len(node.members) > 1)}"
        if len(members) < len(node.members):
            count = f"INCOMPLETE: {len(members)} of {count}"
        row = {name: add([booked[member][name] for member in members]) for name in amounts}
        of_sum = next(iter(portfolio.uncertainty(members).values()))
        return row | {"model": count, "se": of_sum.se, "run_off_result": results.get(node.name)}

    by_node = {node: figures(node) for node in nodes}
    rows = [[_label(node), *map(row.get, ["model", *amounts])] for node, row in by_node.items()]
    if len(lines) > 1:
        closed = [by_node[line] for line in lines if booked.keys() & set(line.members)]
        sums = [None if name == "se" else add([row[name] for row in closed]) for name in amounts]
        is_whole = all(name in booked and booked[name]["reserve"] is not None for name in run.lines)
        rows.append(["Total", "" if is_whole else "INCOMPLETE", *sums])
    show("table", header, rows, digits=0)
    if len(totals) > len(booked):
        _show_models(nodes, totals[~totals["doubtful"]])
    print()
    if failed := [name for name in run.segments if name not in booked]:
        log.error("No result: %s", listing(tree.in_short(failed, run.segments)))
    _say_if_folded(lines)


def _show_models(nodes: Sequence[Node], totals: pd.DataFrame) -> None:
    """A sum is blank unless each of its segments has the model."""
    reserves = {(row["line"], row["model"]): row["reserve"] for row in rows_of(totals)}
    models = sorted({model for _, model in reserves})
    rows = [
        [_label(node), *(add([reserves.get((n, model)) for n in node.members]) for model in models)]
        for node in nodes
    ]
    print("\nThe reserve by each model\n")
    show("table", ["line", *models], rows, digits=0)


def run_off_results(portfolio: Portfolio) -> dict[str, float]:
    """The run-off result of each line, branch and segment that has one, without exchange."""
    rows = portfolio.table(portfolio.run, "run_off_totals").to_pylist()
    results = {row["line"]: row["result"] - (row["exchange"] or 0.0) for row in rows}
    segments = tree.segments_among(results, portfolio.run_index.runs)
    return {
        node.name: add([results[name] for name in node.members])
        for line in tree.tree(results, segments)
        for node in line.walk()
    }


def with_subtotals(run_off: pd.DataFrame, runs: Sequence[Run]) -> pd.DataFrame:
    """The rows of `runoff run-off`, with each line's sum above its segments."""
    if not (segments := tree.segments_among(run_off["line"], runs)):
        return run_off
    rows = {row["line"]: row for row in rows_of(run_off)}
    amounts = [name for name in run_off.select_dtypes("number").columns if name not in _NOT_SUMMED]
    failed = tree.failed_at(run_off["as_of"].iloc[0], runs)

    def figures(node: Node) -> Row:
        if not node.children:
            return rows[node.name] | {"line": _label(node)}
        parts = [rows[name] for name in node.members]
        row = {key: add([part[key] for part in parts]) for key in amounts}
        for key in _COUNTS:
            row[key] = tree.claims_once({part["line"]: part[key] for part in parts}, segments)
        for key in set(run_off.select_dtypes(exclude="number").columns) - {"line"}:
            row[key] = parts[0][key] if len({part[key] for part in parts}) == 1 else "several"
        lacks = any(node.name in segment.branches for segment in failed.values())
        return row | {"line": _label(node) + " (INCOMPLETE)" * lacks}

    lines = tree.tree(rows, segments)
    _say_if_folded(lines)
    return pd.DataFrame(map(figures, _shown(lines)), columns=run_off.columns)


def _shown(lines: Sequence[Node]) -> Sequence[Node]:
    return lines if tree.is_long(lines) else [node for line in lines for node in line.walk()]


def _say_if_folded(lines: Sequence[Node]) -> None:
    if tree.is_long(lines) and any(line.children for line in lines):
        log.info("The segments are too many to list. With --format csv each has a row.")


def _label(node: Node) -> str:
    return "  " * node.depth + node.name


def rows_of(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    rows: list[dict[Any, Any]] = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return rows
