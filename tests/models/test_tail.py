import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.arrays import widen
from runoff.models.tail import with_incurred_tail

from support import published, triangle


def test_case_estimates_at_the_last_age_become_a_tail_paid_in_the_next_year():
    data = triangle("50 100 / 100", "90 110 / 150")
    forecast = with_incurred_tail(get_model("chain-ladder").fit(data), data, seed=1)
    assert forecast.tail == pytest.approx([10, 20])
    assert forecast.payments == pytest.approx(np.array([[10, 0], [100, 20]]))
    assert forecast.reserve == pytest.approx([10, 120])


def test_a_settled_oldest_origin_gives_no_tail():
    data = triangle("50 100 / 100", "90 100 / 150")
    assert not with_incurred_tail(get_model("chain-ladder").fit(data), data, seed=1).tail.any()


DATA = triangle("50 100 / 100")


@pytest.mark.parametrize(
    ("options", "payments"),
    [
        ({"tail": 1.1}, [[10, 0, 0], [100, 20, 0]]),
        ({"tail": [1.1, 1.5]}, [[10, 55, 0], [100, 20, 110]]),
        ({"pattern": [0.4, 0.8, 0.9, 1.0]}, [[12.5, 12.5, 0], [100, 25, 25]]),
        ({"pattern": [0.4, 0.8]}, [[25, 0, 0], [100, 50, 0]]),
    ],
)
def test_a_given_tail_and_the_rest_of_a_long_pattern_are_paid_after_the_last_age(options, payments):
    forecast = get_model("chain-ladder", **options).fit(DATA)
    assert widen(forecast.payments, 3) == pytest.approx(np.array(payments))
    assert forecast.tail == pytest.approx(np.sum(payments, axis=1) - [0, 100])


def ladder_of(factors):
    rows = 100 * np.cumprod([1, *factors]) * np.ones((len(factors) + 1, 1))
    return triangle(np.where(np.add.outer(*[np.arange(len(rows))] * 2) < len(rows), rows, np.nan))


@pytest.mark.parametrize(
    ("curve", "growth"), [("exponential", lambda k: 0.5**k), ("inverse-power", lambda k: k**-2.0)]
)
def test_a_fitted_tail_continues_a_curve_that_the_factors_follow(curve, growth):
    factors = 1 + growth(np.arange(1, 106))
    forecast = get_model("chain-ladder", tail=curve).fit(ladder_of(factors[:5]))
    assert forecast.diagnostics["tail_factor"] == pytest.approx(factors[5:].prod())
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


@pytest.mark.parametrize(
    ("curve", "factor"), [("exponential", 1.009436), ("inverse-power", 1.101482)]
)
def test_the_fitted_tails_of_the_raa_triangle_are_chainladders(curve, factor):
    forecast = get_model("mack", tail=curve).fit(published("raa"))
    assert forecast.diagnostics["tail_factor"] == pytest.approx(factor, abs=1e-6)


@pytest.mark.parametrize("curve", ["exponential", "inverse-power"])
@pytest.mark.parametrize("factors", [[1.1] * 5, [1.1, 1.2, 1.3, 1.4], [0.9, 0.99, 1.0], [1.5]])
def test_factors_that_do_not_decay_have_no_fitted_tail(curve, factors):
    with pytest.raises(Refusal, match="Give the tail as a factor"):
        get_model("chain-ladder", tail=curve).fit(ladder_of(factors))


def test_a_tail_adds_its_own_error_to_the_scaled_error_up_to_the_last_age():
    data = published("taylor-ashe")
    plain, tailed = get_model("mack").fit(data), get_model("mack", tail=1.05).fit(data)
    assert tailed.total_se**2 == pytest.approx((1.05 * plain.total_se) ** 2 + tailed.tail_se**2)
    assert tailed.total_se == pytest.approx(2_663_547.52, abs=0.005)  # As chainladder 0.10.1.
    assert plain.one_year_se < tailed.one_year_se < tailed.total_se
    sure, unsure = (
        get_model("mack", tail={"factor": 1.05, "se": se}).fit(data) for se in (0, 0.02)
    )
    assert unsure.tail_se**2 - sure.tail_se**2 == pytest.approx((0.02 * plain.ultimate.sum()) ** 2)


def test_the_draws_carry_the_tail_and_its_error():
    forecast = get_model("odp-bootstrap", tail={"factor": 1.2, "se": 0.1}).fit(published("raa"))
    assert forecast.draws.mean(axis=0) == pytest.approx(forecast.ultimate)
    assert forecast.draws.sum(axis=1).std() == pytest.approx(forecast.total_se, rel=0.03)


def test_a_prior_budgets_only_the_elapsed_part_of_an_origin():
    """The oldest origin has a tenth more incurred than paid. So has all that is paid so far."""
    paid, incurred = "25 50 75 100 100 / 25 50 75 / 25", "40 80 90 110 110 / 40 80 90 / 40"
    data = triangle(paid, incurred, premium=[100] * 3, step=6)
    forecast = get_model("bornhuetter-ferguson", loss_ratio=1.0).fit(data)
    assert forecast.ultimate == pytest.approx([100, 100, 50])
    assert with_incurred_tail(forecast, data, seed=1).tail == pytest.approx([10, 7.5, 2.5])
