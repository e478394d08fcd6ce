"""Four views of the reported claims, combined by their precision.

Each says that an amount moves in proportion to a driver, which itself runs off step by step. A
cohort's ultimate is then its amount plus its driver times a value that depends on its age.
"""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.triangle import Measure
from runoff.models.development.patterns import bridged_links, thin_volume
from runoff.models.neuhaus.options import Choices
from runoff.models.neuhaus.pattern import Pattern

HALF_LIFE = 2.0
"""In years: a movement that is so much older counts half."""
LARGE = 2.0
"""A claim is large from this multiple of the claim that a typical unit of cost belongs to."""
EXCEPTIONAL = 10.0
"""From this multiple it is out of all proportion."""
LEAST_CLOSINGS = 20
"""The tail continues the last steps, as many as hold so many closings."""
FADING = 0.3
"""The yearly rate at which revisions are taken to die away in the tail."""


@dataclass(frozen=True, eq=False)
class Views:
    """Arrays run over the views first, and then over the cohorts."""

    names: tuple[str, ...]
    weights: Vector
    ultimates: Matrix
    tails: Matrix
    history: Matrix
    """The ultimate that each cohort's positions imply, by valuation delay, less `jumps`."""
    jumps: Matrix
    """The part of each movement by which a claim has become out of all proportion to the others."""
    used: Matrix
    """The weight of each movement by its date alone."""
    muted: int
    """How many cohorts count for less than half because of a large claim."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The weighted sums, for each step, of a driver before and after it and of the movement."""

    before: Vector
    after: Vector
    moved: Vector

    @staticmethod
    def of(amount: Matrix, driver: Matrix, weight: Matrix) -> "Steps":
        (old, new, _), (before, after, _) = bridged_links(amount), bridged_links(driver)
        return Steps(*((weight * cells).sum(axis=0) for cells in (before, after, new - old)))

    def values(self, end: float, idle: float | Vector) -> Vector:
        """What is to come for each unit of the driver, by age.

        Every step has `idle` more of the driver, to which nothing happens, so a thin step leans
        on the next.
        """
        before, after = self.before + idle, self.after + idle
        values = np.full(len(before) + 1, end)
        for t in reversed(range(len(before))):
            value = self.moved[t] + after[t] * values[t + 1]
            values[t] = value / before[t] if before[t] > 0 else values[t + 1]
        return values

    def beyond(self, last: slice, idle: float, fading: float = 0.0) -> float:
        """The value of a driver that goes on running off as in the `last` steps."""
        before, after, moved = (sums[last].sum() for sums in (self.before, self.after, self.moved))
        return float(ratio(moved, max(before - after, 0.0) + fading * abs(before) + idle))


@dataclass(frozen=True, eq=False)
class View:
    amount: Matrix
    driver: Matrix
    steps: Steps
    idle: float | Vector
    end: float
    """The driver's value at the longest delay."""
    stop: float = 0.0
    """The same without a tail: what brings the amount to the reported cost."""

    def history(self, tail: bool) -> Matrix:
        values = self.steps.values(self.end if tail else self.stop, self.idle)
        return self.amount + values * self.driver


def combine(
    cube: Cube, size: Vector, pattern: Pattern, left_out: dict[Measure, Mask], choices: Choices
) -> Views:
    """`size` is each cohort's prior mean claim, and `pattern` that of reported cost."""
    incurred, year = cube.positions("incurred"), 12 // cube.calendar.months
    counted = bridged_links(incurred)[2] & ~left_out["incurred"][:, 1:]
    ago = np.maximum(cube.age[:, None] - np.arange(1, cube.periods), 0) / year
    recent = counted * 0.5 ** (ago / HALF_LIFE)
    typical, ordinary, unexceptional, sudden = _without_large_claims(cube)
    weight, paying = recent * ordinary, recent * unexceptional * ~left_out["paid"][:, 1:]
    case, last = incurred - cube.paid, last_steps(cube, recent)

    def revisions(driver: Matrix, idle: float) -> View:
        steps = Steps.of(incurred, driver, weight)
        return View(incurred, driver, steps, idle, max(steps.beyond(last, idle, FADING / year), -1))

    def payments(driver: Matrix, idle: float) -> View:
        """A case estimate far beyond what so many open claims usually cost counts as paid."""
        usual = np.minimum(case, LARGE * (driver + typical))
        steps, held = (Steps.of(incurred - usual, d, paying) for d in (driver, usual))
        stop = float(ratio(held.after[last].sum(), steps.after[last].sum()))
        runs_off = steps.before[last].sum() > steps.after[last].sum()
        end = steps.beyond(last, 0) if runs_off else stop
        return View(incurred - usual, driver, steps, idle, end, stop)

    views = {
        "reported_cost": _ladder(cube, incurred, weight, counted, pattern),
        "revisions_by_case": revisions(case, typical),
    }
    if cube.states is not None:
        still_open = cube.states.open_claims * size[:, None]
        mean = float(np.average(size, weights=cube.claims))
        views["revisions_by_open"] = revisions(still_open, 3 * mean)
        # A step whose payments are all excluded would pass for one in which nothing is paid.
        if (paying.any(axis=0) == recent.any(axis=0)).all():
            views["payments_by_open"] = payments(still_open, mean)

    factor, tail = choices.tail_factor or 1.0, choices.tail and not choices.tail_factor
    histories = [factor * view.history(tail) for view in views.values()]
    ultimates = np.array([cube.latest(history) for history in histories])
    weights = _by_precision(cube, histories, weight, counted * unexceptional, size)
    history = np.tensordot(weights, histories, 1)
    jumps = np.nan_to_num(np.diff(history)) * sudden
    return Views(
        names=tuple(views),
        weights=weights,
        ultimates=ultimates,
        tails=ultimates - [cube.latest(view.history(False)) for view in views.values()],
        history=history - np.pad(jumps.cumsum(axis=1), [(0, 0), (1, 0)]),
        jumps=jumps,
        used=recent,
        muted=int((counted & (unexceptional < 0.5)).any(axis=1).sum()),
    )


def last_steps(cube: Cube, weight: Matrix) -> slice:
    """The steps that the tail continues: the later half, unless closings are counted."""
    if cube.states is None:
        return slice((cube.periods - 1) // 2, None)
    closings = np.maximum(-np.nansum(weight * np.diff(cube.states.open_claims), axis=0), 0.0)
    return slice(-1 - int(np.searchsorted(closings[::-1].cumsum(), LEAST_CLOSINGS)), None)


def _without_large_claims(cube: Cube) -> tuple[float, Matrix, Matrix, Matrix]:
    """The typical claim, two weights for each movement, and the share of it that is a jump.

    The second weight mutes only a claim that is out of all proportion to the others, at either
    end of the step. The first also mutes one that is merely large, but only if it was so before the
    step: to select by the outcome would bias the pattern.
    """
    assert cube.incurred_squares is not None
    incurred = abs(cube.positions("incurred"))
    squares, cost = np.nan_to_num(cube.incurred_squares), np.nan_to_num(incurred)
    rest = np.arange(len(cost)) != squares.max(axis=1).argmax()
    typical = float(ratio(cube.latest(squares)[rest].sum(), cube.latest(cost)[rest].sum()))
    largest = ratio(np.minimum(ratio(squares, cost), np.sqrt(squares)), typical)
    before, either = largest[:, :-1], np.maximum(largest[:, :-1], largest[:, 1:])
    unexceptional = 1 / np.maximum(either / EXCEPTIONAL, 1.0) ** 2
    ordinary = np.minimum(1 / np.maximum(before / LARGE, 1.0), unexceptional)
    sudden = 1 - np.maximum(before, EXCEPTIONAL) / np.maximum(either, EXCEPTIONAL)
    return typical, ordinary, unexceptional, sudden


def _ladder(cube: Cube, amount: Matrix, weight: Matrix, counted: Mask, pattern: Pattern) -> View:
    """The chain ladder, in which a thin step counts as little as it does in `developed`."""
    steps, plain = Steps.of(amount, amount, weight), Steps.of(amount, amount, counted.astype(float))
    reached = ratio(pattern.reached[1 : cube.periods], 1 - pattern.tail)
    least = thin_volume(cube.by_origin(cube.latest(amount))) * reached
    volume = np.maximum(plain.before, abs(plain.after))
    full = ratio(steps.before, plain.before, 1.0) * ratio(least**2, volume)
    idle = np.where(volume < least, full - steps.before, 0.0)
    return View(amount, amount, steps, idle, float(ratio(pattern.tail, 1 - pattern.tail)))


def _by_precision(
    cube: Cube, histories: list[Matrix], weight: Matrix, counted: Matrix, size: Vector
) -> Vector:
    """Weigh the views by how little their ultimates have moved.

    Cohort by cohort that shows a view's noise, and from past valuation dates to today its drift.
    """
    n, year = cube.periods, 12 // cube.calendar.months
    volume = cube.claims * size**2
    ahead = ratio(volume @ (cube.age[:, None] < np.arange(1, n)), volume @ weight)
    dates = np.minimum(n - 1 - cube.age[:, None] + np.arange(n - 1), n - 1).ravel()
    recency, errors = 0.5 ** (np.arange(n)[::-1] / year / HALF_LIFE), []
    for history in histories:
        news = np.nan_to_num(np.diff(history)) * counted
        since = news[:, ::-1].cumsum(axis=1)[:, ::-1]
        drift = recency @ np.bincount(dates, since.ravel(), n) ** 2 / recency.sum()
        errors.append([(weight * news**2).sum(axis=0) @ ahead, drift])
    rounding = (1e-12 * (cube.claims @ size)) ** 2
    precision = 1 / np.prod(np.array(errors) / rounding + 1, axis=1)
    return np.asarray(precision / precision.sum())


def remaining_variance(cube: Cube, views: Views, size: Vector) -> tuple[Vector, Vector]:
    """Each cohort's process variance to the end, and in the next twelve months.

    The squared changes of the combined ultimate are a movement like the others. Their driver is
    roughly the sum of the squares of what is open.
    """
    year, mean = 12 // cube.calendar.months, size[:, None]
    case = cube.positions("incurred") - cube.paid
    still_open, at_risk = _open_claims(cube)
    driver = at_risk * mean**2 + case**2 / np.maximum(still_open, 1)
    weight = views.used**0.5
    before, after, _ = bridged_links(driver)
    steps = Steps(
        *(
            (weight * x).sum(axis=0)
            for x in (before, after, squared_news(views.history, views.used * cube.claims[:, None]))
        )
    )
    last = last_steps(cube, weight)
    idle = float(np.average(size**2, weights=cube.claims))
    values = steps.values(steps.beyond(last, idle, FADING / year), idle)
    carried = np.append(
        ratio(steps.after + idle, steps.before + idle), np.full(year, (1 - FADING) ** (1 / year))
    )
    later = carried[cube.age[:, None] + np.arange(year)].prod(axis=1)
    soon = values[cube.age] - later * values.take(cube.age + year, mode="clip")
    whole, first = cube.latest(driver) * [values[cube.age], np.maximum(soon, 0.0)]
    news = np.nan_to_num(np.diff(views.history))
    jumps = recurring(cube, views, size**2, (news + views.jumps) ** 2 - news**2)
    return whole + jumps, first + jumps * np.minimum(ratio(first, whole), 1.0)


def recurring(cube: Cube, views: Views, size: Vector, amounts: Matrix) -> Vector:
    """What each cohort has to come of the jumps' `amounts`, if they recur at their past rate.

    A jump says little about its own step, and nothing about a claim that is large already. So all
    steps share one rate, for each claim of ordinary `size` that is open or may reopen.
    """
    _, at_risk = _open_claims(cube)
    before, after, _ = bridged_links(at_risk * size[:, None])
    weight = views.used**0.5
    before, after = (weight * before).sum(axis=0), (weight * after).sum(axis=0)
    rate = float(ratio((weight * amounts).sum(), before.sum()))
    values = Steps(before, after, rate * before).values(0.0, float(size.mean()))
    return np.asarray(cube.latest(at_risk) * size * values[cube.age])


def _open_claims(cube: Cube) -> tuple[Matrix, Matrix]:
    """Those that are open, which is all where that is unknown; and with those that may reopen."""
    claims = cube.claims[:, None] + 0 * cube.paid
    still_open = claims if cube.states is None else cube.states.open_claims
    return still_open, still_open + 0.02 * claims


def squared_news(history: Matrix, volume: Matrix) -> Matrix:
    """The squared changes of the ultimate, raised for each cohort's own say in the pattern."""
    leverage = np.minimum(ratio(volume, volume.sum(axis=0)), 0.5)
    return np.asarray(np.nan_to_num(np.diff(history)) ** 2 / (1 - leverage))
