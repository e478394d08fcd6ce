"""Triangles by underwriting period, against books whose accidents and payments are known."""

from dataclasses import replace

import numpy as np
import pytest

import runoff
from runoff.models import MODELS, Refusal, Triangle
from runoff.models.core.earning import Earning
from runoff.models.registry import model_class
from runoff.models.valuation.inflation import Inflation, YieldCurve
from runoff.models.valuation.recipe import forecast_for_close

from support import triangle, with_counts

QUICK = [
    name for name in MODELS if name != "neuhaus" and ".bayes." not in model_class(name).__module__
]
TICK = 0.05
TIMES = np.arange(TICK, 40, TICK)


def steady_book(months, step, valuation, term=12):
    """Policies are written evenly, at a cost of 1,000 a month, so 500 * term is unexpired.

    A claim is paid after an exponential delay with a mean of nine months. Returns the triangle,
    with a little noise, and the true payments of the occurred accidents by future period.
    """
    accidents = 1000 * months * np.convolve(months + 1e-9 >= TIMES, 1.0 * (term + 1e-9 >= TIMES))
    accidents = accidents[: len(TIMES)] * TICK**2 / (months * term)

    def paid(ages, until=np.inf):
        share_paid = -np.expm1(-np.maximum(ages[:, None] - TIMES, 0) / 9)
        return share_paid @ (accidents * (until > TIMES))

    starts, ages = np.arange(0, valuation, months), np.arange(step, valuation + 1, step)
    noise = 1 + 0.002 * np.random.default_rng(1).normal(size=(len(starts), len(ages)))
    cells = (np.diff(paid(ages), prepend=0) * noise).cumsum(axis=1)
    cells[starts[:, None] + ages > valuation] = np.nan
    book = Triangle(
        origins=tuple(map(str, 2000 + np.arange(len(starts)))),
        starts=24_000 + starts,
        origin_months=months,
        ages=ages,
        step=step,
        valuation=24_000 + valuation,
        paid=cells,
        premium=np.full(len(starts), 1250.0 * months),
    )
    ahead = step * np.arange(200)
    return book, sum(np.diff(paid(age + ahead, until=age)) for age in valuation - starts)


@pytest.mark.parametrize(
    ("earning", "months", "ages", "shares"),
    [
        (Earning(), 12, [6, 12, 18, 24, 36], [1 / 8, 1 / 2, 7 / 8, 1, 1]),
        (Earning(), 3, [3, 6, 9, 12, 15], [1 / 8, 3 / 8, 5 / 8, 7 / 8, 1]),
        (Earning(), 6, [6, 12, 18], [1 / 4, 3 / 4, 1]),
        (Earning(6), 12, [6, 12, 18], [1 / 4, 3 / 4, 1]),
        (Earning(36), 12, [12, 24, 36, 48], [1 / 6, 1 / 2, 5 / 6, 1]),
        (Earning(shares=((12, 0.6), (24, 1.0))), 12, [6, 12, 18, 36], [0.3, 0.6, 0.8, 1]),
    ],
)
def test_cover_is_earned_by_the_parallelogram_or_as_stated(earning, months, ages, shares):
    assert earning.earned(np.array(ages), months) == pytest.approx(shares)


@pytest.mark.parametrize("name", QUICK)
def test_every_model_reserves_only_the_accidents_that_have_occurred(name):
    book, payments = steady_book(12, 12, 72)
    if name in ("munich", "berquist-sherman", "frequency-severity"):
        book = with_counts(replace(book, incurred=book.paid))
    options = {"loss_ratio": 0.8} if name in ("bornhuetter-ferguson", "expected-loss") else {}
    if name == "clark":  # The book's delay is exponential, which only this curve can be.
        options = {"growth": "weibull"}
    forecast = runoff.fit(book, name, basis="underwriting", **options)
    assert forecast.reserve.sum() == pytest.approx(payments.sum(), rel=0.02)
    assert forecast.unexpired.cost == pytest.approx(6000, rel=0.02)
    whole = runoff.fit(book, name, basis="accident", **options)
    if name != "clark":  # Its curve runs from the accidents, so their dates change the whole.
        assert forecast.reserve + forecast.unexpired.by_origin == pytest.approx(whole.reserve)
    assert not forecast.doubts


@pytest.mark.parametrize("annual", [False, True])
@pytest.mark.parametrize(
    ("months", "step", "valuation", "term"),
    [(12, 6, 78, 12), (12, 3, 81, 12), (3, 3, 72, 12), (6, 6, 78, 6), (12, 12, 96, 24)],
)
def test_any_grain_and_date_give_the_true_parts_and_their_timing(
    months, step, valuation, term, annual
):
    """Within the year, the policies that are not yet written are in neither part."""
    book, payments = steady_book(months, step, valuation, term)
    forecast = runoff.fit(book, basis="underwriting", policy_months=term, annual=annual)
    assert forecast.reserve.sum() == pytest.approx(payments.sum(), rel=0.02)
    assert forecast.unexpired.cost == pytest.approx(500 * term, rel=0.02)
    next_year = slice(12 // step)
    assert forecast.payments[:, next_year].sum() == pytest.approx(
        payments[next_year].sum(), rel=0.03
    )
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)
    assert forecast.unexpired.payments.sum(axis=1) == pytest.approx(forecast.unexpired.by_origin)


@pytest.mark.slow
def test_a_bayesian_model_of_years_parts_underwriting_quarters():
    book, payments = steady_book(3, 3, 72)
    forecast = runoff.fit(book, "csr", basis="underwriting")
    assert forecast.reserve.sum() == pytest.approx(payments.sum(), rel=0.1)
    assert forecast.unexpired.cost == pytest.approx(6000, rel=0.1)


def test_the_two_halves_of_a_year_share_its_tail_and_its_error():
    book = triangle("100 400 480 / 110 420 / 90")
    whole, parted = (runoff.fit(book, tail=1.1, basis=b) for b in ("accident", "underwriting"))
    assert parted.unexpired.cost == pytest.approx(90 * 820 / 210 * 1.2 * 1.1 / 2)
    assert parted.ultimate[-1] == pytest.approx(parted.unexpired.cost)
    whole, parted = (runoff.fit(book, basis=basis) for basis in ("accident", "underwriting"))
    assert [parted.se[-1], parted.unexpired.se] == pytest.approx([whole.se[-1] / 2] * 2)


def test_a_prior_values_the_unexpired_risk_whatever_has_been_paid():
    book = triangle("100 400 500 / 100 400 / 300", premium=[1000] * 3)
    forecast = runoff.fit(book, "bornhuetter-ferguson", loss_ratio=0.5, basis="underwriting")
    assert (forecast.unexpired.cost, forecast.reserve[-1]) == pytest.approx((250, 400 - 250))


def test_a_closes_default_tail_and_inflation_reach_the_unexpired_risk():
    """The tail is 550 / 500. Its payments all fall later than in the middle of next year."""
    book = triangle("100 400 500 / 100 400 / 100", "200 500 550 / 200 500 / 200")
    model = runoff.models.get_model("chain-ladder")

    def unexpired(inflation):
        return forecast_for_close(
            model,
            lambda data, _: model.fit(data),
            replace(book, earning=Earning()),
            without_excluded_claims=None,
            history_from="first-accident",
            inflation=inflation,
            seed=1,
        ).unexpired

    real, nominal = unexpired(None), unexpired(Inflation((1, 1, 1), YieldCurve((1,), (0.1,))))
    assert real.cost == pytest.approx(275)
    growth = 1.1 ** (0.5 + np.arange(real.payments.shape[1]))
    assert nominal.cost == pytest.approx(real.payments.sum(axis=0) @ growth)


def test_a_triangle_that_ends_before_its_cover_needs_a_tail():
    book = triangle("100 400 / 100")
    with pytest.raises(Refusal, match="has not yet expired"):
        runoff.fit(book, basis="underwriting", policy_months=24)
    forecast = runoff.fit(book, basis="underwriting", policy_months=24, tail=2.5)
    assert forecast.ultimate == pytest.approx([750, 250])
    assert forecast.unexpired.by_origin == pytest.approx([250, 750])


def test_more_paid_than_earned_is_doubtful():
    forecast = runoff.fit(triangle("900 990 1000 / 900 990 / 900"), basis="underwriting")
    assert "has paid 90% of its cost, but only 50% is earned" in forecast.doubts[0]


def test_year_ends_with_a_diagonal_at_midyear_are_parted_too():
    """The first year's pattern is an assumption here, so the match is looser."""
    book, payments = steady_book(12, 6, 78)
    is_kept = (book.ages % 12 == 0) | (book.starts[:, None] + book.ages == book.valuation)
    book = replace(book, paid=np.where(is_kept, book.paid, np.nan))
    forecast = runoff.fit(book, basis="underwriting")
    assert forecast.reserve.sum() == pytest.approx(payments.sum(), rel=0.15)
    assert forecast.unexpired.cost == pytest.approx(6000, rel=0.15)
