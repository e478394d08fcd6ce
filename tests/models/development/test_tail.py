import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.core.arrays import widen
from runoff.models.development.tail import with_incurred_tail
from runoff.models.development.tail_curves import CURVES, fit_curve
from runoff.models.registry import MODELS, is_sampled

from support import mentions, published, triangle, with_counts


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
    ("curve", "growth"),
    [
        ("exponential", lambda k: 0.5**k),
        ("inverse-power", lambda k: k**-2.0),
        ("weibull", lambda k: 1 / (1 - np.exp(-0.7 * k**0.8)) - 1),
        ("bondy", lambda k: 3 ** (0.6**k) - 1),
    ],
)
def test_a_fitted_tail_continues_a_curve_that_the_factors_follow(curve, growth):
    factors = 1 + growth(np.arange(1, 106))
    forecast = get_model("chain-ladder", tail=curve).fit(ladder_of(factors[:5]))
    assert forecast.diagnostics["tail_factor"] == pytest.approx(factors[5:].prod())
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


@pytest.mark.parametrize(
    ("curve", "factor"),
    [
        ("exponential", 1.009436),
        ("inverse-power", 1.101482),
        ("weibull", 1.011790),
        ({"curve": "weibull", "from_age": 36, "to_age": 96}, 1.018831),
        ({"curve": "exponential", "from_age": 36, "to_age": 96}, 1.013368),
        ({"curve": "bondy", "from_age": 108}, 1.009217),
    ],
)
def test_the_fitted_tails_of_the_raa_triangle_are_chainladders(curve, factor):
    forecast = get_model("mack", tail=curve).fit(published("raa"))
    assert forecast.diagnostics["tail_factor"] == pytest.approx(factor, abs=1e-6)


def curve_of(data, **tail):
    return get_model("mack", tail=tail).extension(data, "paid").curve


@pytest.mark.parametrize(("age", "exponent"), [(12, 0.48451), (36, 0.61474)])
def test_the_bondy_exponent_of_the_raa_triangle_is_chainladders(age, exponent):
    curve = curve_of(published("raa"), curve="bondy", from_age=age)
    assert np.exp(curve.line[0]) == pytest.approx(exponent, abs=1e-5)


def test_a_curve_has_factors_at_all_ages_and_the_fit_of_those_in_its_range():
    growth = np.exp([1, -1.0, -2.5, -3.0, -9])
    curve = curve_of(ladder_of(1 + growth), curve="exponential", from_age=24, to_age=60)
    assert curve.used.tolist() == [False, True, True, True, False]
    assert np.log(curve.fitted - 1) == pytest.approx(-1 / 6 - np.arange(5))
    assert curve.r_squared == pytest.approx(12 / 13)


@pytest.mark.parametrize("curve", CURVES)
def test_a_factor_that_is_1_but_for_rounding_is_fitted_as_1(curve):
    factors = np.array([2, 1.2, 1.08, 1.03, 1, 1.01])
    exact, rounded = (
        fit_curve(curve, factors + noise * (factors == 1), factors > 0) for noise in (0, 2.3e-16)
    )
    assert rounded.fitted == pytest.approx(exact.fitted)


@pytest.mark.parametrize("curve", CURVES)
def test_the_error_of_a_curves_tail_is_the_scatter_of_its_estimates(curve):
    """The noise is even on the scale on which the curve is fitted."""
    k, tail = np.arange(1, 13), np.arange(13, 100)
    noise = np.random.default_rng(1).normal(size=(400, len(k)))
    samples = {
        "exponential": 1 + 0.7**k * np.exp(0.1 * noise),
        "inverse-power": 1 + k**-2.5 * np.exp(0.1 * noise),
        "weibull": 1 / (1 - np.exp(-0.7 * k**0.8 * np.exp(0.02 * noise))),
        "bondy": np.exp(0.7**k + 0.005 * noise),
    }[curve]
    fits = [fit_curve(curve, factors, k > 0) for factors in samples]
    stated = np.sqrt(np.mean([fit.variance(tail) for fit in fits]))
    assert stated == pytest.approx(np.std([(1 + f.growth(tail)).prod() for f in fits]), rel=0.1)


def test_a_range_without_factors_is_refused():
    with pytest.raises(Refusal, match="No factor lies between"):
        curve_of(ladder_of([2, 1.2, 1.1]), curve="weibull", from_age=48)
    with pytest.raises(ValueError, match="give one after from_age"):
        get_model("mack", tail={"curve": "weibull", "from_age": 48, "to_age": 48})


@pytest.mark.parametrize("curve", CURVES)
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


NINE_YEARS = triangle(
    """282 675 921 1056 1121 1109 1123 1130 1134 / 235 720 983 1109 1171 1162 1173 1182 /
    275 860 1156 1326 1400 1385 1401 / 324 950 1332 1515 1593 1588 / 322 807 1099 1264 1341 /
    311 818 1138 1273 / 327 939 1275 / 305 1044 / 415"""
)
OLDER = np.array([1134, 1182, 1401, 1588])
"""The latest amounts of the origins past 60 months: by four, three, two and one years."""
AT_60 = {"factor": 1.05, "attach_age": 60}


def test_an_attached_tail_replaces_the_factors_from_its_age():
    forecast = get_model("chain-ladder", tail=AT_60).fit(NINE_YEARS)
    assert forecast.reserve[4:].sum() == pytest.approx(2942.61, abs=0.005)
    # It is paid until a year after the last age: five years of 0.01 each.
    assert forecast.ultimate[:4] == pytest.approx(OLDER * 1.05 / [1.04, 1.03, 1.02, 1.01])
    assert forecast.payments[4, :6] == pytest.approx([13.41] * 5 + [0])
    assert forecast.payments[3, :5] == pytest.approx([15.88 / 1.01] * 4 + [0])
    assert forecast.ratios.reasons[0].tolist() == [""] * 4 + ["replaced by the tail"] * 4


@pytest.mark.parametrize(
    ("tail", "left"),
    [
        ({"factor": 1.05, "years": 2}, [1, 1, 1, 1.05 / 1.025]),
        ({"factors": [1.03, 1.02, 1.01]}, [1, 1, 1.01, 1.02 * 1.01]),
    ],
)
def test_an_older_origin_gets_the_steps_of_the_tail_that_it_has_not_passed(tail, left):
    forecast = get_model("mack", tail=tail | {"attach_age": 60}).fit(NINE_YEARS)
    assert forecast.ultimate[:4] == pytest.approx(OLDER * left)
    assert (forecast.se[:4] > 0).tolist() == [factor > 1 for factor in left]


def test_an_attached_curve_smooths_the_late_factors():
    factors = 1 + 0.5 ** np.arange(1, 60)
    bumpy = [*factors[:4], 0.9, 1.0]
    tail = {"curve": "exponential", "attach_age": 48}
    forecast = get_model("chain-ladder", tail=tail).fit(data := ladder_of(bumpy))
    to_ultimate = [factors[age:].prod() for age in range(6, -1, -1)]
    assert forecast.ultimate == pytest.approx(data.latest("paid") * to_ultimate)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("column", range(10))
def test_every_curve_attaches_at_every_age(curve, column):
    data = published("taylor-ashe")
    fit = curve_of(data, curve=curve)
    factors = [*fit.observed[:column], *(1 + fit.growth(1 + column + np.arange(100)))]
    forecast = get_model("mack", tail={"curve": curve, "attach_age": 12 + 12 * column}).fit(data)
    to_ultimate = [np.prod(factors[age:]) for age in range(9, -1, -1)]
    assert forecast.ultimate == pytest.approx(data.latest("paid") * to_ultimate)


def test_the_error_up_to_an_attached_tail_is_that_of_the_earlier_ages():
    early = get_model("mack").fit(triangle(NINE_YEARS.paid[:, :5]))
    forecast = get_model("mack", tail=AT_60).fit(NINE_YEARS)
    assert forecast.total_se**2 == pytest.approx((1.05 * early.total_se) ** 2 + forecast.tail_se**2)


def test_a_prior_budgets_what_is_left_of_an_attached_tail():
    data = triangle(NINE_YEARS.paid, premium=[2000] * 9)
    forecast = get_model("bornhuetter-ferguson", loss_ratio=0.7, tail=AT_60).fit(data)
    developed = np.array([1.04, 1.03, 1.02, 1.01, 1]) / 1.05
    assert forecast.reserve[:5] == pytest.approx(1400 * (1 - developed))


PROJECTING = [name for name in MODELS[1:] if name != "expected-loss"]


@pytest.mark.parametrize("measure", ["paid", "incurred"])
@pytest.mark.parametrize("name", [n for n in PROJECTING if n == "csr" or not is_sampled(n)])
@pytest.mark.slow
def test_errors_draws_and_cash_flows_follow_an_attached_tail(name, measure):
    data = with_counts(triangle(NINE_YEARS.paid, 1.1 * NINE_YEARS.paid, premium=[2000] * 9))
    forecast = get_model(name, tail=AT_60).fit(data, measure)
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)
    assert forecast.ultimate[:4] - forecast.latest[:4] == pytest.approx(forecast.tail[:4])
    assert (np.diff(forecast.tail[:4]) > 0).all()
    assert forecast.tail[-1] == pytest.approx(forecast.ultimate[-1] / 21, rel=0.15)
    if forecast.draws is not None:
        assert forecast.draws.mean(axis=0) == pytest.approx(forecast.ultimate, rel=0.01)
        assert forecast.draws.sum(axis=1).std() == pytest.approx(forecast.total_se, rel=0.1)


def test_an_origin_whose_early_history_is_lost_gets_the_rest_of_the_tail_too():
    lost = np.where(np.add.outer(np.arange(9), np.arange(9)) < 6, np.nan, NINE_YEARS.paid)
    forecast = get_model("mack", tail=AT_60).fit(triangle(lost))
    assert forecast.ultimate[:4] == pytest.approx(OLDER * 1.05 / [1.04, 1.03, 1.02, 1.01])


@pytest.mark.parametrize("age", [50, 120])
def test_a_tail_attaches_only_at_an_age_of_the_triangle(age):
    with pytest.raises(Refusal, match="attach_age from 12 to 108 months"):
        get_model("mack", tail={"factor": 1.05, "attach_age": age}).fit(NINE_YEARS)


def test_from_age_attaches_nothing():
    forecast = get_model("mack", tail={"factor": 1.05, "from_age": 60}).fit(NINE_YEARS)
    assert forecast.tail[0] == pytest.approx(0.05 * 1134)
    assert mentions(forecast.warnings, "set attach_age = 60")


@pytest.mark.parametrize("measure", ["paid", "incurred"])
@pytest.mark.parametrize("years", [1, 5, 100])
def test_a_given_factor_is_paid_over_its_years_also_after_a_dump(years, measure):
    dump = get_model("mack", tail={"factor": 1.1, "years": years}).model_dump(mode="json")
    forecast = get_model("mack", **dump).fit(triangle(NINE_YEARS.paid, NINE_YEARS.paid), measure)
    assert forecast.payments[0, : years + 1] == pytest.approx([113.4 / years] * years + [0])


def test_a_factor_in_a_manifest_of_the_first_release_is_still_paid_in_one_year():
    dump = {"factor": 1.1, "factors": [], "curve": None, "from_age": None, "years": 100, "se": None}
    assert get_model("mack", tail=dump) == get_model("mack", tail=1.1)


@pytest.mark.parametrize(
    ("late", "is_warned"), [([1.1, 1.05, 1.025, 1.0125], False), ([1.1, 0.95, 0.95, 1.0125], True)]
)
def test_a_curve_that_misses_the_factors_it_replaces_is_a_warning(late, is_warned):
    """Those above 1 halve their growth each year, so the curve's product from 36 is 1.199."""
    known = np.add.outer(np.arange(7), np.arange(7)) < 7
    data = triangle(np.where(known, 100 * np.cumprod([1, 1.4, 1.2, *late]), np.nan))
    tail = {"curve": "exponential", "attach_age": 36}
    warnings = get_model("chain-ladder", tail=tail).fit(data).warnings
    assert mentions(warnings, "a factor of 1.199, and the factors that it replaces") == is_warned
