"""A line's stored cube of increments, read as the cumulative amounts that models take."""

import json
from collections.abc import Callable, Collection
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.arrays import Mask, Matrix, Vector
from runoff.models.core.claim_histories import ClaimHistories
from runoff.models.core.cube import Cube, States
from runoff.models.core.earning import Earning
from runoff.models.core.periods import Calendar, month_of
from runoff.models.core.triangle import Triangle
from runoff.models.development.interim import with_whole_steps
from runoff.warehouse.disk import Stamp
from runoff.warehouse.store.line_rows import read_lines

type Tables = Path | Callable[[str], pa.Table]
"""A run's folder, or a function that gives the line's rows of a table that is already read."""
_POSITION = ("paid", "case_estimate", "is_open", "is_latest")
"""The columns of `claim_histories` that `ClaimHistories` takes as they are."""


def build_in(folder: Path) -> Stamp:
    """One build of the cube in a folder: the key under which what is read of it is kept."""
    return Stamp.of(folder / "cube.parquet")


def read_line(
    folder: Tables, line: str, calendar: Calendar, without: Collection[str] = ()
) -> Cube | Triangle:
    """A line's data from a run's tables, as models take it: its cube, or its only triangle."""
    if callable(folder):
        data = read_line_as_stated(folder, line, calendar, without)
    else:  # A copy, so that no fit can change the data of the next.
        data = deepcopy(_line_of_build(build_in(folder), line, calendar, tuple(without)))
    return with_whole_steps(data) if isinstance(data, Triangle) else data


@lru_cache(maxsize=4)
def _line_of_build(
    build: Stamp, line: str, calendar: Calendar, without: tuple[str, ...]
) -> Cube | Triangle:
    """A line's plan and its fits read it one after another. A cube may be large, so few stay."""
    return read_line_as_stated(build.path.parent, line, calendar, without)


def read_line_as_stated(
    folder: Tables, line: str, calendar: Calendar, without: Collection[str] = ()
) -> Cube | Triangle:
    """As `read_line`, but a triangle keeps the ages that its file has."""
    has_triangles = callable(folder) or (folder / "triangles.parquet").exists()
    if not has_triangles or not len(cells := rows_of(folder, "triangles", line)):
        return read_cube(folder, line, calendar, without)
    origins, months = rows_of(folder, "periods", line), cells["origin_months"][0].as_py()
    labels, age = origins["period"].to_pylist(), cells["age"].to_numpy().astype(int)
    starts = np.array([month_of(end) + 1 - months for end in origins["period_end"].to_pylist()])
    row = pc.index_in(cells["origin"], origins["period"].combine_chunks()).to_numpy()
    step = int(np.gcd.reduce(age - age.min()) or months)
    ages = np.arange(age.min(), age.max() + 1, step)

    def amounts(measure: str) -> Matrix | None:
        if measure not in cells.column_names:  # Early releases stored no counts.
            return None
        matrix = np.full((len(starts), len(ages)), np.nan)
        matrix[row, (age - ages[0]) // step] = cells[measure].to_numpy()
        return None if np.isnan(matrix).all() else matrix

    def volume(name: str) -> Vector | None:
        return (
            None if origins[name].null_count == len(origins) else np.array(origins[name].to_numpy())
        )

    return Triangle(
        origins=tuple(labels),
        starts=starts,
        origin_months=months,
        ages=ages,
        step=step,
        valuation=int((starts[row] + age).max()),
        paid=amounts("paid"),
        incurred=amounts("incurred"),
        reported_claims=amounts("reported_claims"),
        closed_claims=amounts("closed_claims"),
        premium=volume("premium"),
        exposure=volume("exposure"),
        year_end=calendar.year_end,
        earning=_earning(cells),
    )


def _earning(cells: pa.Table) -> Earning | None:
    """The earning pattern that a line's cells were stored with. Early releases stored none."""
    if "earning" not in cells.column_names or not (stored := cells["earning"][0].as_py()):
        return None
    pattern = json.loads(stored)
    return Earning(pattern["policy_months"], tuple(map(tuple, pattern["shares"])))


def read_cube(
    folder: Tables, line: str | tuple[str, ...], calendar: Calendar, without: Collection[str] = ()
) -> Cube:
    """The cube of `line` from a run's tables, `without` some of the run's excluded claims.

    Several segments of one line give their sum, without premium or exposure.
    """
    cells, periods = (rows_of(folder, name, line) for name in ("cube", "periods"))
    if is_sum := not isinstance(line, str):
        oldest = periods["line"][int(np.argmin(periods["period_end"].to_numpy()))]
        periods = periods.filter(pc.field("line") == oldest)
    sign = np.ones(len(cells))
    if without:
        excluded = rows_of(folder, "excluded_claims", line)
        excluded = excluded.filter(pc.field("claim_id").isin(list(without)))
        both = [cells, excluded.select(cells.column_names)]
        cells = pa.concat_tables(both, promote_options="default")
        sign = np.append(sign, -np.ones(len(excluded)))
    known, case_known = periods["known"].to_numpy(), periods["case_known"].to_numpy()
    size = len(known)
    accident = pc.index_in(cells["accident_period"], periods["period"].combine_chunks()).to_numpy()
    keys, cohort = np.unique(
        size * accident.astype(np.int64) + cells["reporting_delay"].to_numpy(), return_inverse=True
    )

    def values(column: str) -> Vector:
        return np.asarray(sign * cells[column].cast("float64", safe=False).to_numpy())

    claims = np.bincount(cohort, weights=values("claims"))
    kept = claims > 0
    accident, delay = np.divmod(keys[kept], size)
    valuation = (accident + delay)[:, None] + np.arange(size)

    def cumulative(column: str, observed: Mask = known) -> Matrix:
        """The running total by cohort and valuation delay; NaN where it was not `observed`."""
        increments = np.zeros((len(keys), size))
        np.add.at(increments, (cohort, cells["valuation_delay"].to_numpy()), values(column))
        # Claim amounts have four places: what lies beyond is the noise of adding floats.
        totals = increments[kept].cumsum(axis=1).round(4)
        return np.where(np.pad(observed, (0, size))[valuation], totals, np.nan)

    def squares(column: str, observed: Mask = known) -> Matrix:
        """Sums of squares, floored at 0: a large claim that falls to nil leaves float noise."""
        return np.maximum(cumulative(column, observed), 0.0)

    def volume(column: str) -> Vector | None:
        is_unknown = is_sum or periods[column].null_count
        return None if is_unknown else np.array(periods[column].to_pylist())

    paid, has_case = cumulative("paid"), case_known[-1]
    states = actuarial = None
    if not cells["open_change"].null_count:
        states = States(
            open_claims=cumulative("open_change"),
            nil_claims=cumulative("nil_change"),
            reopenings=cumulative("reopenings"),
            paid_after_closing=cumulative("paid_after_closing"),
        )
    if not cells["actuarial_change"].null_count:
        actuarial = np.bincount(cohort, weights=values("actuarial_change"))[kept].round(4)
    return Cube(
        calendar=calendar,
        first_period=calendar.period(periods["period_end"][0].as_py()),
        known=known,
        accident=accident,
        delay=delay,
        claims=claims[kept],
        paid=paid,
        paid_squares=squares("paid_squares"),
        incurred=(paid + cumulative("case_change", case_known)).round(4) if has_case else None,
        incurred_squares=squares("incurred_squares", case_known) if has_case else None,
        states=states,
        actuarial=actuarial,
        exposure=volume("exposure"),
        premium=volume("premium"),
        unexpired=periods["unexpired"][-1].as_py(),
    )


def with_histories(
    data: Cube | Triangle, folder: Path, line: str, without: Collection[str] = ()
) -> Cube | Triangle:
    """Add the single claims' histories to a line's cube. They are large, and only fits need them.

    There are none for grouped claims, without case estimates, or in a run of an early release.
    """
    path = folder / "claim_histories.parquet"
    if not isinstance(data, Cube) or data.incurred is None or not path.exists():
        return data
    records = _history_rows(path, line, without)
    if not len(records):
        return data
    accident = pc.index_in(records["accident_period"], pa.array(data.origins)).to_numpy()
    cohort = np.searchsorted(
        data.accident * data.periods + data.delay,
        accident * data.periods + records["reporting_delay"].to_numpy(),
    )
    histories = ClaimHistories(
        cohort=cohort,
        age=records["valuation_delay"].to_numpy().astype(np.int64),
        **{name: records[name].to_numpy() for name in _POSITION},
    )
    return replace(data, histories=histories)


def _history_rows(path: Path, line: str, without: Collection[str]) -> pa.Table:
    columns = ("line", "accident_period", "reporting_delay", "valuation_delay", *_POSITION)
    if not without:
        return read_lines(path, [line], columns)
    rows = read_lines(path, [line], (*columns, "claim_id"))
    return rows.filter(~pc.field("claim_id").isin(list(without)))


def rows_of(folder: Tables, table: str, line: str | tuple[str, ...]) -> pa.Table:
    if callable(folder):
        return folder(table)
    return read_lines(folder / f"{table}.parquet", [line] if isinstance(line, str) else line)
