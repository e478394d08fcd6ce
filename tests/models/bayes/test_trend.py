from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from runoff.models import Refusal, get_model

from support import covers, mentions, published, triangle

QUICK = get_model("cit", draws=250, tune=200, retries=0)


def simulated(origins=7, ages=7, months=12):
    """Increments with 5% of noise about a falling pattern. Each origin's mean total is 700."""
    w, d = np.ogrid[:origins, :ages]
    pattern = np.exp(-0.5 * d * months / 12)
    noise = np.random.default_rng(1).normal(-(0.05**2) / 2, 0.05, (origins, ages))
    amounts = np.cumsum(700 * pattern / pattern.sum() * np.exp(noise), axis=1)
    paid = np.where(w + d < origins, amounts, np.nan)
    return triangle(paid, premium=[1000] * origins, months=months)


# An independent fit of the printed model and priors. Meyers' Table 9 does not follow from them.
@pytest.mark.parametrize(("name", "mean", "sd"), [("lit", 40_137, 2_623), ("cit", 40_143, 2_738)])
def test_meyers_illustrative_insurer_is_reproduced(name, mean, sd):
    forecast = get_model(name).fit(published("meyers-illustrative"))
    assert forecast.ultimate.sum() == pytest.approx(mean, rel=0.015)
    assert forecast.total_se == pytest.approx(sd, rel=0.2)
    assert (forecast.ultimate[0], forecast.se[0]) == (3_912, 0)
    assert forecast.diagnostics["divergences"] == 0
    assert not forecast.doubts
    assert 0 < forecast.parameter_se < forecast.total_se
    np.testing.assert_allclose(forecast.payments.sum(axis=1), forecast.reserve)
    assert forecast.trace["posterior"]["rho"].values.any() == (name == "cit")


# A zero, a fall, an unknown cell, and a year without business after the oldest origin.
AWKWARD = replace(
    triangle(
        "5 11 14 16 15 16 17 / 4 9 ? 13 15 / 6 13 13 17 / 5 9 12 / 7 12 / 6",
        premium=[20, 19, 22, 21, 23, 24],
    ),
    starts=12 * np.array([2000, 2002, 2003, 2004, 2005, 2006]),
    valuation=12 * 2007,
)


def printed(density, position):
    """Meyers' parameters at a position of the sampler, and their joint density with the data."""
    data = density.problem.data
    v = {name: x[0] for name, x in density.results(position[None], None).items()}
    increments = AWKWARD.increments("paid")
    w, d = np.nonzero(~np.isnan(increments))
    amounts, years = increments[w, d] / np.nanmean(abs(increments)), np.array([0, 2, 3, 4, 5, 6])[w]
    beta, delta, tau = np.append(v["beta"], 0), v["delta"], v["tau"]
    mu, sigma = v["alpha"][w] + beta[d] + tau * (years + d + 1), v["sigma"][d]

    z, e, mean = np.zeros(len(w)), {}, np.zeros(len(w))
    for i in range(len(w)):
        carried = v["rho"] * np.exp(tau) * e.get((years[i] - 1, d[i]), 0)
        # u is the sum of the two standardised errors, which Wright's omega solves for Z.
        scale = sigma[i] / delta
        target = mu[i] + np.log(scale) + sigma[i] * v["u"][i] + scale * (amounts[i] - carried)
        z[i] = special.wrightomega(target) / scale
        e[years[i], d[i]], mean[i] = amounts[i] - z[i], z[i] + carried

    rises = np.diff(v["sigma"] ** 2, prepend=0.01**2)
    parts = [
        stats.norm.logpdf(amounts, mean, delta),
        stats.lognorm.logpdf(z, sigma, scale=np.exp(mu)),
        stats.norm.logpdf(v["alpha"], data["log_volume"] + v["logelr"], 2),
        stats.norm.logpdf(v["logelr"], 0, 3**0.5),
        stats.norm.logpdf(beta[:4], data["pattern"][:4], 10 / 12**0.5),
        stats.uniform.logpdf(beta[4:6], 0, beta[3:5]),
        stats.norm.logpdf(tau, 0, 1000**-0.5),
        stats.uniform.logpdf(rises, 0, [0.5] + [0.1] * 6),
    ]
    parameters = np.r_[z, v["alpha"], v["beta"], rises, v["logelr"], delta, tau, v["rho"]]
    return parameters, sum(map(np.sum, parts))


def test_the_sampled_density_and_gradient_are_those_of_the_printed_model():
    density = get_model("cit", alpha_sd=2).density(AWKWARD)
    steps, constants = 1e-5 * np.eye(density.size), []
    for position in np.random.default_rng(0).normal(0, 0.7, (3, density.size)):
        position[7:9] = position[7] - 3, position[8] / 20  # delta and tau of a likely size
        jacobian = [
            (printed(density, position + h)[0] - printed(density, position - h)[0]) / 2e-5
            for h in steps
        ]
        logp, gradient = density(position)
        constants.append(logp - printed(density, position)[1] - np.linalg.slogdet(jacobian)[1])
        slopes = [(density(position + h)[0] - density(position - h)[0]) / 2e-5 for h in steps]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
    assert np.ptp(constants) < 1e-4


def test_lit_and_cit_share_one_compilation():
    assert get_model("lit").density(AWKWARD).code is get_model("cit").density(AWKWARD).code


def test_a_known_shock_is_carried_down_its_age_by_rho_and_the_trend():
    data = triangle("10 20 30 / 10 20 / 10")
    single_draw = {"alpha": [0, 0, 0], "beta": [0, 0], "sigma": [0.2] * 3, "e": [0.8, 0.4]}
    single_draw |= {"tau": np.log(1.1), "rho": 0.5, "delta": 0.3}
    posterior = {name: np.repeat([value], 20_000, axis=0) for name, value in single_draw.items()}
    prediction = QUICK.set_up(data, "paid").predict(posterior, np.random.default_rng(0))
    # The unit is 10. The shocks are the first origin's at 36 months and the second's at 24.
    z4, z5 = np.exp(0.02) * 1.1 ** np.array([4, 5])
    mean = [30, 20 + 10 * (z4 + 0.55 * 0.8), 10 + 10 * (z4 + z5 + 0.55 * 0.4 + 0.55**2 * 0.8)]
    np.testing.assert_allclose(prediction.means[0], mean)
    np.testing.assert_allclose(prediction.draws.mean(axis=0), mean, rtol=0.005)
    assert np.cov(prediction.draws.T)[1, 2] == pytest.approx(0.55 * 3**2, abs=0.8)


def test_thousands_give_the_same_answer_in_thousands():
    thousands = replace(AWKWARD, paid=AWKWARD.paid / 1e3, premium=AWKWARD.premium / 1e3)
    np.testing.assert_allclose(QUICK.fit(thousands).draws * 1e3, QUICK.fit(AWKWARD).draws)


def test_a_trapezoid_with_unknown_cells_is_developed():
    data = simulated(origins=9, ages=6)
    data.paid[[1, 4], [0, 2]] = np.nan
    forecast = QUICK.fit(data)
    assert covers(forecast, 9 * 700)
    np.testing.assert_allclose(forecast.reserve[:4], 0, atol=1e-9)


def test_an_origin_without_premium_or_losses_had_no_business():
    data = simulated()
    data.paid[4, :3], data.premium[4] = 0, 0
    forecast = QUICK.fit(data)
    assert (forecast.ultimate[4], forecast.se[4]) == (0, 0)
    assert covers(forecast, 6 * 700)
    assert mentions(forecast.warnings, "no business")


def test_an_origin_without_a_known_increment_is_not_left_to_a_vague_prior():
    data = simulated()
    data.paid[5, 0] = np.nan
    forecast = QUICK.fit(data)
    assert 0.5 < forecast.reserve[5] / (700 - data.paid[5, 1]) < 2.5
    assert mentions(forecast.warnings, "No increment of 2006")


def test_a_small_triangle_has_a_sensible_reserve_and_a_warning():
    data = simulated(4, 4)
    forecast = QUICK.fit(data)
    assert forecast.reserve.sum() == pytest.approx(2800 - data.latest("paid").sum(), rel=0.5)
    assert mentions(forecast.warnings, "too few to bound")


def test_amounts_that_fall_at_every_age_are_doubted():
    data = simulated()
    falling = replace(data, paid=None, incurred=1200 - data.paid)
    forecast = get_model("lit", draws=250, tune=200, retries=0).fit(falling, "incurred")
    assert mentions(forecast.doubts, "by the chain ladder")


def test_a_quarterly_triangle_is_fitted_by_year_and_spread_back():
    forecast = QUICK.fit(simulated(origins=28, ages=28, months=3))
    assert forecast.trace["posterior"].sizes["origin"] == 7
    assert covers(forecast, 28 * 700)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("5", "none to measure the error"),
        ("5 8 / 6", "none to measure the error"),
        ("0 0 0 / 0 -1 / 0", "No known paid increment is above zero"),
        ("-5 -3 -2 / -4 -1 / -2", "No known paid increment is above zero"),
        ("5 8 ? 10 / 4 7 9 / 6 9 / 5", "No increment is known at 48 months"),
    ],
)
def test_a_triangle_that_cannot_identify_the_model_is_refused(rows, cause):
    with pytest.raises(Refusal, match=cause):
        QUICK.fit(triangle(rows))
