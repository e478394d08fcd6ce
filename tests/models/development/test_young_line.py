"""A young line whose triangle has zeros for the origins before it began."""

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.core.arrays import widen
from runoff.models.development.tail import with_incurred_tail
from runoff.models.registry import MODELS, is_sampled
from runoff.models.valuation.inflation import Inflation, YieldCurve

from support import cells, cube_of, mentions, project, triangle, with_counts

THREE_YEARS = "251 663 920 / 308 804 / 302"
FIVE_YEARS = "251 663 920 1010 1045 / 308 804 1090 1215 / 302 850 1140 / 330 820 / 361"
EMPTY = 5


def zero_padded(rows):
    young = cells(rows)
    size = len(young) + EMPTY
    amounts = np.where(np.add.outer(np.arange(size), np.arange(size)) < size, 0.0, np.nan)
    amounts[EMPTY:, : len(young)] = young
    return amounts


def test_the_years_before_a_line_began_add_neither_reserve_nor_error():
    data, mack = triangle(zero_padded(THREE_YEARS)), get_model("mack")
    for forecast in (mack.fit(data), mack.fit_together([data], "paid")[0]):
        assert forecast.origins == data.origins
        assert forecast.reserve.sum() == pytest.approx(1109.42, abs=0.005)
        assert forecast.total_se == pytest.approx(29.06, abs=0.005)
    assert mentions(mack.fit(data).warnings, "2004, 2005, which are left out")


def assert_same(padded, young):
    assert not padded.reserve[:EMPTY].any()
    assert padded.reserve[EMPTY:] == pytest.approx(young.reserve)
    assert padded.total() == pytest.approx(young.total())
    width = padded.payments.shape[1]
    assert padded.payments[EMPTY:] == pytest.approx(widen(young.payments, width))


@pytest.mark.parametrize("name", MODELS[1:])
@pytest.mark.slow
def test_every_triangle_model_gives_what_it_does_without_those_rows(name):
    paid, premium = zero_padded(FIVE_YEARS), [0, np.nan, 0, 0, 0, 1500, 1600, 1700, 1750, 1800]
    padded = with_counts(triangle(paid, 1.1 * paid, premium))
    young = with_counts(triangle(FIVE_YEARS, 1.1 * cells(FIVE_YEARS), premium[EMPTY:]))
    few = {"draws": 20, "tune": 50, "retries": 0} if is_sampled(name) else {}
    model = get_model(name, tail=1.02, **few)
    one, other = model.fit(padded), model.fit(young)
    assert one.origins == padded.origins
    assert_same(one, other)
    if other.draws is not None:
        assert one.draws == pytest.approx(np.pad(other.draws, [(0, 0), (EMPTY, 0)]))


def test_a_refusal_is_that_of_the_young_triangle():
    with pytest.raises(Refusal, match="too few"):
        get_model("odp-bootstrap").fit(triangle(zero_padded("251 663 / 308")))


def test_what_a_close_adds_starts_at_the_young_lines_last_age():
    def closed(paid):
        data = triangle(paid, 1.1 * paid)
        forecast = with_incurred_tail(get_model("mack").fit(data), data, seed=1)
        inflation = Inflation((1.0,) * len(paid), YieldCurve((1.0,), (0.1,)))
        return inflation.inflated(forecast, data, np.ones(len(paid)))

    assert_same(closed(zero_padded(FIVE_YEARS)), closed(cells(FIVE_YEARS)))


def test_the_blend_of_a_close_is_that_of_the_young_triangle():
    data, blend = triangle(zero_padded(FIVE_YEARS)), get_model("blend")
    shared = blend.fit_with(data, "paid", 1, lambda name, m: get_model(name).fit(data, m))
    assert_same(shared, blend.fit(triangle(FIVE_YEARS), "paid", 1))


def test_years_with_premium_and_no_losses_are_experience_only_where_premium_is_read():
    data = triangle(zero_padded("50 100 / 50"), premium=[200] * 7)
    pooled = get_model("cape-cod").fit(data)
    assert pooled.reserve.sum() == pytest.approx(100 * 150 / (6 * 200 + 100))
    assert mentions(pooled.warnings, "the zeros there count as experience")
    data = triangle(zero_padded(THREE_YEARS), premium=[200] * 8)
    assert get_model("mack").fit(data).total_se == pytest.approx(29.06, abs=0.005)


def test_an_old_origin_with_case_estimates_and_no_payments_is_business():
    paid = zero_padded(THREE_YEARS)
    forecast = get_model("mack").fit(triangle(paid, paid + 10))
    assert forecast.fitted.origins == forecast.origins


def test_factors_chosen_for_the_ages_that_the_line_has_not_reached_still_apply():
    data = triangle(zero_padded(THREE_YEARS))
    forecast = get_model("mack", factors={36: 1.1}).fit(data)
    assert forecast.ultimate.sum() == pytest.approx(1.1 * (2026 + 1109.42), abs=0.01)
    assert mentions(forecast.warnings, "They stay in the fit")
    by_pattern = get_model("mack", pattern=[0.2, 0.5, 0.8, 0.9, 1], tail=1.1).fit(data)
    assert by_pattern.ultimate[EMPTY:] == pytest.approx([1265, 1768.8, 1661])


def test_an_exclusion_among_the_zeros_is_a_warning():
    data = triangle(zero_padded(THREE_YEARS))
    forecast = get_model("mack", exclude=[{"origin": 2002}]).fit(data)
    assert forecast.total_se == pytest.approx(29.06, abs=0.005)
    assert mentions(forecast.warnings, "The option exclude (origin 2002) has no effect")


def test_a_cube_that_starts_with_a_nil_claim_starts_with_its_first_loss(tmp_path):
    paid = {2017: [0] * 8, 2022: [251, 663, 920], 2023: [308, 804], 2024: [302]}
    rows = "\n".join(
        f"{year + age}-12-31,{year}-03-01,{year}-04-01,c{year},m,open,{amount},0"
        for year, amounts in paid.items()
        for age, amount in enumerate(amounts)
    )
    forecast = get_model("mack").fit(cube_of(project(tmp_path, rows, "calendar.months = 12"), "m"))
    assert forecast.origins == tuple(map(str, range(2017, 2025)))
    assert (forecast.reserve.sum(), forecast.total_se) == pytest.approx((1109.42, 29.06), abs=0.005)
