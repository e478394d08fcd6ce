"""The current results at a date, added up by line, segment, origin or any dimensions."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd

from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.results.portfolio import RESERVED, Portfolio
from runoff.warehouse.segments import AMOUNT, CURRENCY, EVENT, LAYER, line_of
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run

AMOUNTS = ["paid", "case_estimate", "reserve"]
UNALLOCATED = "unallocated"
"""The value of a dimension for a result that was not taken down to it."""

_ALWAYS = ("line", "segment", "origin")
_ROUNDING = 1e-11
"""Of an origin's amounts. Allocations that miss it by less are complete."""
_REMEDIES = {
    AMOUNT: "name the amounts under [claims.amounts]",
    LAYER: "set large under [reserving]",
    CURRENCY: "name its column as columns.currency under [claims]",
    EVENT: "name its column as columns.event under [claims]",
}


@dataclass(frozen=True, eq=False)
class Breakdown:
    as_of: date
    run_ids: list[str]
    rows: pd.DataFrame
    """A column for each dimension asked for, and then `AMOUNTS`."""
    missing_lines: list[str]
    """The lines and segments without a reserve, which are in no row."""
    lines_without_case: list[str]
    warnings: list[str]


def break_down(project: Project, as_of: date | None, by: Sequence[str]) -> Breakdown:
    run_index = RunIndex.of(project)
    book = Portfolio(run_index.find(as_of.isoformat() if as_of else None), run_index)
    cells = pd.concat(
        [_cells(book, run) for run in book.current_runs or [book.run]], ignore_index=True
    )
    dimensions = _dimensions(cells)
    names = _chosen(by, [*_ALWAYS, *dimensions], project)
    for name in names:
        if name not in _ALWAYS:
            cells[_column(name)] = dimensions.get(name, UNALLOCATED)
    without_case = _lines(cells[cells["case_estimate"].isna()])
    return Breakdown(
        as_of=book.run.as_of,
        run_ids=sorted(run.id for run in book.current_runs),
        rows=_added_up(cells, names),
        missing_lines=book.missing,
        lines_without_case=without_case,
        warnings=_warnings(book, cells, names, without_case),
    )


def by_each_dimension(book: Portfolio) -> dict[str, pd.DataFrame]:
    """For each dimension that the results were taken down to, `AMOUNTS` by `value` and `line`."""
    if not any(run.has("allocations") for run in book.current_runs):
        return {}
    cells = pd.concat([_cells(book, run) for run in book.current_runs], ignore_index=True)
    frames = {}
    for name, values in _dimensions(cells).items():
        cells[_column("value")] = values
        frames[name] = _added_up(cells, ["value", "line"])
    return frames


def _dimensions(cells: pd.DataFrame) -> dict[str, "pd.Series[str]"]:
    """For each dimension that some of the cells have, the value of every cell."""
    by_text = {text: json.loads(text) for text in cells["dimensions"].unique()}
    return {
        name: cells["dimensions"].map(
            {text: stated.get(name, UNALLOCATED) for text, stated in by_text.items()}
        )
        for name in dict.fromkeys(name for stated in by_text.values() for name in stated)
    }


def _column(name: str) -> str:
    """A dimension's column among the cells, which no name of the user's can clash with."""
    return name if name in _ALWAYS else f"of {name}"


def _cells(book: Portfolio, run: Run) -> pd.DataFrame:
    """The run's current results: its allocations, and what they leave of each origin."""
    current = [line for line, source in book.run_by_line.items() if source is run]
    keys = ["line", "origin"]
    origins = book.table(run, "reserves").filter(RESERVED).select(keys + AMOUNTS).to_pandas()
    origins = origins[origins["line"].isin(current)].set_index(keys)
    parts = book.table(run, "allocations").select([*keys, "dimensions", *AMOUNTS]).to_pandas()
    parts = parts.merge(origins["case_estimate"].notna().rename("has_case").reset_index(), on=keys)
    parts["case_estimate"] = parts["case_estimate"].fillna(0).where(parts.pop("has_case"))

    by_origin = parts.groupby(keys)[AMOUNTS].sum()
    rests = origins - by_origin.reindex(origins.index, fill_value=0)
    is_left = rests.abs().sum(axis=1) > _ROUNDING * origins.abs().sum(axis=1)
    rests = rests[is_left | ~rests.index.isin(parts["line"].unique(), level="line")].reset_index()
    rests["dimensions"] = [
        json.dumps(dict(run.segments[name].values) if name in run.segments else {})
        for name in rests["line"]
    ]
    cells: pd.DataFrame = pd.concat([parts, rests], ignore_index=True)
    whole_lines = {name: line_of(name, run.segments) for name in current}
    return cells.assign(segment=cells["line"], line=cells["line"].map(whole_lines))


def _chosen(by: Sequence[str], choices: list[str], project: Project) -> list[str]:
    """The names asked for, each once. Commas may part them."""
    names = [
        name
        for text in map(str, by)
        for name in ([text] if text in choices else map(str.strip, text.split(",")))
    ]
    if not set(names) <= set(choices):
        choices = list(dict.fromkeys([*choices, *_mapped_since(project)]))
    spellings = {name.casefold(): name for name in choices}
    for name in names:
        if name.casefold() not in spellings:
            remedy = _REMEDIES.get(
                name, 'name its column under [claims.dimensions], as in region = "State"'
            )
            raise InputError(
                f'There is no dimension "{name}". Choose from: {", ".join(choices)}. To add it, '
                f"{remedy} in runoff.toml, and close again."
            )
    return list(dict.fromkeys(spellings[name.casefold()] for name in names))


def _mapped_since(project: Project) -> list[str]:
    """The dimensions that today's settings have, although the results may be older."""
    settings = read_settings(project.settings_file)
    has_large = any(section.large for section in (settings.reserving, *settings.lines.values()))
    return [
        *settings.claims.dimension_headings,
        *([AMOUNT] if settings.claims.amounts else []),
        *([LAYER] if has_large else []),
    ]


def _added_up(cells: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if not names:
        return cells[AMOUNTS].sum(min_count=1).to_frame().T
    columns = [_column(name) for name in names]
    sums = cells.groupby(columns)[AMOUNTS].sum(min_count=1).reset_index()
    values = sums[columns].to_numpy().tolist()
    order = sorted(range(len(sums)), key=lambda row: list(map(_natural_order, values[row])))
    return sums.iloc[order].set_axis([*names, *AMOUNTS], axis=1).reset_index(drop=True)


def _natural_order(value: str) -> tuple[bool, list[str | int], str]:
    """Zone 2 before Zone 10, whatever the capitals, and what is unallocated last."""
    pieces = re.split(r"([0-9]{1,30})", value.casefold())
    numbered = [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
    return value == UNALLOCATED, numbered, value


def _lines(cells: pd.DataFrame) -> list[str]:
    return sorted(cells["line"].unique())


def _warnings(
    book: Portfolio, cells: pd.DataFrame, names: list[str], without_case: list[str]
) -> list[str]:
    warnings = []
    if book.missing:
        warnings.append(
            f"the figures lack {', '.join(book.missing)}, for want of a reserve at "
            f"{book.run.as_of}."
        )
    if without_case and cells["case_estimate"].notna().any():
        warnings.append(f"the case estimates lack {', '.join(without_case)}, which had none.")
    for line, run in book.run_by_line.items():
        if (last := book.attempts[line]) is not run:
            warnings.append(f"{line} failed in run {last.id}. Its result is that of run {run.id}.")
    for name in names:
        if name not in _ALWAYS and (lines := _lines(cells[cells[_column(name)] == UNALLOCATED])):
            warnings.append(
                f'"{UNALLOCATED}" is what the close did not take down to {name}, in '
                f"{', '.join(lines)}."
            )
    return warnings
