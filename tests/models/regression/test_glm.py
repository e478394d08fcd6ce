from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from runoff.models import get_model
from runoff.models.core.errors import Refusal

from support import mentions, published, triangle

GLM = get_model("glm")
AGE, ORIGIN = np.meshgrid(range(6), range(6))
FUTURE = AGE + ORIGIN > 5


def known(increments, **more):
    return triangle(np.where(FUTURE, np.nan, increments.cumsum(axis=1)), **more)


@pytest.mark.parametrize(
    "rows",
    [
        "0 50 60 / 40 80 / 30",
        "100 150 160 160 160 / 110 170 180 180 / 120 175 190 / 90 140 / 130",
        "100 150 145 170 / 110 170 190 / 120 175 / 90",
        "100 150 155 170 / 110 170 165 / 120 175 / 90",
        "100 150 170 169 / 110 170 190 / 120 175 / 90",
        "100 150 160 170 / 0 0 0 / 120 175 / 0",
        "100 150 160 170 / 5 3 0 / 120 175 / 80",
        "100 150 160 / 110 170 175 / 120 175 190 / 90 140 / 130",
        "? ? 160 170 / ? 170 190 / 120 175 / 90",
    ],
)
def test_the_poisson_model_is_the_chain_ladder(rows):
    forecast, ladder = GLM.fit(triangle(rows)), get_model("chain-ladder").fit(triangle(rows))
    assert forecast.development == pytest.approx(ladder.development, abs=1e-5)
    assert forecast.ultimate == pytest.approx(ladder.ultimate)


def test_taylor_ashe_has_its_known_errors():
    rows = published("taylor-ashe")
    poisson, gamma = GLM.fit(rows), get_model("glm", variance="gamma").fit(rows)
    assert (poisson.total_se, poisson.diagnostics["dispersion"]) == pytest.approx(
        (2_945_646, 52_601), abs=0.5
    )
    assert (gamma.reserve.sum(), gamma.total_se) == pytest.approx((18_085_772, 2_702_701), abs=0.5)
    lost = np.where(np.add.outer(range(10), range(10)) < 4, np.nan, rows.paid)
    assert GLM.fit(replace(rows, paid=lost)).reserve.sum() == pytest.approx(18_518_168.47)


@pytest.mark.parametrize(("variance", "power"), [("normal", 0), ("poisson", 1), ("gamma", 2)])
@pytest.mark.slow
def test_the_predictor_is_unbiased_and_has_the_stated_error(variance, power):
    rng, means = np.random.default_rng(3), (10 + ORIGIN) * 10 * 0.8**AGE
    variances = 25 * (means / 60) ** power
    model, squares = (
        get_model("glm", variance=variance),
        rng.normal(means, variances**0.5, (80, 6, 6)),
    )
    fits = [model.fit(known(square)) for square in squares]
    errors = np.array([f.reserve.sum() for f in fits]) - means[FUTURE].sum()
    assert abs(errors.mean()) < 3 * stats.sem(errors)
    actual = np.mean(errors**2) + variances[FUTURE].sum()
    assert actual**0.5 == pytest.approx(np.mean([f.total_se**2 for f in fits]) ** 0.5, rel=0.2)


@pytest.mark.parametrize("variance", ["poisson", "gamma", "normal"])
def test_the_bootstrap_has_the_analytic_mean_and_error(variance):
    rows = known(np.random.default_rng(4).gamma(100, 0.8**AGE))
    plain, drawn = (get_model("glm", variance=variance, draws=n).fit(rows) for n in (0, 4000))
    assert drawn.draws.mean(axis=0) == pytest.approx(plain.ultimate, rel=1e-12)
    assert drawn.total_se == pytest.approx(plain.total_se, rel=0.05)


@pytest.mark.parametrize("name", ["glm", "log-linear"])
@pytest.mark.parametrize(
    ("options", "logs"),
    [
        ({"origins": "level"}, np.sin(AGE)),
        ({"origins": "level", "exceptional": [2003]}, np.sin(AGE) + (ORIGIN == 2)),
        ({"origins": "trend"}, np.sin(AGE) + 0.1 * ORIGIN),
        ({"development": "hoerl"}, np.sin(ORIGIN) + 2 * np.log(AGE + 1) - AGE),
        ({"development": "hoerl", "hoerl_from": 24}, np.log(AGE + 1) - AGE + (AGE == 0)),
        ({"calendar": "trend"}, np.sin(ORIGIN) - AGE + 0.1 * (AGE + ORIGIN)),
        ({"calendar": "free"}, np.sin(ORIGIN) - AGE + 0.3 * (AGE + ORIGIN == 1)),
        (
            {"origins": "level", "calendar": "trend", "future_inflation": 0.0},
            0.1 * np.minimum(AGE + ORIGIN, 5) - AGE,
        ),
    ],
)
def test_each_design_continues_amounts_of_its_own_form(name, options, logs):
    forecast = get_model(name, **options).fit(known(np.exp(logs)))
    assert forecast.ultimate == pytest.approx(np.exp(logs).sum(axis=1))
    assert mentions(forecast.warnings, "of one size") == ("origins" in options)


@pytest.mark.parametrize("name", ["glm", "log-linear"])
@pytest.mark.parametrize("exclusion", [{"origin": 2002, "age": 48}, {"diagonal": 2006}])
def test_an_excluded_movement_stays_in_the_position_only(name, exclusion):
    means = 100 * 0.5 ** AGE[:, :5]
    odd = means + 500 * ((ORIGIN == 1) & (AGE == 4))[:, :5]
    rows = triangle(np.where(FUTURE[:, :5], np.nan, odd.cumsum(axis=1)))
    forecast = get_model(name, exclude=[exclusion]).fit(rows)
    assert forecast.ultimate == pytest.approx(odd.sum(axis=1))


def test_falling_ages_are_refused_with_the_models_that_cope():
    with pytest.raises(Refusal, match=r"negative sum at age 24, age 36.*mack"):
        GLM.fit(triangle("100 90 80 / 110 100 / 120"))


def test_a_given_inflation_needs_a_design_that_tells_the_past_one():
    with pytest.raises(Refusal, match="given inflation"):
        get_model("glm", calendar="trend", future_inflation=0.02).fit(known(0.5**AGE))


@pytest.mark.parametrize("name", ["glm", "log-linear", "separation"])
def test_units_do_not_matter(name):
    cells = np.random.default_rng(5).gamma(20, 0.7**AGE)
    small, large = (get_model(name).fit(known(cells * unit)) for unit in (1e-6, 1e9))
    assert 1e15 * small.se == pytest.approx(large.se)
