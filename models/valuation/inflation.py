"""Inflation and discounting (Neuhaus 12.2).

A pattern from nominal amounts already holds past inflation. So a model is fitted in the money of
the valuation date, and only then are its payments inflated.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from runoff.models.core.arrays import Integers, Matrix, Vector, added, ratio
from runoff.models.core.claim_histories import ClaimHistories
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.core.periods import day_before
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import developed, movement_amounts, movements, steps_a_year

SMOOTHING_YEARS = 2
"""An index estimated from the data is smoothed over the periods up to this many years away."""
STEEPEST_YEAR = 0.15
"""If an index estimated from the data moves by more than this in a year, there is a warning."""


@dataclass(frozen=True)
class YieldCurve:
    """Yearly spot rates by maturity in years: straight lines between them, and flat beyond."""

    maturities: tuple[float, ...]
    rates: tuple[float, ...]

    def growth(self, periods: int, months: int, within: float = 0.5) -> Vector:
        """The accumulation factor (1 + rate(t)) ** t for each future period, with t in years.

        t is the middle of the period, or else the share `within` of the way through it.
        """
        years = (np.arange(periods) + within) * months / 12
        return np.asarray((1 + np.interp(years, self.maturities, self.rates)) ** years)


@dataclass(frozen=True)
class Inflation:
    past: tuple[float, ...] | None
    """The price level in the middle of each period; None for the separation method's."""
    future: YieldCurve

    def prices(self, data: Cube | Triangle) -> Vector:
        """The price level in the middle of each period, where that of the valuation date is 1.

        The last half period up to the valuation date grows at the average rate of the last year.
        """
        logs = _separated(data) if self.past is None else np.log(self.past)
        year = min(steps_a_year(data.triangle()), len(logs) - 1)
        half_a_period = float(ratio(logs[-1] - logs[-1 - year], 2 * year))
        return np.asarray(np.exp(logs - logs[-1] - half_a_period))

    def inflated(self, real: Forecast, triangle: Triangle, prices: Vector) -> Forecast:
        """Turn a forecast of deflated data into nominal money. `triangle` is the nominal one.

        Each payment grows by future inflation to the middle of its period. An origin's prediction
        error grows by the same factor as its payments do on average.
        """
        assert real.payments is not None
        paid, latest = triangle.latest("paid"), triangle.latest(real.measure)

        def nominal(payments: Matrix) -> Matrix:
            return payments * self.future.growth(payments.shape[1], triangle.step)

        def nominal_reported_cost(
            cost: Matrix | None, payments: Matrix, case: Vector
        ) -> Matrix | None:
            """Reported cost moves by the payments, and by the change in the case estimates."""
            if cost is None:
                return None
            outstanding = case[:, None] + added(cost, -payments).cumsum(axis=1)
            outstanding *= self.future.growth(outstanding.shape[1], triangle.step, within=1.0)
            return added(nominal(payments), np.diff(outstanding, prepend=case[:, None]))

        def average_inflation(payments: Matrix) -> Vector:
            """The average inflation factor of each origin, weighted by its payments."""
            return ratio(
                nominal(abs(payments)).sum(axis=1), abs(payments).sum(axis=1), otherwise=1.0
            )

        payments, scale = nominal(real.payments), average_inflation(real.payments)
        changes: dict[str, Any] = {}
        if parts := real.parts:
            ibnr_scale = average_inflation(parts.new_payments)
            rbns_scale = average_inflation(parts.known_payments)
            changes["parts"] = replace(
                parts,
                new_ultimate=parts.new_ultimate * ibnr_scale[:, None],
                new_payments=nominal(parts.new_payments),
                known_payments=nominal(parts.known_payments),
                new_cost=nominal_reported_cost(
                    parts.new_cost, parts.new_payments, np.zeros_like(paid)
                ),
                known_cost=nominal_reported_cost(
                    parts.known_cost, parts.known_payments, latest - paid
                ),
                ibnr_mse=parts.ibnr_mse * np.outer(ibnr_scale, ibnr_scale),
                rbns_mse=None
                if parts.rbns_mse is None
                else parts.rbns_mse * np.outer(rbns_scale, rbns_scale),
            )
        if unexpired := real.unexpired:
            growth = scale[-1]
            if unexpired.payments is not None:
                flows = nominal(unexpired.payments)
                growth = ratio(flows.sum(), unexpired.cost, otherwise=1.0)
                unexpired = replace(unexpired, payments=flows, by_origin=flows.sum(axis=1))
            mse = unexpired.mse and float(unexpired.mse * growth**2)
            changes["unexpired"] = replace(unexpired, cost=float(unexpired.cost * growth), mse=mse)
        period_ends = map(
            day_before,
            range(triangle.starts[0] + triangle.step, triangle.valuation + 1, triangle.step),
        )
        periods_to_tail = real.before_tail(triangle).future.sum(axis=1)
        is_in_tail = np.arange(payments.shape[1]) >= periods_to_tail[:, None]
        tail = real.tail * average_inflation(real.payments * is_in_tail)
        note = "Fitted in the money of the valuation date, after which the payments are inflated."
        return real.moved(
            paid + payments.sum(axis=1),
            np.diag(scale),
            latest=latest,
            paid=paid,
            tail=tail,
            tail_se=real.tail_se and real.tail_se * float(ratio(tail.sum(), real.tail.sum(), 1.0)),
            payments=payments,
            development=nominal_reported_cost(real.development, real.payments, latest - paid),
            diagnostics={
                **real.diagnostics,
                "price_index": dict(zip(map(str, period_ends), prices.tolist(), strict=True)),
            },
            notes=(*real.notes, note),
            warnings=real.warnings + self._warnings(prices, steps_a_year(triangle)),
            **changes,
        )

    def _warnings(self, prices: Vector, periods_a_year: int) -> tuple[str, ...]:
        steepest = max(prices[periods_a_year:] / prices[:-periods_a_year] - 1, key=abs, default=0.0)
        is_estimated = self.past is None
        if not (is_estimated and abs(steepest) > STEEPEST_YEAR):
            return ()
        warning = (
            f"The separation method's price index moves by {steepest:+.0%} in one year, which may "
            "be large claims or the speed of settlement. Check price_index, or give an index."
        )
        return (warning,)


def interpolate_index(months: Vector, levels: Vector, wanted_months: Vector) -> Vector:
    """A price index at `wanted_months`, from its `levels` at two or more ascending `months`.

    Between two known levels the logarithm is linear. Before the first and after the last, the
    index goes on at the average rate of its first or its last twelve months.
    """
    logs, first, last = np.log(levels), months[0], months[-1]
    year = min(12.0, last - first)
    at_first, a_year_in, a_year_before_last, at_last = np.interp(
        [first, first + year, last - year, last], months, logs
    )
    early_rate, late_rate = (a_year_in - at_first) / year, (at_last - a_year_before_last) / year
    before = early_rate * np.minimum(wanted_months - first, 0)
    after = late_rate * np.maximum(wanted_months - last, 0)
    return np.asarray(np.exp(np.interp(wanted_months, months, logs) + (before + after)))


def deflated(data: Cube | Triangle, prices: Vector) -> Cube | Triangle:
    """The data in the money of the valuation date.

    Payments and premium are deflated from the middle of their period, case estimates from its end.
    """
    end_prices = np.append(np.sqrt(prices[:-1] * prices[1:]), 1.0)
    if isinstance(data, Triangle):
        return _deflated_triangle(data, prices, end_prices)
    return _deflated_cube(data, prices, end_prices)


def _deflated_cube(cube: Cube, prices: Vector, end_prices: Vector) -> Cube:
    reported = cube.accident + cube.delay
    paid = _real_payments(cube.paid, reported, prices)
    changes: dict[str, Any] = {
        "paid": paid,
        "paid_squares": cube.paid_squares * ratio(paid, cube.paid, 1.0) ** 2,
    }
    if cube.incurred is not None and cube.incurred_squares is not None:
        period = np.minimum(reported[:, None] + np.arange(cube.periods), cube.periods - 1)
        incurred = paid + (cube.incurred - cube.paid) / end_prices[period]
        squares = cube.incurred_squares * ratio(incurred, cube.incurred, 1.0) ** 2
        changes |= {"incurred": incurred, "incurred_squares": squares}
    if cube.histories:
        share_real = ratio(paid, cube.paid, 1.0)
        changes["histories"] = _deflated_histories(cube, share_real, prices, end_prices)
    if cube.states:
        after_closing = _real_payments(cube.states.paid_after_closing, reported, prices)
        changes["states"] = replace(cube.states, paid_after_closing=after_closing)
    return replace(cube, premium=None if cube.premium is None else cube.premium / prices, **changes)


def _deflated_histories(
    cube: Cube, share_real: Matrix, prices: Vector, end_prices: Vector
) -> ClaimHistories:
    """What a claim had paid by its first record is deflated as its cohort's payments are."""
    claims = cube.histories
    assert claims is not None
    period = (cube.accident + cube.delay)[claims.cohort] + claims.age
    is_first = np.roll(claims.is_latest, 1)
    payments = np.where(
        is_first,
        claims.paid * np.nan_to_num(share_real, nan=1.0)[claims.cohort, claims.age],
        np.diff(claims.paid, prepend=0.0) / prices[period],
    )
    running_total = payments.cumsum()
    of_earlier_claims = (running_total - payments)[is_first][is_first.cumsum() - 1]
    return replace(
        claims,
        paid=running_total - of_earlier_claims,
        case_estimate=claims.case_estimate / end_prices[period],
    )


def _deflated_triangle(triangle: Triangle, prices: Vector, end_prices: Vector) -> Triangle:
    first_period = (triangle.starts - triangle.starts[0]) // triangle.step
    periods_before_first_age = triangle.ages[0] // triangle.step - 1
    nominal = triangle.amounts("paid")
    padded = np.pad(nominal, [(0, 0), (periods_before_first_age, 0)], constant_values=np.nan)
    paid = _real_payments(padded, first_period, prices)[:, periods_before_first_age:]
    period = np.minimum(
        first_period[:, None] + triangle.ages // triangle.step - 1, len(end_prices) - 1
    )
    middle = np.minimum(
        first_period + triangle.origin_months // triangle.step // 2, len(end_prices) - 1
    )
    return replace(
        triangle,
        paid=paid,
        incurred=None
        if triangle.incurred is None
        else paid + (triangle.incurred - nominal) / end_prices[period],
        premium=None if triangle.premium is None else triangle.premium / prices[middle],
    )


def _real_payments(paid: Matrix, first_period: Integers, prices: Vector) -> Matrix:
    """Deflate cumulative payments, increment by increment.

    An increment that spans several periods, because cells are unknown, has their mean price.
    """
    row, first, last = movements(paid)
    nominal = movement_amounts(paid, row, first, last)
    summed, start = np.append(0.0, prices.cumsum()), first_period[row]
    real = np.zeros_like(paid)
    real[row, last] = (
        nominal * (last + 1 - first) / (summed[start + last + 1] - summed[start + first])
    )
    return np.where(np.isnan(paid), np.nan, real.cumsum(axis=1))


def _separated(data: Cube | Triangle) -> Vector:
    """The logarithm of the separation method's index per claim, smoothed by local lines.

    Unsmoothed, the noise in the latest period's payments would pass to the whole reserve.
    """
    from runoff.models.regression.separation import price_index

    triangle = data.triangle()
    if isinstance(data, Cube):
        claims = ratio(data.by_origin(data.claims), developed(data.counts())[::-1])
        triangle = replace(triangle, exposure=claims)
    logs = np.log(price_index(triangle))
    years = np.arange(len(logs)) * triangle.step / 12
    if len(logs) < 3:
        return np.asarray(logs)
    # Early diagonals hold few cells, and so get less weight.
    weights = np.maximum(1 - abs(years[:, None] - years) / (SMOOTHING_YEARS + 1e-9), 1e-9) * (
        1 + np.arange(len(logs))
    )
    return np.array(
        [
            np.polyfit(years - year, logs, 1, w=row_weights**0.5)[1]
            for year, row_weights in zip(years, weights, strict=True)
        ]
    )
