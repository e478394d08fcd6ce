"""What a line's result rests on, for a person to read. The tables only call it `booked`."""

import json
from dataclasses import replace

import pyarrow.compute as pc

from runoff.warehouse.config.basis import Basis
from runoff.warehouse.config.judgements import Add, Estimate, Weights
from runoff.warehouse.config.settings import LineSettings
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.rows import Row
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.store import run_diff
from runoff.warehouse.store.runs import Run


def in_words(tables: TableCache, run: Run, line: str) -> str:
    """The models that carry the weight in a closed line, and whose range it has if that differs.

    Such as "mack:incurred with an adjustment (range of neuhaus:incurred)".
    """
    selected: str = run.manifest["lines"][line]["selected"]
    if not selected.startswith("booked:"):
        return selected
    judgements, base = tables.rows(run, "judgements", line), run.base_model(line)
    kinds = {row["kind"] for row in judgements}
    if Estimate.kind in kinds:
        names = ["an estimate"]
    elif Weights.kind in kinds:
        names = _with_weight(tables, run, line, judgements)
    else:
        names = [str(base)]
    text = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    if Add.kind in kinds:
        text += " with an adjustment"
    [total] = tables.rows(run, "totals", line, pc.field("selected"))
    return text if names == [base] or total["se"] is None else f"{text} (range of {base})"


def differences(first: Run, second: Run) -> list[Row]:
    """The rows of `runoff diff`, with each selected result in words.

    The figures of `booked` are left out, since those of the selected result are the same.
    """
    tables, rows = TableCache(), []
    for row in run_diff.between(first, second):
        if row["part"] == "run" and (line := row["item"].removesuffix(", selected")) != row["item"]:
            for side, run in (("a", first), ("b", second)):
                row[side] = row[side] and in_words(tables, run, line)
        if row["part"] != "numbers" or not row["item"].rsplit(", ", 2)[1].startswith("booked:"):
            rows.append(row)
    return rows


def _with_weight(tables: TableCache, run: Run, line: str, judgements: list[Row]) -> list[str]:
    """The members of the result that have a weight in any origin."""
    weights = tuple(
        Weights.model_validate(
            json.loads(row["terms"]) | {"reason": row["reason"], "from": row["holds_from"]}
        )
        for row in judgements
        if row["kind"] == Weights.kind
    )
    data = read_line(lambda table: tables.of_line(run, table, line), line, run.calendar)
    basis = Basis(LineSettings(select=run.base_model(line)), data.measures, weights)
    # The members are the run's first fits. If these are not, a name without a measure was of paid.
    members = [":".join(key) for key in basis.members]
    if members != [*run.manifest["lines"][line]["fits"]][: len(members)]:
        basis = replace(basis, has_case_estimates=False)
    return [":".join(key) for key, weight in basis.weights(data.triangle()).items() if weight.any()]
