"""A line's stored cube of increments, read as the cumulative positions that models take."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from runoff.models.arrays import Mask, Matrix, Vector
from runoff.models.cube import Cube
from runoff.models.periods import Calendar


def read_cube(folder: Path, line: str, calendar: Calendar) -> Cube:
    """The cube of `line` from the tables `cube` and `periods` in a run's folder."""
    cells, periods = (
        pq.read_table(folder / f"{name}.parquet", filters=[("line", "=", line)], partitioning=None)
        for name in ("cube", "periods")
    )
    known, case_known = periods["known"].to_numpy(), periods["case_known"].to_numpy()
    size = len(known)
    index = {label: j for j, label in enumerate(periods["period"].to_pylist())}
    accident = np.array([index[label] for label in cells["accident_period"].to_pylist()])
    keys, cohort = np.unique(
        size * accident + cells["reporting_delay"].to_numpy(), return_inverse=True
    )
    accident, delay = np.divmod(keys, size)
    valuation = (accident + delay)[:, None] + np.arange(size)

    def positions(column: str, observed: Mask) -> Matrix:
        increments = np.zeros(valuation.shape)
        amounts = cells[column].cast("float64").to_numpy()
        increments[cohort, cells["valuation_delay"].to_numpy()] = amounts
        # Claim amounts have four places: what lies beyond is the noise of adding floats.
        totals = increments.cumsum(axis=1).round(4)
        return np.where(np.pad(observed, (0, size))[valuation], totals, np.nan)

    def volume(column: str) -> Vector | None:
        return None if periods[column].null_count else np.array(periods[column].to_pylist())

    paid = positions("paid", known)
    has_case = case_known[-1]
    return Cube(
        calendar=calendar,
        first_period=calendar.period(periods["period_end"][0].as_py()),
        known=known,
        accident=accident,
        delay=delay,
        claims=np.bincount(cohort, weights=cells["claims"].to_numpy()).astype(float),
        paid=paid,
        paid_squares=positions("paid_squares", known),
        incurred=(paid + positions("case_change", case_known)).round(4) if has_case else None,
        incurred_squares=positions("incurred_squares", case_known) if has_case else None,
        exposure=volume("exposure"),
        premium=volume("premium"),
    )
