"""The warnings of a line whose run-off is missing, or is not that of the line against itself."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from runoff.models.core.periods import Calendar
from runoff.models.core.text import listing
from runoff.warehouse.results.comparison.earlier import Closing
from runoff.warehouse.results.comparison.levels import Level, levels_of
from runoff.warehouse.results.comparison.priors import PriorClose
from runoff.warehouse.store.run_index import RunIndex


def incomparable(chosen: Mapping[str, PriorClose], calendar: Calendar) -> dict[str, str]:
    """A warning for each line whose prior close had other periods, and so cannot be compared."""
    return {
        line: f"There is no run-off: {prior.title} has another calendar."
        for line, prior in chosen.items()
        if prior.run and prior.run.calendar != calendar
    }


def incomplete(chosen: Mapping[str, PriorClose]) -> dict[str, str]:
    """A warning for each pool of which a line has no result."""
    return {
        name: f"There is no run-off: {name} can be compared with {prior.title} only as a whole, "
        f"and there is no result for {listing(list(prior.pool.lacking))}."
        for name, prior in chosen.items()
        if prior.pool and prior.pool.lacking
    }


def split_anew(chosen: Mapping[str, PriorClose]) -> dict[str, str]:
    """A warning for each pool that is due to a change of `split`."""
    return {
        name: f"The split has changed since {prior.title}, so the run-off is that of {name} as a "
        "whole. What the new split does to the reserve is part of it."
        for name, prior in chosen.items()
        if prior.pool
        and prior.run
        and not (len(prior.pool.opening) == len(prior.pool.closing) == 1)
    }


def new_or_ended(chosen: Mapping[str, PriorClose]) -> dict[str, str]:
    """A warning for each line that only one of the two closes has."""
    warnings = {}
    for line, prior in chosen.items():
        if prior.kind == "ended":
            warnings[line] = (
                f"{prior.title.capitalize()} reserved this line, but the inbox has no claim of it."
            )
        elif prior.kind == "new":
            warnings[line] = (
                f"The line is new since {prior.title}: its earlier accidents are a restatement."
            )
    return warnings


def without_prior(
    run_index: RunIndex, closing: Closing, chosen: Mapping[str, PriorClose]
) -> dict[str, str]:
    """A warning for each closed line that has no prior, unless there is nothing earlier at all."""
    if closing.booked_figures:
        warning = "There is no run-off: the figures booked before runoff lack this line."
    elif any(run.as_of < closing.as_of for run in run_index.runs):
        warning = "There is no run-off: no earlier close has a result for this line."
    else:
        return {}
    compared = {line for name, prior in chosen.items() for line in prior.closing_lines(name)}
    return {line: warning for line in closing.closed if line not in compared}


def superseded(run_index: RunIndex, closing: Closing) -> dict[str, str]:
    """A warning for each line that has a result at this same date, but is no longer in the data.

    A line that is only split otherwise has not left them.
    """

    def has_left(level: Level) -> bool:
        return not any(map(level.overlaps, closing.by_line.get(level.line, {}).values()))

    return {
        line: f"Run {run.id} reserved this line, but the inbox has no claim of it. It leaves the "
        "position at this date."
        for (day, line), run in run_index.current.items()
        if day == closing.as_of
        and line not in closing.levels
        and line in run.closed_lines
        and has_left(levels_of(run)[line])
    }


def dropped_origins(
    folder: Path, run_off: pa.Table, chosen: Mapping[str, PriorClose]
) -> dict[str, str]:
    """A warning for each line whose prior close had origins that the run in `folder` lacks."""
    periods = pq.ParquetFile(folder / "periods.parquet").read(columns=["line", "period"])
    present = {(row["line"], row["period"]) for row in periods.to_pylist()}
    dropped: dict[str, list[str]] = {}
    for row in run_off.select(["line", "origin"]).to_pylist():
        prior = chosen[row["line"]]
        lines = prior.closing_lines(row["line"])
        if prior.run and not any((line, row["origin"]) in present for line in lines):
            dropped.setdefault(row["line"], []).append(row["origin"])
    return {
        line: f"The data no longer have {listing(origins)}. What that takes from the ultimate "
        "counts as a restatement."
        for line, origins in dropped.items()
    }
