"""A triangle of short periods by twelve-month origins, and their forecast spread back over it."""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, ratio, widen
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.periods import day_before
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle, each_matrix
from runoff.models.development.patterns import outstanding, paid_timing, steps_a_year

MOST_UNSEEN = 0.05
"""A warning is due if the years end with more than this share of the cost still to develop."""


def annualise(triangle: Triangle) -> tuple[Triangle, Matrix]:
    """The triangle by twelve-month periods, and a 0-1 matrix of origins (rows) in years (columns).

    The years end with the origin period that holds the valuation date, and a shorter oldest year is
    left out. Origins that are years already stay as they are.
    """
    origins_are_years = triangle.origin_months == 12
    anchor = triangle.valuation + (triangle.starts[0] - triangle.valuation) % triangle.origin_months
    year_starts = triangle.starts - (triangle.starts - anchor) % 12
    starts = np.unique(year_starts[year_starts >= triangle.starts[0]])
    youngest_age = int((triangle.valuation - anchor - 1) % 12 + 1)
    ages = np.arange(youngest_age, triangle.ages[-1] + 1, 12)
    if starts.size:
        ages = ages[ages <= triangle.valuation - starts[0]]
    if starts.size == 0 or ages.size == 0:
        raise Refusal(
            "There is less than a year of claims. Use neuhaus, or mack without annual, for now."
        )
    members = (year_starts[:, None] == starts).astype(float)

    def added_up(by_short_origin: Matrix) -> Matrix:
        own_ages = ages - (triangle.starts - year_starts)[:, None]
        column, off_grid = np.divmod(own_ages - triangle.ages[0], triangle.step)
        cells = np.take_along_axis(
            by_short_origin, np.clip(column, 0, by_short_origin.shape[1] - 1), axis=1
        )
        cells = np.where((column >= 0) & (off_grid == 0), cells, np.nan)
        cells = np.where(own_ages <= 0, 0.0, cells)
        return np.array([cells[year_starts == start].sum(axis=0) for start in starts])

    def volume(by_short_origin: Vector | None) -> Vector | None:
        return (
            None
            if by_short_origin is None
            else np.array([by_short_origin[year_starts == s].sum() for s in starts])
        )

    labels = tuple(f"year to {day_before(int(start) + 12)}" for start in starts)
    years = Triangle(
        origins=triangle.origins if origins_are_years else labels,
        starts=starts,
        origin_months=12,
        ages=ages,
        step=12,
        valuation=triangle.valuation,
        premium=volume(triangle.premium),
        exposure=volume(triangle.exposure),
        year_end=triangle.year_end,
        short_periods=triangle,
        earning=triangle.earning,
        **each_matrix(triangle, added_up),
    )
    return years, members


def spread_back(
    forecast: Forecast, years: Triangle, triangle: Triangle, members: Matrix
) -> Forecast:
    """Share each year's reserve among its origins by what the pattern leaves each to pay."""
    basis = triangle.measures[0]
    weights = reserve_shares(triangle, basis, members)
    undeveloped = Forecast.of(triangle, forecast.measure, triangle.latest(forecast.measure))

    # A year's latest cell can be older than its origins' own, so the reserve is measured from
    # theirs. The origins of a year with nothing ahead keep their latest amounts.
    start = triangle.latest(basis)
    at_last_age = forecast.ultimate - forecast.tail
    developed = start + weights @ (at_last_age - start @ members)
    from_latest = undeveloped.latest + weights @ (at_last_age - forecast.latest)
    ultimate = np.where(
        members @ years.ahead(forecast.measure).any(axis=1) > 0, developed, from_latest
    )
    tail = _by_size(ultimate, members, weights) @ forecast.tail

    unexpired = members * (triangle.written - triangle.elapsed)[:, None]
    unexpired = ratio(unexpired, unexpired.sum(axis=0))

    note = (
        f"Fitted to {members.shape[1]} twelve-month origins up to age {years.ages[-1]} months, "
        "whose reserves are spread back."
    )
    left_out = np.array(triangle.origins)[~members.any(axis=1)].tolist()
    if left_out:
        note += f" Not developed, for want of a whole year: {listing(left_out)}."
    return replace(forecast, development=None).moved(
        ultimate + tail,
        weights,
        origins=undeveloped.origins,
        latest=undeveloped.latest,
        paid=undeveloped.paid,
        tail=tail,
        budgeted=None if forecast.budgeted is None else weights @ forecast.budgeted,
        unearned=None if forecast.unearned is None else unexpired @ forecast.unearned,
        notes=(*forecast.notes, note),
    )


def spread_back_with_payments(
    forecast: Forecast, years: Triangle, triangle: Triangle, members: Matrix
) -> Forecast:
    """As `spread_back`, for a forecast that has its tail and its payments already.

    The origins before the first whole year get a tail in the same proportion as that year.
    """
    spread = spread_back(forecast, years, triangle, members)
    weights = reserve_shares(triangle, triangle.measures[0], members)
    at_last_age = spread.ultimate - spread.tail
    tail_shares = _by_size(at_last_age, members, weights)
    if forecast.tail[0]:
        older = ~members.any(axis=1)
        in_proportion = ratio(at_last_age[older], forecast.ultimate[0] - forecast.tail[0])
        weights[older, 0] = tail_shares[older, 0] = in_proportion
    tail = tail_shares @ forecast.tail
    spread = replace(forecast, development=None).moved(
        at_last_age + tail,
        weights,
        **{name: getattr(spread, name) for name in ("origins", "latest", "paid", "budgeted")},
        tail=tail,
        years=years,
        unearned=spread.unearned,
        notes=spread.notes,
        warnings=(*forecast.warnings, *_unseen_development(forecast, triangle, members)),
    )
    if forecast.payments is None:
        return spread
    years_to_tail = forecast.before_tail(years).future.sum(axis=1, keepdims=True)
    timing = abs(forecast.payments) * (np.arange(forecast.payments.shape[1]) >= years_to_tail)
    of_tail = forecast.tail[:, None] * ratio(timing, timing.sum(axis=1, keepdims=True))
    by_year = weights @ (forecast.payments - of_tail) + tail_shares @ of_tail
    # The rest is the case estimates of those older origins, less what is paid since a stale cell.
    by_year[:, 0] += spread.reserve - by_year.sum(axis=1)
    return replace(spread, payments=_within_years(by_year, triangle))


def _within_years(by_year: Matrix, triangle: Triangle) -> Matrix:
    """Share each future year's payments among its periods, by the paid pattern or else equally."""
    periods = by_year.shape[1] * steps_a_year(triangle)
    pattern = widen(paid_timing(triangle), periods)[:, :periods].reshape(*by_year.shape, -1)
    shares = ratio(pattern, pattern.sum(axis=2, keepdims=True), 1 / steps_a_year(triangle))
    return np.asarray((by_year[..., None] * shares).reshape(len(by_year), periods))


def _unseen_development(forecast: Forecast, triangle: Triangle, members: Matrix) -> tuple[str, ...]:
    """The warning, if any, that the short periods develop well beyond the years' last age."""
    ages = triangle.latest_age(forecast.measure)[members[:, 0] > 0]
    unseen = outstanding(triangle, forecast.measure)[ages].mean()
    if unseen <= MOST_UNSEEN or "tail_factor" in forecast.diagnostics:
        return ()
    warning = (
        f"By the shorter periods' pattern, {unseen:.0%} of the {forecast.measure} amount comes "
        "after the last age of the twelve-month origins. Give a tail, or set annual = false."
    )
    return (warning,)


def _by_size(ultimate: Vector, members: Matrix, otherwise: Matrix) -> Matrix:
    """Each origin's share of its year's cost, and so of its tail, however little is outstanding."""
    sizes = members * np.maximum(ultimate, 0)[:, None]
    return np.where(sizes.any(axis=0), ratio(sizes, sizes.sum(axis=0)), otherwise)


def reserve_shares(triangle: Triangle, basis: Measure, members: Matrix) -> Matrix:
    """Each origin's share of its year's reserve: its volume times its undeveloped share.

    Within a year the volume is premium, or else exposure, provided that no origin with losses lacks
    it. Otherwise the year's origins have equal volumes.
    """
    has_losses, weights = triangle.latest(basis) != 0, members
    for premium_or_exposure in (triangle.exposure, triangle.premium):
        if premium_or_exposure is not None:
            volume = np.where(
                np.isfinite(premium_or_exposure) & (premium_or_exposure > 0),
                premium_or_exposure,
                0.0,
            )
            lacking = np.isnan(premium_or_exposure) | (has_losses & (volume == 0))
            usable = (lacking @ members == 0) & (volume @ members > 0)
            weights = np.where(usable, members * volume[:, None], weights)
    to_come = outstanding(triangle, basis)[triangle.latest_age(basis)] - (1 - triangle.elapsed)
    unpaid = weights * np.maximum(to_come, 0)[:, None]
    weights = np.where(unpaid.sum(axis=0) > 0, unpaid, weights)
    return ratio(weights, weights.sum(axis=0))
