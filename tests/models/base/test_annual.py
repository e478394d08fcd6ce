"""The annual wrapper, around the chain ladder: on a steady pattern the truth is known exactly."""

from dataclasses import replace

import numpy as np
import pytest

from runoff.models import Refusal
from runoff.models.base.annual import AnnualModel
from runoff.models.chain_ladder.mack import Mack
from runoff.models.development.annual_origins import annualise

from support import triangle


class AnnualMack(AnnualModel, Mack):
    pass


MODEL = AnnualMack()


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
def test_a_steady_pattern_gives_each_origin_its_true_ultimate(months, measure):
    sizes = np.outer([1, 2, 3, 4, 5], 100 + np.arange(12 // months)).ravel()
    forecast = MODEL.fit(steady(sizes, months, months), measure)
    np.testing.assert_allclose(forecast.ultimate, sizes)
    np.testing.assert_allclose(forecast.payments.sum(axis=1), forecast.reserve, atol=1e-9)


def test_years_end_at_the_valuation_and_a_shorter_oldest_one_is_left_out():
    quarters = steady([100] * 22)
    assert MODEL.as_fitted(quarters).origins[-1] == "year to 2006-06-30"
    forecast = MODEL.fit(quarters)
    np.testing.assert_allclose(forecast.ultimate, 100)
    assert "want of a whole year: 2001, 2002." in forecast.notes[-1]


def test_the_spread_keeps_the_total_reserve_and_its_error():
    quarters = steady([100] * 20)
    noise = np.random.default_rng(0).uniform(0.9, 1.1, quarters.paid.shape)
    quarters = replace(quarters, paid=quarters.paid * noise)
    fine, coarse = MODEL.fit(quarters), Mack().fit(MODEL.as_fitted(quarters))
    np.testing.assert_allclose(fine.reserve.reshape(5, 4).sum(axis=1), coarse.reserve, atol=1e-9)
    assert fine.total_se == pytest.approx(coarse.total_se)


def test_an_unknown_latest_cell_does_not_count_a_years_payments_twice():
    quarters = steady([100] * 20)
    quarters.paid[13, 6] = np.nan
    np.testing.assert_allclose(MODEL.fit(quarters).ultimate, 100)


def test_origins_past_the_last_annual_age_keep_their_own_incurred():
    quarters = steady([100] * 20, settled=120)
    quarters.incurred[0, -1] = 170
    np.testing.assert_allclose(MODEL.fit(quarters, "incurred").ultimate[:4], [170, 100, 100, 100])


@pytest.mark.parametrize("premium", [np.nan, 0, -5])
def test_a_quarter_with_losses_but_no_premium_still_gets_its_reserve(premium):
    quarters = steady([100] * 20)
    quarters.premium[-2] = premium
    np.testing.assert_allclose(MODEL.fit(quarters).ultimate, 100)


def test_a_quarter_without_business_gets_no_reserve():
    sizes = [100, 0, 100, 100] * 5
    np.testing.assert_allclose(MODEL.fit(steady(sizes)).ultimate, sizes)


@pytest.mark.parametrize(("months", "origins", "share"), [(12, 6, 1 / 4), (6, 12, 1 / 2)])
def test_a_part_elapsed_origin_is_not_grossed_up(months, origins, share):
    fine = steady([100] * origins, months, step=3, valued=months * (origins - 1) + 3)
    np.testing.assert_allclose(MODEL.fit(fine).ultimate.sum(), 100 * (origins - 1 + share))


def test_less_than_a_year_is_refused():
    with pytest.raises(Refusal, match="less than a year"):
        MODEL.fit(steady([100] * 3))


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
