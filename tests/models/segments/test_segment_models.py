"""The methods of thin segments and of the excess layer, against sums and simulated truths."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.core.periods import Calendar
from runoff.models.segments.additive import PRIOR_CLAIMS, EmergenceRates
from runoff.models.segments.models import Borrowed, ExcessLoad, Layers
from runoff.simulation.claims import Line, simulate
from runoff.simulation.parts import CostLayer, Recoveries, subset

from support import cells, mentions

DAY, YEARS = date(2023, 12, 31), Calendar(12)
CLAIMS = simulate(Line(name="motor", claims_a_year=1500, foresight=0.8), range(2016, 2024), 1)
WHOLE = CostLayer(**vars(CLAIMS))


def layers(large):
    parts = replace(WHOLE, high=large), replace(WHOLE, low=large)
    capped, excess = (part.cube(YEARS, DAY) for part in parts)
    return parts[1], excess, Layers(get_model("mack").fit(capped, "incurred"), capped, excess)


def test_a_rate_is_the_weighted_mean_of_experience_and_the_prior():
    # Cape Cod: (30 + 10) / (100 * 1 + 100 * 0.6) = 0.25, so the prior has a volume of 100.
    rates = EmergenceRates.of(
        cells("10 30 / 10"), np.array([100.0, 100]), np.array([0.6, 0.4]), 25 / PRIOR_CLAIMS
    )
    assert rates.mean == pytest.approx([(20 + 15) / 300, (20 + 10) / 200])


def test_one_late_claim_does_not_come_again_in_every_origin():
    amounts = cells("0 0 0 900 / 0 0 0 / 0 0 / 0")
    rates = EmergenceRates.of(amounts, np.ones(4), np.array([0.4, 0.3, 0.2, 0.1]), 900.0)
    assert 0 < 3 * rates.mean[-1] < 900 / 2  # Its own rate would give three times 900.


def test_the_excess_is_near_its_truth_and_is_paid_in_full():
    part, excess, beside = layers(15_000)
    forecast = ExcessLoad().fit_beside(excess, "incurred", beside)
    truth = part.true_ultimate()
    assert abs(forecast.ultimate.sum() - truth) < 2 * forecast.total_se < 0.25 * truth
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)
    assert forecast.development.sum(axis=1) == pytest.approx(forecast.ultimate - forecast.latest)


def test_a_stated_load_scales_only_what_is_yet_to_emerge():
    _, excess, beside = layers(15_000)
    single, double = (
        ExcessLoad(load=load).fit_beside(excess, "incurred", beside) for load in (0.2, 0.4)
    )
    to_come = (single.ultimate - single.latest)[-1]
    share = 1 - single.diagnostics["emerged"]["12"]
    assert to_come == pytest.approx(0.2 * share * beside.capped.ultimate[-1])
    assert (double.ultimate - double.latest)[-1] == pytest.approx(2 * to_come)
    assert mentions(ExcessLoad(load=5).fit_beside(excess, "incurred", beside).warnings, "500.0%")


def test_a_layer_that_no_claim_has_reached_holds_only_a_stated_load():
    _, excess, beside = layers(1e9)
    empty = ExcessLoad().fit_beside(excess, "incurred", beside)
    assert not empty.reserve.any()
    assert mentions(empty.warnings, "give a load")
    loaded = ExcessLoad(load=0.1).fit_beside(excess, "incurred", beside)
    assert 0 < loaded.reserve[-1] < 0.1 * beside.capped.ultimate[-1]
    assert loaded.total_se > 0


def test_thin_segments_add_up_to_about_their_parent():
    parent, groups = WHOLE.cube(YEARS, DAY), np.arange(len(CLAIMS.accident)) % 40
    total = sum(
        Borrowed()
        .fit_beside(subset(WHOLE, groups == group).cube(YEARS, DAY), "incurred", parent, False)
        .reserve.sum()
        for group in range(40)
    )
    assert total == pytest.approx(CLAIMS.true_rbns(DAY) + CLAIMS.true_ibnr(DAY), rel=0.1)


def test_an_event_has_nothing_in_other_origins():
    storm = (CLAIMS.accident - np.datetime64("2022-03-01").astype(int)) // 10 == 0
    cubes = subset(WHOLE, storm).cube(YEARS, DAY), WHOLE.cube(YEARS, DAY)
    forecast = Borrowed().fit_beside(cubes[0], "incurred", cubes[1], is_event=True)
    assert (forecast.ultimate != 0).tolist() == [origin == "2022" for origin in forecast.origins]


def test_recoveries_after_closing_are_projected_from_the_payments():
    random, count = np.random.default_rng(1), len(CLAIMS.accident)
    part = Recoveries(
        **vars(CLAIMS), share=random.uniform(0, 0.3, count), wait=random.uniform(365, 730, count)
    )
    forecast = get_model("neuhaus").fit(part.cube(YEARS, DAY), "paid")
    assert abs(forecast.ultimate.sum() - part.true_ultimate()) < 2 * forecast.total_se


@pytest.mark.parametrize("name", ["borrowed", "excess-load"])
def test_a_line_on_its_own_has_nothing_to_borrow(name):
    with pytest.raises(Refusal, match="only for"):
        get_model(name).fit(WHOLE.cube(YEARS, DAY))
