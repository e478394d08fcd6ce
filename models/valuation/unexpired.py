"""The unexpired risk of a triangle by underwriting period, and when each part is paid.

A triangle model projects the whole of each origin, and `TriangleModel` cuts that back to the
accidents that have occurred. Of the rest, the part that is written is the unexpired risk:

    cbni = (share written - share earned) * the whole origin's cost
"""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, ratio, widen
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast, Unexpired
from runoff.models.core.text import listing
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import outstanding, spread, steps_a_year

_SCALES, _SHAPES = np.geomspace(0.5, 240, 60), np.array([0.5, 0.7, 1.0, 1.4, 2.0, 3.0])
"""The Weibull distributions, with scales in months, among which the delay to payment is chosen."""


def with_unexpired_risk(forecast: Forecast, triangle: Triangle) -> Forecast:
    """Value the unexpired risk of a forecast that has its tail. Others come back as they are.

    The unexpired part of an origin has a tail and an error in the same proportion as the part
    that has occurred, since both are shares of one projection.
    """
    if triangle.earning is None:
        return forecast
    _require_expiry_within_fit(forecast, triangle)
    earned, written = triangle.elapsed, triangle.written
    per_occurred = (written - earned) / earned
    before_tail = np.zeros_like(earned) if forecast.unearned is None else forecast.unearned
    cost = before_tail + per_occurred * forecast.tail
    covariance = forecast.covariance
    mse = None if covariance is None else max(float(per_occurred @ covariance @ per_occurred), 0.0)
    payments = None
    if forecast.payments is not None:
        occurred, payments = _payments(forecast, triangle, cost, per_occurred)
        is_paid_development = forecast.measure == "paid" and forecast.development is not None
        development = occurred if is_paid_development else forecast.development
        forecast = replace(forecast, payments=occurred, development=development)
    shares = {name: float(share) for name, share in zip(triangle.origins, earned, strict=True)}
    return replace(
        forecast,
        unexpired=Unexpired(None, float(cost.sum()), mse, cost, payments),
        diagnostics={**forecast.diagnostics, "earned": shares},
        notes=(*forecast.notes, _note(triangle)),
        doubts=(*forecast.doubts, *_paid_before_earned(forecast, triangle)),
    )


def _require_expiry_within_fit(forecast: Forecast, triangle: Triangle) -> None:
    """Development up to an age at which accidents are still to come is no whole origin's cost."""
    fitted = forecast.fitted or triangle
    if fitted.earned_by(fitted.ages[-1:])[0] == 1:
        return
    if not forecast.tail.any() or forecast.fitted is None or _attaches_early(forecast, triangle):
        raise Refusal(
            f"The fit ends at age {fitted.ages[-1]} months, when an origin's cover has not yet "
            "expired. Give a tail from the triangle's last age, or correct policy_months or earned."
        )


def _attaches_early(forecast: Forecast, triangle: Triangle) -> bool:
    return len(forecast.before_tail(triangle).ages) < len(triangle.ages)


def _payments(
    forecast: Forecast, triangle: Triangle, cost: Vector, per_occurred: Vector
) -> tuple[Matrix, Matrix]:
    """The payments of the occurred and of the unexpired part, by origin and future period.

    The model's timing is that of the whole origin, but accidents that have occurred are paid
    sooner than those to come. So each period's payments before the tail are weighted by the
    share that each part has in them, and each part keeps its total.
    """
    assert forecast.payments is not None
    periods_a_year = steps_a_year(triangle)
    flows = widen(forecast.payments, periods_a_year)
    periods_to_tail = forecast.before_tail(triangle).future.sum(axis=1, keepdims=True)
    in_tail = (np.arange(flows.shape[1]) >= periods_to_tail) & (forecast.tail != 0)[:, None]
    tail, before_tail = flows * in_tail, flows * ~in_tail
    of_occurred, of_unexpired = _shares_in_payments(triangle, flows.shape[1])
    timing = abs(before_tail)
    occurred = tail + spread(before_tail.sum(axis=1), timing * of_occurred, periods_a_year)
    unexpired = per_occurred[:, None] * tail
    unexpired += spread(cost - unexpired.sum(axis=1), timing * of_unexpired, periods_a_year)
    return np.where((triangle.elapsed < 1)[:, None], occurred, flows), unexpired


def _shares_in_payments(triangle: Triangle, periods: int) -> tuple[Matrix, Matrix]:
    """The share of the occurred and of the unexpired accidents in a whole origin's payments.

    Both are by origin and future period. Payments are the accidents by month, convolved with the
    delay from accident to payment.
    """
    assert triangle.earning is not None
    ages = triangle.valuation - triangle.starts
    months = np.arange(max(int(ages.max()) + periods * triangle.step, triangle.ages[-1]) + 1)
    accidents = np.diff(triangle.earned_by(months))
    delay = _delay_to_payment(triangle, accidents)

    def paid(accidents: Vector, age: int) -> Vector:
        by_month = np.convolve(accidents, delay)[age : age + periods * triangle.step]
        return np.asarray(by_month.reshape(periods, -1).sum(axis=1))

    occurred, unexpired = np.ones((2, len(ages), periods))
    for origin in np.flatnonzero(triangle.elapsed < 1):
        age, has_occurred = int(ages[origin]), months[:-1] < ages[origin]
        of_written = np.diff(triangle.earning.earned(months, min(age, triangle.origin_months)))
        whole = paid(accidents, age)
        occurred[origin] = ratio(paid(accidents * has_occurred, age), whole)
        unexpired[origin] = ratio(paid(of_written * ~has_occurred, age), whole, otherwise=1.0)
    return occurred, unexpired


def _delay_to_payment(triangle: Triangle, accidents: Vector) -> Vector:
    """The share paid in each month from the accident's: the Weibull that best fits the pattern.

    `accidents` are an origin's by month. The fit is by least squares on the share paid at each age.
    """
    scales, shapes = (grid.reshape(-1, 1) for grid in np.meshgrid(_SCALES, _SHAPES))
    month_ends = np.append(0, np.arange(len(accidents)) + 0.5)  # From the middle of the month.
    delays = -np.diff(np.exp(-((month_ends / scales) ** shapes)))
    months_left = triangle.ages[:, None] - 1 - np.arange(len(accidents))
    occurred_by = np.where(months_left >= 0, accidents.cumsum()[months_left.clip(0)], 0.0)
    paid_by_age = delays @ occurred_by.T
    errors = ratio(paid_by_age, paid_by_age[:, -1:]) - (1 - outstanding(triangle, "paid"))
    return np.asarray(delays[(errors**2).sum(axis=1).argmin()])


def _note(triangle: Triangle) -> str:
    note = (
        f"The origins are underwriting periods, with {triangle.earning}. The reserve is for the "
        "accidents that have occurred, and the unexpired risk stands apart as cbni. Any premium "
        "or exposure is taken to be that of the whole origin, earned or not."
    )
    if (written := triangle.written[-1]) < 1:
        note += f" Origin {triangle.origins[-1]} is {written:.0%} written: the rest is in neither."
    return note


def _paid_before_earned(forecast: Forecast, triangle: Triangle) -> tuple[str, ...]:
    """The doubt, if any, that more is paid than the earning pattern allows to have occurred."""
    is_running = triangle.elapsed < 1
    if forecast.paid is None or forecast.reserve[is_running].sum() >= 0:
        return ()
    share_paid = 1 - outstanding(triangle, "paid")[triangle.latest_age("paid")]
    if not (is_ahead := share_paid > triangle.elapsed).any():
        return ()
    doubt = (
        f"By the triangle's pattern, {listing(np.array(triangle.origins)[is_ahead].tolist())} has "
        f"paid {share_paid[is_ahead][-1]:.0%} of its cost, but only "
        f"{triangle.elapsed[is_ahead][-1]:.0%} is earned with {triangle.earning}. Correct "
        'policy_months or earned; or, for accident periods, set basis = "accident".'
    )
    return (doubt,)
