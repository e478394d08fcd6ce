"""Annual origins. On a steady pattern the truth is known exactly."""

from dataclasses import replace

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.base.annual import AnnualModel
from runoff.models.chain_ladder.mack import Mack
from runoff.models.development.annual_origins import annualise
from runoff.models.registry import MODELS, is_sampled
from runoff.warehouse.results import forecast_tables

from support import mentions, triangle, with_counts


class AnnualMack(AnnualModel, Mack):
    pass


@pytest.fixture(params=[AnnualMack(), Mack(annual=True)], ids=["as if sampled", "option"])
def model(request):
    return request.param


def steady(sizes, months=3, step=3, valued=None, settled=36):
    """Origins that pay their size evenly over `settled` months, with incurred right at once."""
    sizes = np.asarray(sizes, float)
    valued = valued or months * len(sizes)
    ages = np.arange(step, valued + 1, step)
    known = months * np.arange(len(sizes))[:, None] + ages <= valued
    paid = np.where(known, sizes[:, None] * np.minimum(ages / settled, 1), np.nan)
    incurred = np.where(known, sizes[:, None], np.nan)
    return triangle(paid, incurred, premium=2 * sizes, months=months, step=step)


def test_a_year_adds_up_its_quarters_at_the_same_date():
    halves = triangle("1 2 3 4 / 10 20 30 / 100 200 / 1000", premium=[1, 2, 3, 4], months=6)
    years, members = annualise(halves)
    np.testing.assert_array_equal(years.paid, [[12, 34], [1200, np.nan]])
    assert years.premium.tolist() == [3, 7]
    assert years.origins == ("year to 2001-12-31", "year to 2002-12-31")
    assert members.tolist() == [[1, 0], [1, 0], [0, 1], [0, 1]]


@pytest.mark.parametrize("months", [1, 3, 4, 6])
@pytest.mark.parametrize("measure", ["paid", "incurred"])
def test_a_steady_pattern_gives_each_origin_its_true_ultimate(model, months, measure):
    sizes = np.outer([1, 2, 3, 4, 5], 100 + np.arange(12 // months)).ravel()
    forecast = model.fit(steady(sizes, months, months), measure)
    np.testing.assert_allclose(forecast.ultimate, sizes)
    np.testing.assert_allclose(forecast.payments.sum(axis=1), forecast.reserve, atol=1e-9)


def test_years_end_at_the_valuation_and_a_shorter_oldest_one_is_left_out(model):
    quarters = steady([100] * 22)
    assert model.as_fitted(quarters).origins[-1] == "year to 2006-06-30"
    forecast = model.fit(quarters)
    np.testing.assert_allclose(forecast.ultimate, 100)
    assert "want of a whole year: 2001, 2002." in forecast.notes[-1]


def test_the_spread_keeps_the_total_reserve_and_its_error(model):
    quarters = steady([100] * 20)
    noise = np.random.default_rng(0).uniform(0.9, 1.1, quarters.paid.shape)
    quarters = replace(quarters, paid=quarters.paid * noise)
    fine, coarse = model.fit(quarters), Mack().fit(model.as_fitted(quarters))
    np.testing.assert_allclose(fine.reserve.reshape(5, 4).sum(axis=1), coarse.reserve, atol=1e-9)
    assert fine.total_se == pytest.approx(coarse.total_se)


def test_an_unknown_latest_cell_does_not_count_a_years_payments_twice(model):
    quarters = steady([100] * 20)
    quarters.paid[13, 6] = np.nan
    np.testing.assert_allclose(model.fit(quarters).ultimate, 100)


def test_origins_past_the_last_annual_age_keep_their_own_incurred(model):
    quarters = steady([100] * 20, settled=120)
    quarters.incurred[0, -1] = 170
    np.testing.assert_allclose(model.fit(quarters, "incurred").ultimate[:4], [170, 100, 100, 100])


@pytest.mark.parametrize("premium", [np.nan, 0, -5])
def test_a_quarter_with_losses_but_no_premium_still_gets_its_reserve(model, premium):
    quarters = steady([100] * 20)
    quarters.premium[-2] = premium
    np.testing.assert_allclose(model.fit(quarters).ultimate, 100)


def test_a_quarter_without_business_gets_no_reserve(model):
    sizes = [100, 0, 100, 100] * 5
    np.testing.assert_allclose(model.fit(steady(sizes)).ultimate, sizes)


@pytest.mark.parametrize(("months", "origins", "share"), [(12, 6, 1 / 4), (6, 12, 1 / 2)])
def test_a_part_elapsed_origin_is_not_grossed_up(model, months, origins, share):
    fine = steady([100] * origins, months, step=3, valued=months * (origins - 1) + 3)
    np.testing.assert_allclose(model.fit(fine).ultimate.sum(), 100 * (origins - 1 + share))


def test_less_than_a_year_is_refused(model):
    with pytest.raises(Refusal, match="less than a year"):
        model.fit(steady([100] * 3))


def test_the_fine_triangle_is_fitted_on_request():
    quarters = steady([100] * 20)
    assert AnnualMack(annual=False).as_fitted(quarters) is quarters
    assert not AnnualMack(annual=False).fit(quarters).notes


class TenPercentTail(AnnualMack):
    def project(self, triangle, measure, seed):
        forecast = super().project(triangle, measure, seed)
        return replace(forecast, ultimate=1.1 * forecast.ultimate, tail=0.1 * forecast.ultimate)


def test_a_tail_is_shared_by_size_and_paid_after_the_last_age():
    sizes = np.outer([1, 2, 3, 4], 100 + np.arange(4)).ravel()
    forecast = TenPercentTail().fit(steady(sizes))
    np.testing.assert_allclose([forecast.ultimate, forecast.tail], [1.1 * sizes, 0.1 * sizes])
    np.testing.assert_allclose(forecast.payments[-1, 15:], np.full(4, 0.1 * 412 / 4))


def noisy(quarters=24):
    """Quarters from 2001 with noisy increments, and the same by years, added up independently."""
    rng = np.random.default_rng(3)
    premium = 1000 + 20.0 * np.arange(quarters)
    since = np.arange(quarters) - np.arange(quarters)[:, None]
    by_date = np.where(since >= 0, 0.1 * premium[:, None] * 0.8 ** abs(since), 0)
    paid = (by_date * rng.gamma(20, 1 / 20, by_date.shape)).cumsum(axis=1)
    incurred = paid + 4 * by_date * rng.gamma(50, 1 / 50, by_date.shape)

    def by_age(cells):
        return [np.append(row[i:], [np.nan] * i) for i, row in enumerate(cells)]

    def by_years(cells):
        whole = cells[quarters % 4 :, quarters % 4 :]
        return by_age(whole.reshape(-1, 4, len(whole)).sum(axis=1)[:, 3::4])

    yearly_premium = premium[quarters % 4 :].reshape(-1, 4).sum(axis=1)
    return (
        triangle(by_age(paid), by_age(incurred), premium, months=3),
        triangle(by_years(paid), by_years(incurred), yearly_premium),
    )


QUARTERS, YEARS = map(with_counts, noisy())
UNSAMPLED = [name for name in MODELS if name != "neuhaus" and not is_sampled(name)]


def assert_same(spread, by_years):
    assert spread.total() == pytest.approx(by_years.total())
    assert spread.reserve.reshape(-1, 4).sum(axis=1) == pytest.approx(by_years.reserve, abs=1e-6)
    assert spread.payments.sum(axis=1) == pytest.approx(spread.reserve, abs=1e-6)
    by_future_year = spread.payments.sum(axis=0).reshape(-1, 4).sum(axis=1)
    assert by_future_year == pytest.approx(by_years.payments.sum(axis=0), abs=1e-6)


def test_a_pooled_prior_by_years_needs_no_premium():
    quarters, years = (replace(it, premium=None) for it in (QUARTERS, YEARS))
    spread = get_model("cape-cod", annual=True, tail=1.05).fit(quarters)
    assert_same(spread, get_model("cape-cod", tail=1.05).fit(years))


def test_an_expected_loss_by_years_is_each_quarters_premium_at_its_years_ratio():
    spread = get_model("expected-loss", annual=True, trend=0.03, tail=1.05).fit(QUARTERS)
    by_years = get_model("expected-loss", trend=0.03, tail=1.05).fit(YEARS)
    ratios = np.repeat(by_years.ultimate / YEARS.premium, 4)
    assert spread.ultimate == pytest.approx(ratios * QUARTERS.premium)
    assert spread.total_se == pytest.approx(by_years.total_se)


@pytest.mark.parametrize("name", [name for name in UNSAMPLED if name != "expected-loss"])
def test_every_model_gives_the_figures_of_the_annual_triangle(name):
    spread = get_model(name, annual=True, tail=1.05).fit(QUARTERS)
    assert_same(spread, get_model(name, tail=1.05).fit(YEARS))
    assert not mentions(spread.warnings, "has no effect")


@pytest.mark.parametrize(
    ("name", "measure", "options"),
    [
        ("mack", "incurred", {"tail": 1.02}),
        ("mack", "paid", {"tail": [1.03, 1.01]}),
        ("mack", "paid", {"tail": {"curve": "exponential", "attach_age": 48}}),
        ("mack", "paid", {"factors": {12: 2.5}, "last": 3, "average": "simple"}),
        ("mack", "paid", {"pattern": [0.3, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99]}),
        ("mack", "paid", {"exclude": [{"origin": 2002, "age": 12}]}),
        ("benktander", "paid", {"loss_ratio": 0.6, "trend": 0.03, "tail": "exponential"}),
        ("cape-cod", "paid", {"loss_ratio": {"2005..": 0.6}}),
        ("cape-cod", "paid", {"loss_ratio": {"..": 0.5, "2006": 0.6}, "trend": 0.03}),
        ("glm", "paid", {"origins": "level", "exceptional": [2005]}),
    ],
)
def test_the_other_options_mean_what_they_do_on_the_annual_triangle(name, measure, options):
    spread = get_model(name, annual=True, **options).fit(QUARTERS, measure)
    assert_same(spread, get_model(name, **options).fit(YEARS, measure))
    assert not mentions(spread.warnings, "has no effect")


@pytest.mark.parametrize("name", ["mack", "hertig", "glm", "odp-bootstrap"])
@pytest.mark.parametrize(
    ("of_quarters", "of_years"),
    [
        ({"diagonal": "2004-06-30"}, {"diagonal": 2004}),
        ({"origin": "2002Q4", "age": 3}, {"origin": 2002, "age": 12}),
        ({"origin": "2002Q1", "age": 21}, {"origin": 2002, "age": 12}),
    ],
)
def test_a_years_ratio_is_excluded_with_any_of_its_quarters(name, of_quarters, of_years):
    spread = get_model(name, annual=True, exclude=[of_quarters]).fit(QUARTERS)
    assert_same(spread, get_model(name, exclude=[of_years]).fit(YEARS))


def test_an_exclusion_within_the_first_year_of_development_is_a_warning():
    forecast = Mack(annual=True, exclude=[{"origin": "2002Q1", "age": 3}]).fit(QUARTERS)
    assert_same(forecast, Mack().fit(YEARS))
    assert mentions(forecast.warnings, "exclude (origin 2002Q1, age 3) has no effect")


def test_a_years_prior_is_the_mean_of_its_quarters_by_premium():
    priors = {"..2006Q3": 0.5, "2006Q4": 0.9}
    forecast = get_model("cape-cod", annual=True, loss_ratio=priors).fit(QUARTERS)
    mean = (0.5 * (1400 + 1420 + 1440) + 0.9 * 1460) / 5720
    assert forecast.diagnostics["prior_rate"]["year to 2006-12-31"] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("mack", {"factors": {3: 2.0}}, "from age 3 matches no development period"),
        ("mack", {"tail": {"factor": 1.1, "attach_age": 39}}, "cannot attach at age 39"),
        ("mack", {"exclude": [{"origin": 1999}]}, "matches no observed link ratio"),
        ("cape-cod", {"loss_ratio": {"2006Q4": 0.9}}, "only a part of the year to 2006-12-31"),
        ("glm", {"origins": "level", "exceptional": ["2005Q2"]}, "only a part of the year to 2005"),
    ],
)
def test_an_option_that_does_not_fit_the_years_is_refused(name, options, words):
    with pytest.raises(Refusal, match=f"{words}.*annual = false"):
        get_model(name, annual=True, **options).fit(QUARTERS)


def test_a_young_line_is_refused_or_warned_of_the_development_that_years_do_not_show():
    with pytest.raises(Refusal, match="shows no development"):
        Mack(annual=True).fit(steady([100] * 7))
    assert mentions(Mack(annual=True).fit(steady([100] * 9)).warnings, "Give a tail")
    assert not mentions(Mack(annual=True).fit(steady([100] * 20)).warnings, "Give a tail")


def test_the_quarters_before_the_first_whole_year_get_their_tail():
    forecast = Mack(annual=True, tail=1.1).fit(steady([100] * 22))
    np.testing.assert_allclose([forecast.ultimate, forecast.tail], [[110] * 22, [10] * 22])
    np.testing.assert_allclose(forecast.payments.sum(axis=1), forecast.reserve)


def test_the_ratios_and_residuals_are_those_of_the_years_also_after_a_late_beginning():
    def after_a_year(cells):
        later = np.pad(cells, [(0, 0), (0, 4)], constant_values=np.nan)
        return np.vstack([np.where(np.add.outer(range(4), range(28)) < 28, 0, np.nan), later])

    late = triangle(after_a_year(QUARTERS.paid), months=3)
    spread, by_years = Mack(annual=True).fit(late), Mack().fit(YEARS)
    for table, column in (("ratios", "ratio"), ("residuals", "residual")):
        rows, expected = (getattr(forecast_tables, table)(fit) for fit in (spread, by_years))
        assert list(rows[column]) == pytest.approx(list(expected[column]))
        assert (rows["origin"][0], rows["age"][0]) == ("year to 2002-12-31", 12)


def test_an_annual_blend_does_not_take_the_shared_fit_of_the_quarters():
    def of_quarters(name, measure):
        return get_model(name).fit(QUARTERS, measure)

    blend = get_model("blend", annual=True)
    assert_same(blend.fit_with(QUARTERS, "paid", 2014, of_quarters), get_model("blend").fit(YEARS))
