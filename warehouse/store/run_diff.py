"""How two runs differ, and whether a run's tables came out the same again."""

import json
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.models.core.text import listing
from runoff.warehouse.rows import add
from runoff.warehouse.store.editions import corrections_since
from runoff.warehouse.store.runs import Run, versions
from runoff.warehouse.store.schemas import SCHEMAS

log = logging.getLogger(__name__)

ROUNDING = 1e-9
"""Two machines may differ by this share of a column's largest value."""

_FIGURES = (
    "paid",
    "case_estimate",
    "rbns",
    "ibnr",
    "reserve",
    "se",
    "discounted_reserve",
    "net_reserve",
)
_NOT_REPRODUCED = ("checks", "findings")
_WORDING = {"diagnostics": ("text",), "ratios": ("reason",), "judgements": ("terms",)}


def between(first: Run, second: Run) -> list[dict[str, Any]]:
    """A row for each fact that differs. Only the lines that are in both runs are compared.

    A line that either run splits is also compared as a whole.
    """
    shared = [line for line in first.lines if line in second.lines]
    split = [line for line in first.whole_lines if line in second.whole_lines.keys() - shared]
    rows = []
    for (part, before), after in zip(
        _facts(first, second, shared, split).items(),
        _facts(second, first, shared, split).values(),
        strict=True,
    ):
        for item in sorted(before.keys() | after.keys()):
            a, b = before.get(item), after.get(item)
            change = b - a if isinstance(a, float) and isinstance(b, float) else None
            if a != b and (change is None or abs(change) > 1e-12 * abs(a or 0)):
                rows.append({"part": part, "item": item, "a": a, "b": b, "change": change})
    return rows


def against(run: Run, folder: Path) -> list[dict[str, Any]]:
    """For each table of results, whether the one in `folder` has the stored one's rows."""
    rows = []
    for name in SCHEMAS:
        if name not in _NOT_REPRODUCED and run.has(name):
            stored = pq.ParquetFile(run.checked_table(name)).read()
            again = pq.ParquetFile(folder / f"{name}.parquet").read()
            difference = _difference(_figures(name, stored, stored), _figures(name, again, stored))
            rows.append(
                {
                    "table": name,
                    "rows": len(stored),
                    "same": not difference,
                    "difference": difference,
                }
            )
    return rows


def warn_of_other_versions(run: Run) -> None:
    for name, then in run.manifest["versions"].items():
        if (now := versions().get(name)) != then:
            log.warning("Warning: the run was made with %s %s, and this is %s.", name, then, now)


def with_corrections(run: Run, rows: list[dict[str, Any]]) -> pd.DataFrame:
    """The rows of `against`. Where a table differs, the corrections since the run are named."""
    tables, corrected = pd.DataFrame(rows), " ".join(corrections_since(run.manifest))
    if corrected and not tables["same"].all():
        log.warning("Corrected since the run was made: %s", corrected)
    tables["corrected_since"] = None
    tables.loc[~tables["same"], "corrected_since"] = corrected or None
    return tables


def _facts(run: Run, other: Run, lines: list[str], split: list[str]) -> dict[str, dict[str, Any]]:
    facts, numbers = run.manifest, dict[str, Any]()
    totals = pq.ParquetFile(run.checked_table("totals")).read().to_pylist()
    for row in totals:
        if row["line"] in lines:
            names = [f"{row['model']}:{row['measure']}"]
            if row["selected"]:
                names.append("selected")
            for name in names:
                numbers |= {f"{row['line']}, {name}, {figure}": row[figure] for figure in _FIGURES}
    given, theirs = facts["settings_given"], other.manifest
    settings = _comparable(facts["settings"], theirs["settings"], [given])
    by_line = {
        line: _comparable(
            facts["lines"][line]["reserving"],
            theirs["lines"][line]["reserving"],
            _sections_over(line, given),
        )
        for line in lines
    }
    selected = {row["line"]: row for row in totals if row["selected"]}
    for line in split:
        names = run.whole_lines[line]
        by_line[line] = {"split": facts["lines"][names[0]]["reserving"].get("split", [])}
        for figure in (figure for figure in _FIGURES if figure != "se"):
            parts = [selected.get(name, {}).get(figure) for name in names]
            numbers[f"{line}, selected, {figure}"] = add(parts)
    return {
        "run": {"as_of": facts["as_of"], "lines": ", ".join(run.lines)}
        | {f"{line}, selected": facts["lines"][line]["selected"] for line in lines},
        "data": {
            load["file"]: f"{load['rows']:,} rows, load {load['load']}" for load in facts["loads"]
        },
        "settings": dict(_flat(settings | {"lines": by_line})),
        "versions": facts["versions"],
        "numbers": numbers,
    }


def _sections_over(line: str, given: Mapping[str, Any]) -> list[Any]:
    """The sections of runoff.toml from which a line or a segment may have its settings."""
    whole_line, sections = line.partition("/")[0], given.get("lines", {})
    of_line = [sections[name] for name in sections if name.partition("/")[0] == whole_line]
    return [given.get("reserving", {}), *of_line]


def _comparable(settings: Any, theirs: Any, given: list[Any]) -> Any:
    """Without the defaults that the other run's release did not have. What was `given` stays."""
    if isinstance(settings, list) and isinstance(theirs, list):
        entries = [entry for it in given if isinstance(it, list) for entry in it]
        paired = [_comparable(*pair, entries) for pair in zip(settings, theirs, strict=False)]
        return paired + settings[len(paired) :]
    if not (isinstance(settings, dict) and isinstance(theirs, dict)):
        return settings
    kept = {}
    for key, value in settings.items():
        stated = [it[key] for it in given if isinstance(it, dict) and key in it]
        if key in theirs or stated:
            kept[key] = _comparable(value, theirs.get(key), stated)
    return kept


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
            for number, entry in enumerate(value, start=1):
                yield from _flat(entry, f"{prefix}{key} no. {number}.")
        elif value is not None:
            yield f"{prefix}{key}", json.dumps(value, ensure_ascii=False)


def _figures(name: str, table: pa.Table, stored: pa.Table) -> pa.Table:
    """The part of `table` to compare: what the `stored` table has too, less free text."""
    if name == "diagnostics":
        table = table.filter(pc.field("text").is_null() & pc.field("name").isin(stored["name"]))
    return table.select([c for c in stored.column_names if c not in _WORDING.get(name, ())])


def _difference(stored: pa.Table, again: pa.Table) -> str | None:
    if len(stored) != len(again):
        return f"There are {len(again):,} rows of figures, not {len(stored):,}."
    exact = [field.name for field in stored.schema if not pa.types.is_floating(field.type)]
    stored, again = (
        table.sort_by([(name, "ascending") for name in exact]) for table in (stored, again)
    )
    first, differs = None, np.zeros(len(stored), bool)
    for name in stored.column_names:
        if stored[name].equals(again[name]):
            continue
        if name in exact:
            return f"{name} differs."
        before, after = (table[name].to_numpy() for table in (stored, again))
        gaps = np.where(
            np.isnan(before) == np.isnan(after), np.nan_to_num(abs(before - after)), np.inf
        )
        differs |= gaps > ROUNDING * np.nan_to_num(abs(before)).max() + 1e-9
        if differs.any() and first is None:
            first = f"{name} differs by up to {gaps.max():,.6g}"
    return first and f"{first}, in {_places(stored.filter(differs))}."


def _places(rows: pa.Table) -> str:
    """The lines or the fits that these rows belong to."""
    keys = [name for name in ("line", "model", "measure") if name in rows.column_names]
    places = rows.group_by(keys).aggregate([]).to_pylist() if keys else []
    names = (
        f"{place['line']} ({place['model']}:{place['measure']})"
        if "model" in place
        else place["line"]
        for place in places
    )
    return listing(sorted(names)) or "the sum"
