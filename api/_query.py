"""Reading a project: its reserves, SQL across its runs, and its triangles."""

import logging
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Literal

import pandas as pd

from runoff.warehouse.results.breakdown import break_down
from runoff.warehouse.staging import triangle_view
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.query import query

log = logging.getLogger(__name__)


def reserves(
    project: str | Path = ".",
    as_of: date | str | None = None,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Add up the current results by line, segment, origin or any dimensions.

    Each line counts with its latest selected result at the date, so every `by` has the same total.

    Args:
        project: The project's folder.
        as_of: The valuation date. By default, the latest that has a run.
        by: A name or several: "line" (the default), "segment", "origin", "amount", "layer", or a
            dimension of the claims. A line that lacks a dimension has the value "unallocated".

    Returns:
        A row for each set of values, with `paid`, `case_estimate` and `reserve`, and no total. A
        line without a reserve is in no row: it is named in a warning, and in the frame's
        `attrs["missing_lines"]`. A line without case estimates adds nothing to that column.

    Raises:
        InputError: There is no run at the date, or no such dimension.

    Examples:
        >>> import runoff
        >>> runoff.reserves("reserves", by="origin").round().tail(2)
          origin   paid  case_estimate  reserve
        4   2023  900.0            NaN    277.0
        5   2024  520.0            NaN    676.0
    """
    names = ["line"] if by is None else [by] if isinstance(by, str) else list(by)
    result = break_down(Project.open(project), as_date(as_of), names)
    for warning in result.warnings:
        log.warning("Warning: %s", warning)
    result.rows.attrs["missing_lines"] = result.missing_lines
    return result.rows


def sql(text: str, project: str | Path = ".") -> pd.DataFrame:
    """Query the result tables of all runs.

    Args:
        text: One query in DuckDB's SQL: a SELECT, PIVOT, UNPIVOT, DESCRIBE or SUMMARIZE. A table
            such as `totals` or `reserves` has the rows of every run. The view `positions` has each
            line's latest selected total at each date, and `booked_positions` the booked one.
        project: The project's folder.

    Returns:
        The query's rows.

    Raises:
        InputError: The text is not one query, would change something, or is not valid SQL.

    Examples:
        >>> import runoff
        >>> runoff.sql("select run_id, line, paid from positions order by as_of", "reserves")
                   run_id   line    paid
        0  2023-12-31_001  motor  4130.0
        1  2024-12-31_001  motor  5310.0
    """
    frame: pd.DataFrame = query(Project.open(project), text).to_pandas()
    return frame


def triangle(
    project: str | Path = ".",
    line: str | None = None,
    measure: str = "paid",
    *,
    by: Literal["accident", "reporting"] = "accident",
    months: int | None = None,
    as_of: date | str | None = None,
    incremental: bool = False,
) -> pd.DataFrame:
    """Show a line's triangle from the latest run, or from the inbox if there is no run.

    Args:
        project: The project's folder.
        line: The line of business. Needed only where there are several. A line that is split, or a
            branch such as "motor/north", gives the sum of its segments, with each claim once.
        measure: "paid", "incurred", "case_estimate", or a number of claims: "reported_claims"
            ("claims" for short), "closed_claims" or "open_claims".
        by: Whether the origins are "accident" or "reporting" periods.
        months: The length of an origin and of a development period, such as 12 for years. By
            default, the length of the project's periods.
        as_of: The valuation date. By default, that of the latest run. If there is no run at the
            date, the triangle is read from the inbox.
        incremental: Whether to give incremental amounts in place of cumulative ones.

    Returns:
        A row for each origin, and a column for each age in months. An unknown or a future cell
        is NaN.

    Raises:
        InputError: There is no such line, or its data lack the measure or cannot be grouped as
            asked. A line that was given as a triangle is shown only as it was given.

    Examples:
        >>> import runoff
        >>> runoff.triangle("reserves")
        age        12     24      36     48      60     72
        origin
        2019    400.0  700.0   850.0  900.0   910.0  910.0
        2020    440.0  760.0   930.0  990.0  1000.0    NaN
        2021    420.0  750.0   900.0  960.0     NaN    NaN
        2022    480.0  830.0  1020.0    NaN     NaN    NaN
        2023    500.0  900.0     NaN    NaN     NaN    NaN
        2024    520.0    NaN     NaN    NaN     NaN    NaN
    """
    triangle_view.require_view(measure, by)
    data = triangle_view.latest_data(Project.open(project), line, as_date(as_of), measure, by)
    return triangle_view.as_frame(data, measure, by, months, incremental)
