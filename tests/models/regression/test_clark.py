"""Clark's growth curves, against his paper (2003), chainladder-python and known curves."""

from dataclasses import replace

import numpy as np
import pytest

import runoff
from runoff.models import Refusal, get_model
from runoff.models.core.earning import Earning
from runoff.models.valuation.recipe import with_default_tail

from support import mentions, published, triangle

PREMIUM = 1e7 + 4e5 * np.arange(10)


def clark(data, **options):
    return get_model("clark", **options).fit(data)


@pytest.fixture(scope="module")
def taylor_ashe():
    return replace(published("taylor-ashe"), premium=PREMIUM)


@pytest.fixture(scope="module")
def papers(taylor_ashe):
    """The paper's copy of the triangle has 2,182,708 in place of 2,218,270."""
    paid = taylor_ashe.paid.copy()
    paid[0, 3] = 2_182_708
    return replace(taylor_ashe, paid=paid)


def exact(origins=6, months=12, step=12, valuation=None):
    """Origins that cost 1,000 each and follow omega = 1.5, theta = 20 exactly (appendix B)."""
    valuation = valuation or origins * months
    ages = np.arange(step, valuation + 1, step)
    since_accident = np.maximum(ages - months / 2, ages / 2)
    paid = 1000 * np.minimum(ages / months, 1) / (1 + (20 / since_accident) ** 1.5)
    known = months * np.arange(origins)[:, None] + ages <= valuation
    return triangle(
        np.where(known, paid, np.nan), premium=[1250] * origins, months=months, step=step
    )


@pytest.mark.parametrize(
    ("options", "omega", "theta", "reserve"),
    [
        ({"truncation_age": "none"}, 1.434294, 48.6249, 35_640_618),
        ({"truncation_age": 240}, 1.434294, 48.6249, 28_987_633),
        ({"truncation_age": "none", "growth": "weibull"}, 1.296906, 48.88453, 21_214_761),
        ({"truncation_age": 240, "method": "cape-cod"}, 1.447634, 48.0205, 29_707_484),
    ],
)
def test_the_papers_curves_and_reserves(papers, options, omega, theta, reserve):
    forecast = clark(papers, **options)
    figures = forecast.diagnostics["omega"], forecast.diagnostics["theta"], forecast.reserve.sum()
    assert figures == pytest.approx((omega, theta, reserve), rel=2e-6)
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


@pytest.mark.parametrize(
    ("method", "sigma2", "total", "oldest_and_youngest"),
    [
        ("ldf", 65_029, (1_372_966, 4_688_826, 4_885_707), (261_761, 2_909_336)),
        ("cape-cod", 61_577, (1_352_515, 3_143_967, 3_422_547), (270_848, 790_118)),
    ],
)
def test_the_papers_errors(papers, method, sigma2, total, oldest_and_youngest):
    forecast = clark(papers, method=method, truncation_age=240)
    assert forecast.diagnostics["dispersion"] == pytest.approx(sigma2, abs=0.5)
    errors = forecast.process_se, forecast.parameter_se, forecast.total_se
    assert errors == pytest.approx(total, rel=1e-5)
    assert forecast.se[[0, -1]] == pytest.approx(oldest_and_youngest, rel=1e-5)


def test_the_papers_payments_of_the_next_year(papers):
    assert clark(papers, truncation_age=240).payments[:, 0].sum() == pytest.approx(5_448_182, 1e-5)


@pytest.mark.parametrize(
    ("growth", "method", "omega", "theta", "reserve"),
    [
        ("loglogistic", "ldf", 1.435559, 48.50110, 19_686_151),
        ("weibull", "ldf", 1.297284, 48.82137, 18_418_415),
        ("loglogistic", "cape-cod", 1.448695, 47.92290, 20_470_599),
        ("weibull", "cape-cod", 1.305861, 48.63079, 19_488_516),
    ],
)
def test_chainladders_figures(taylor_ashe, growth, method, omega, theta, reserve):
    """ClarkLDF of chainladder-python 0.10.1, then its Chainladder or CapeCod.

    Its search stops short of the maximum, in the fourth or fifth digit.
    """
    forecast = clark(taylor_ashe, growth=growth, method=method)
    figures = forecast.diagnostics["omega"], forecast.diagnostics["theta"], forecast.reserve.sum()
    assert figures == pytest.approx((omega, theta, reserve), rel=2e-4)


def test_fit_stops_at_the_last_age_and_says_so(taylor_ashe):
    forecast = runoff.fit(taylor_ashe, "clark")
    assert not forecast.tail.any()
    assert mentions(forecast.notes, "77.3% developed at age 120")
    assert mentions(forecast.notes, "There is no tail")


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("method", ["ldf", "cape-cod"])
def test_units_do_not_matter(taylor_ashe, method, unit):
    plain = clark(taylor_ashe, method=method)
    scaled = clark(replace(taylor_ashe, paid=unit * taylor_ashe.paid), method=method)
    assert scaled.reserve / unit == pytest.approx(plain.reserve, rel=1e-9)
    assert scaled.total_se / unit == pytest.approx(plain.total_se, rel=1e-9)


@pytest.mark.parametrize("method", ["ldf", "cape-cod"])
def test_a_part_elapsed_year_is_not_grossed_up(method):
    forecast = clark(exact(step=3, valuation=63), method=method, truncation_age="none")
    assert forecast.ultimate == pytest.approx([1000] * 5 + [250])
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


def test_cape_cod_budgets_the_elapsed_months_of_a_year_without_losses():
    data = exact(step=3, valuation=63)
    unpaid = 250 - data.paid[-1, 0]
    data.paid[-1, 0] = 0
    options = {"method": "cape-cod", "truncation_age": "none", "exclude": [{"diagonal": 2006}]}
    assert clark(data, **options).reserve[-1] == pytest.approx(unpaid)


def test_underwriting_years_give_the_curve_of_the_delay_from_accident_to_payment():
    """Yearly policies have accidents in a triangle over 24 months. The mean delay is 9 months."""
    days = (np.arange(720) + 0.5) / 30
    accidents = np.minimum(days, 24 - days) / 144 / 30
    ages = 12 * np.arange(1, 7)
    paid = 1000 * -np.expm1(-np.maximum(ages[:, None] - days, 0) / 9) @ accidents
    known = np.add.outer(np.arange(6), np.arange(6)) < 6
    data = replace(triangle(np.where(known, paid, np.nan)), earning=Earning())
    figures = clark(data, growth="weibull").diagnostics
    assert (figures["omega"], figures["theta"]) == pytest.approx((1, 9), rel=0.005)


def test_increments_across_unknown_cells_give_the_same_curve():
    data = exact(8)
    diagonal = np.add.outer(np.arange(8), np.arange(8))
    forecast = clark(
        replace(data, paid=np.where(np.isin(diagonal, [0, 1, 2, 5]), np.nan, data.paid))
    )
    assert (forecast.diagnostics["omega"], forecast.diagnostics["theta"]) == pytest.approx(
        (1.5, 20)
    )


@pytest.mark.parametrize("method", ["ldf", "cape-cod"])
def test_an_excluded_increment_stays_paid_but_moves_no_reserve(method):
    data = exact()
    data.paid[2, 2:] += 400
    forecast = clark(data, method=method, exclude=[{"origin": 2003, "age": 24}])
    assert forecast.reserve == pytest.approx(clark(exact()).reserve)
    assert np.isnan(forecast.residuals[2, 2])


def test_an_origin_that_is_wholly_excluded_is_developed_from_its_latest_amount():
    data = exact()
    data.paid[3, :2] = 1.0
    assert clark(data, exclude=[{"origin": 2004}]).reserve == pytest.approx(clark(exact()).reserve)


def test_origins_of_nothing_or_less_have_no_say_in_the_curve():
    data, usual = exact(), clark(exact()).reserve
    data.paid[4:] *= [[-1], [0]]
    forecast = clark(data)
    assert forecast.reserve == pytest.approx(usual * [1, 1, 1, 1, -1, 0])
    assert mentions(forecast.warnings, "Nothing is paid yet for 2006")
    assert mentions(forecast.warnings, "negative for 2005. It is developed by the curve")


def test_the_residuals_squares_add_up_to_the_degrees_of_freedom(taylor_ashe):
    assert np.nansum(clark(taylor_ashe).residuals ** 2) == pytest.approx(55 - 12)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("100 150 / 110", "three ages or more"),
        ("0 0 0 / 0 0 / 0", "not above zero"),
        ("100 100 100 100 / 90 90 90 / 80 80 / 70", "does not converge"),
        ("100 90 85 80 / 90 82 77 / 80 70 / 70", "does not converge"),
        ("1 10 100 1000 / 1 11 99 / 1 9 / 1", "does not converge"),
    ],
)
@pytest.mark.parametrize("growth", ["loglogistic", "weibull"])
def test_amounts_that_describe_no_curve_are_refused(growth, rows, cause):
    with pytest.raises(Refusal, match=cause):
        clark(triangle(rows), growth=growth)


def test_a_curve_that_misses_the_pattern_is_a_warning():
    known = np.add.outer(np.arange(12), np.arange(12)) < 12
    late_surge = np.cumsum([50, 300, 200, 60, 20, 10, 5, 5, 5, 5, 5, 200])
    forecast = clark(triangle(np.where(known, late_surge, np.nan)))
    assert mentions((*forecast.warnings, *forecast.doubts), "chain ladder")


def test_the_curve_and_the_case_estimates_do_not_both_give_a_tail():
    data = replace(exact(), incurred=0 * exact().paid + 1100)
    assert with_default_tail(clark(data), data, 1).ultimate == pytest.approx([1100] * 6)
    followed = clark(data, truncation_age="none")
    assert with_default_tail(followed, data, 1).ultimate == pytest.approx([1000] * 6)
    with pytest.raises(ValueError, match="the curve is the tail"):
        clark(data, truncation_age=240, tail=1.05)
    with pytest.raises(Refusal, match="from 72 to 1272 months"):
        clark(data, truncation_age=20)
