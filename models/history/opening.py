"""An opening position for a history that starts late, so that every model can read it.

The older origins get the payments that they lack, as an estimate, and nothing before the start is
observed. Their link ratios then follow from their increments. After the fit, the estimate is taken
out of the forecast again.
"""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Integers, Matrix, Vector, ratio
from runoff.models.core.cube import Cube, States, typical_claim
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle, cell_ends, each_matrix
from runoff.models.development.exclusions import Excluding, Exclusion
from runoff.models.history.late_start import HistoryFrom, LateStart, late_start
from runoff.models.history.pace import Pace, business


def start_of(data: Cube | Triangle, history_from: HistoryFrom) -> LateStart | None:
    """The late start that a close applies: a certain one, and for a triangle only a given one."""
    if history_from == "auto" and isinstance(data, Triangle):
        return None
    start = late_start(data, history_from)
    return start if start and start.is_certain else None


def opened(data: Cube | Triangle, start: LateStart) -> Cube | Triangle:
    """The data from the `start` on, with the missing payments."""
    if isinstance(data, Cube):
        return _opened_cube(data, start)
    added = np.where(cell_ends(data) >= start.end, start.missing[:, None], np.nan)
    # An origin that had reached the last age by then keeps its last cell.
    ended = np.isnan(added + data.amounts("paid")).all(axis=1)
    added[ended, data.latest_age("paid")[ended]] = 0.0
    since_start = each_matrix(data, lambda cells: np.where(np.isnan(added), np.nan, cells))
    since_start.update({measure: data.amounts(measure) + added for measure in data.measures})
    return replace(data, **since_start)


def still_needed(model: Excluding, data: Cube | Triangle) -> list[Exclusion]:
    """The exclusions that still match a link ratio of the `opened` data."""
    return [exclusion for exclusion in model.exclude if exclusion.matches(data.triangle())]


def without_opening(forecast: Forecast, start: LateStart, triangle: Triangle) -> Forecast:
    """Take the missing payments out of a forecast of `opened` data. `triangle` is the original."""
    return replace(
        forecast,
        latest=triangle.latest(forecast.measure),
        paid=triangle.latest("paid"),
        ultimate=forecast.ultimate - start.missing,
        draws=None if forecast.draws is None else forecast.draws - start.missing,
        warnings=(*forecast.warnings, start.description),
    )


def _opened_cube(cube: Cube, start: LateStart) -> Cube:
    """The claims reported up to the start become one cohort of each origin, of the usual delay."""
    start_period, periods = cube.period_before(start.end), np.arange(cube.periods)
    reported_by_start = cube.accident + cube.delay <= start_period
    claims = cube.by_origin(cube.claims * reported_by_start)
    absent, usual_delay = _from_later_reports(cube, start_period, claims, start.missing)
    origins = np.flatnonzero(claims + absent)
    delay = usual_delay[start_period - origins]
    valuation = (origins + delay)[:, None] + periods

    def pooled(positions: Matrix, added: Vector | float = 0.0) -> Matrix:
        by_period = cube.by_period(positions)
        known = ~np.isnan(by_period).any(axis=0) & (periods >= start_period)
        totals = cube.by_origin(by_period * reported_by_start[:, None]) + np.reshape(added, (-1, 1))
        totals = np.where(known, totals, np.nan)[origins]
        totals = np.pad(totals, [(0, 0), (0, cube.periods)], constant_values=np.nan)
        return np.vstack(
            [np.take_along_axis(totals, valuation, axis=1), positions[~reported_by_start]]
        )

    def joined(of_origins: Vector, of_cohorts: Vector) -> Vector:
        return np.append(of_origins[origins], of_cohorts[~reported_by_start])

    squares = start.missing * typical_claim(cube, "paid")
    incurred, states = cube.incurred, cube.states
    return replace(
        cube,
        known=cube.known & (periods >= start_period),
        counted_from=start_period,
        histories=None,
        accident=np.append(origins, cube.accident[~reported_by_start]),
        delay=np.append(delay, cube.delay[~reported_by_start]),
        claims=joined(claims + absent, cube.claims),
        paid=pooled(cube.paid, start.missing),
        paid_squares=pooled(cube.paid_squares, squares),
        incurred=None if incurred is None else pooled(incurred, start.missing),
        incurred_squares=None
        if cube.incurred_squares is None
        else pooled(cube.incurred_squares, squares),
        states=states and States(**{name: pooled(cells) for name, cells in vars(states).items()}),
        actuarial=None
        if cube.actuarial is None
        else joined(cube.by_origin(cube.actuarial * reported_by_start), cube.actuarial),
    )


def _from_later_reports(
    cube: Cube, start_period: int, claims: Vector, missing: Vector
) -> tuple[Vector, Integers]:
    """Each origin's absent claims, and the mean delay of the claims reported by each age."""
    triangle, ages = cube.triangle(), np.arange(cube.periods)
    after_start = np.add.outer(ages, ages) > start_period
    reports = np.where(after_start, np.diff(cube.counts(), prepend=0.0), np.nan)
    pace = Pace.of(reports, triangle.years, business(triangle))
    # Absent claims are no larger a share of all than the missing payments are.
    implied = pace.expected(~after_start)
    recorded = np.nan_to_num(cube.by_origin(cube.by_period(cube.paid))[:, start_period]).clip(0)
    absent = np.clip(implied - claims, 0.0, implied * ratio(missing, missing + recorded))
    absent = np.where((missing > 0) & (claims + absent == 0), 1.0, absent)
    usual_delay = ratio((ages * pace.net).cumsum(), pace.net.cumsum())
    return absent, np.rint(usual_delay).astype(int)
