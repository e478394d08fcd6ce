from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from runoff.models import Refusal, get_model

from support import covers, mentions, published, triangle

CSR = get_model("csr")
QUICK = get_model("csr", draws=400, tune=200, retries=0)


def simulated(origins=8, ages=8, gamma=0.0, months=12):
    """Amounts drawn from the model with 1% of noise. Every true ultimate is 700."""
    w, d = np.ogrid[:origins, :ages]
    beta = -1.5 * (1 - d / (ages - 1)) ** 2
    noise = 0.01 * np.random.default_rng(1).standard_normal((origins, ages))
    amounts = 700 * np.exp(beta * (1 - gamma) ** (w * months / 12) + noise)
    paid = np.where(w + d < origins, amounts, np.nan)
    return triangle(paid, premium=[1000] * origins, months=months)


@pytest.mark.parametrize("seed", [2014, 1])
def test_csr_reproduces_meyers_illustrative_insurer(seed):
    forecast = CSR.fit(published("meyers-illustrative"), seed=seed)
    assert forecast.ultimate.sum() == pytest.approx(37_506, rel=0.01)
    assert forecast.total_se == pytest.approx(2_247, rel=0.12)
    assert not forecast.notes
    assert (forecast.ultimate[0], forecast.se[0]) == (3_912, 0)
    assert forecast.diagnostics["divergences"] == 0
    assert not forecast.doubts
    assert 0 < forecast.process_se < forecast.parameter_se < forecast.total_se
    np.testing.assert_allclose(forecast.payments.sum(axis=1), forecast.reserve)


class Printed:
    """Meyers' model with normal priors: one joint normal of (logelr, alphas, betas, logs)."""

    model = get_model("csr", logelr_mean=-0.25, gamma_sd=0.1, variance_step=0.5, least_sigma=0.02)
    data = replace(
        triangle("5 8 ? 11 / 4 9 10 12 / ? 7 9 / 6 10 / 5", premium=[15, 16, 14, 17, 18]),
        starts=12 * np.array([2000, 2002, 2003, 2004, 2005]),
        valuation=12 * 2006,
    )

    def __init__(self, position):
        self.gamma, share = position[-1], special.expit(position[:-1])
        w, d = np.nonzero(~np.isnan(self.data.paid))
        self.logs = np.log(self.data.paid[w, d])
        self.mean = np.r_[-0.25, np.log(self.data.premium) - 0.25, np.zeros(3)]
        self.prior = np.diag([0] + [10] * 5 + [100 / 12] * 3)
        self.prior[:6, :6] += 1.5**2 / 12
        pace = (1 - self.gamma) ** np.array([0, 2, 3, 4, 5])
        self.design = np.c_[np.zeros(len(w)), np.eye(5)[w], np.eye(4)[d, :3] * pace[w, None]]
        variance = [0.02**2 + 0.5 * share[age:].sum() for age in d]
        self.covariance = self.design @ self.prior @ self.design.T + np.diag(variance)
        self.logp = (
            stats.multivariate_normal(self.design @ self.mean, self.covariance).logpdf(self.logs)
            + stats.norm(0, 0.1).logpdf(self.gamma)
            + np.log(share * (1 - share)).sum()
        )


POSITIONS = np.array([[-3, -4, -2, -5, 0.08], [1, -6, 0, -1, -0.1]])


@pytest.mark.parametrize("position", POSITIONS)
def test_the_integrated_density_and_gradient_are_those_of_the_printed_model(position):
    logp, gradient = Printed.model.density(Printed.data)(position)
    steps = 1e-5 * np.eye(5)
    slopes = [(Printed(position + h).logp - Printed(position - h).logp) / 2e-5 for h in steps]
    assert logp == pytest.approx(Printed(position).logp, abs=1e-5)
    np.testing.assert_allclose(gradient, slopes, atol=1e-4)


def test_the_levels_are_drawn_from_their_exact_conditional_distribution():
    printed, count = Printed(POSITIONS[0]), 20_000
    gain = np.linalg.solve(printed.covariance, printed.design @ printed.prior).T
    mean = gain @ (printed.logs - printed.design @ printed.mean)
    covariance = printed.prior - gain @ printed.design @ printed.prior
    positions = np.tile(POSITIONS[0], (count, 1))
    drawn = Printed.model.density(Printed.data).results(positions, np.random.default_rng(0))
    levels = np.c_[drawn["logelr"], drawn["alpha"], drawn["beta"]]
    white = np.linalg.solve(np.linalg.cholesky(covariance), (levels - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=5 / count**0.5)
    np.testing.assert_allclose(np.cov(white), np.eye(9), atol=5 * (2 / count) ** 0.5)


def test_the_pymc_model_has_the_density_that_is_sampled():
    model = Printed.model.pymc_model(Printed.data, "paid")
    point = {"a_interval__": POSITIONS[0, :4], "gamma": POSITIONS[0, 4], "noise": np.zeros(9)}
    logp = model.compile_logp(mode="FAST_COMPILE")(point) - 9 * stats.norm.logpdf(0)
    assert logp == pytest.approx(Printed.model.density(Printed.data)(POSITIONS[0])[0], abs=1e-6)


def test_a_speed_up_in_settlement_is_found_in_a_trapezoid():
    forecast = QUICK.fit(simulated(origins=12, ages=6, gamma=0.04))
    gamma = forecast.trace["posterior"]["gamma"]
    assert abs(gamma.mean() - 0.04) < 3 * gamma.std() < 0.01
    assert covers(forecast, 12 * 700)
    np.testing.assert_allclose(forecast.reserve[:7], 0, atol=1e-9)


@pytest.mark.parametrize("premium", [True, False])
def test_thousands_give_the_same_answer_in_thousands(premium):
    units = simulated() if premium else replace(simulated(), premium=None)
    thousands = replace(
        units, paid=units.paid / 1e3, premium=units.premium / 1e3 if premium else None
    )
    np.testing.assert_allclose(QUICK.fit(thousands).draws * 1e3, QUICK.fit(units).draws, rtol=1e-12)


def test_another_seed_gives_other_draws():
    first, second = (QUICK.fit(simulated(), seed=seed) for seed in (1, 2))
    assert not np.array_equal(first.draws, second.draws)


def test_a_cell_at_or_below_zero_is_unobserved_and_reported():
    unknown, negative = simulated(), simulated()
    unknown.paid[[2, 4], [0, 1]] = np.nan
    negative.paid[[2, 4], [0, 1]] = 0, -3
    without, reported = QUICK.fit(unknown), QUICK.fit(negative)
    np.testing.assert_array_equal(without.draws, reported.draws)
    assert covers(without, 8 * 700)
    assert mentions(reported.warnings, "2003 at 12 months, 2005 at 24 months")


def test_incurred_is_fitted_like_paid_and_reserved_from_paid():
    data = simulated()
    both = QUICK.fit(replace(data, paid=data.paid / 2, incurred=data.paid), "incurred")
    np.testing.assert_array_equal(both.ultimate, QUICK.fit(data).ultimate)
    np.testing.assert_allclose(both.reserve, both.ultimate - data.latest("paid") / 2)


def test_an_origin_with_premium_but_no_payment_gets_the_others_loss_ratio():
    data = simulated()
    data.paid[-1, 0], data.premium[-1] = 0, 2000
    forecast = QUICK.fit(data)
    assert forecast.ultimate[-1] == pytest.approx(1400 * (1 - np.exp(-1.5)), rel=0.05)
    assert forecast.se[-1] > 0
    assert mentions(forecast.warnings, "no usable amount for 2008")


def test_an_origin_without_premium_or_losses_had_no_business():
    data = simulated()
    data.paid[5, :3], data.premium[5] = 0, 0
    forecast = QUICK.fit(data)
    assert (forecast.ultimate[5], forecast.se[5]) == (0, 0)
    assert mentions(forecast.warnings, "no business")


def test_development_stops_at_the_last_age_with_a_usable_amount():
    data = simulated(origins=9, ages=9)
    data.paid[0], data.premium[0] = 0, 0
    forecast = QUICK.fit(data)
    assert covers(forecast, 8 * 700 * np.exp(-1.5 / 64))
    assert mentions(forecast.warnings, "older than 96 months")


def test_an_amount_that_cannot_be_compared_is_not_left_to_the_prior():
    data = simulated()
    data.paid[:-1, 0] = np.nan
    forecast = QUICK.fit(data)
    assert forecast.ultimate[-1] < 1000
    assert mentions(forecast.warnings, "2008 at 12 months")


@pytest.mark.parametrize(
    ("premium", "exposure", "note"),
    [
        (None, None, "taken as equal"),
        (np.zeros(8), np.full(8, 3.0), "exposure is used"),
        (np.array([1e3] * 5 + [np.nan, 0, -1]), None, "premium for 2006, 2007, 2008"),
    ],
)
def test_without_usable_premium_the_notes_say_what_stood_in(premium, exposure, note):
    forecast = QUICK.fit(replace(simulated(), premium=premium, exposure=exposure))
    assert covers(forecast, 8 * 700)
    assert mentions(forecast.notes, note)


def test_amounts_that_never_move_have_next_to_no_reserve():
    data = simulated()
    forecast = CSR.fit(replace(data, paid=np.where(data.future, np.nan, 500.0)))
    np.testing.assert_allclose(forecast.ultimate, 500, rtol=1e-3)
    assert not forecast.doubts


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("5", "at two ages"),
        ("? ? 9 / ? 7 / 5", "at two ages"),
        ("5 8 / 6", "none to measure the error"),
        ("0 0 0 / 0 -1 / 0", "No paid amount is above zero"),
    ],
)
def test_a_triangle_that_cannot_identify_the_model_is_refused(rows, cause):
    with pytest.raises(Refusal, match=cause):
        CSR.fit(triangle(rows))


@pytest.mark.parametrize(("size", "scaled"), [(4, True), (7, True), (8, False)])
def test_the_variance_prior_follows_a_triangle_too_small_to_overrule_it(size, scaled):
    forecast = CSR.fit(simulated(size, size))
    assert mentions(forecast.notes, "in place of Meyers' 1") == scaled
    assert covers(forecast, size * 700)
    assert not forecast.doubts


def test_five_years_of_the_illustrative_insurer_agree_with_the_chain_ladder_and_the_outcome():
    complete = published("meyers-illustrative")
    early = complete.at(int(complete.starts[0]) + 60)
    forecast, mack = CSR.fit(early), get_model("mack").fit(early)
    low, high = forecast.quantiles((0.05, 0.95))
    assert abs(forecast.reserve.sum() - mack.reserve.sum()) < forecast.total_se < 2 * mack.total_se
    assert low < complete.paid[:5, 4].sum() - early.latest("paid").sum() < high
    assert not forecast.doubts


def test_an_error_beyond_the_whole_ultimate_is_doubted():
    data = simulated()
    data.paid[:, 0] *= np.exp([-3, 3, -2, 2, -3, 2, -2, 3])
    assert mentions(QUICK.fit(data).doubts, "too erratic for a lognormal mean")


def test_meyers_prior_on_a_small_triangle_is_doubted():
    forecast = get_model("csr", variance_step=1, draws=100, retries=0).fit(simulated(7, 7))
    assert mentions(forecast.doubts, "The prior decides")


def test_three_years_cannot_measure_the_error():
    assert mentions(QUICK.fit(simulated(3, 3)).doubts, "too few to measure the error")


def test_a_small_erratic_triangle_is_doubted():
    forecast = QUICK.fit(triangle("2 50 90 100 / 40 60 95 / 9 80 / 30"))
    assert mentions(forecast.doubts, "too erratic")


def test_a_prior_that_knows_the_noise_rescues_a_small_triangle():
    forecast = get_model("csr", variance_step=0.001).fit(simulated(5, 5))
    assert covers(forecast, 5 * 700)
    assert mentions(forecast.warnings, "depend on variance_step")
    assert not forecast.doubts


def test_a_quarterly_triangle_is_fitted_by_year_and_spread_back():
    quarters = simulated(origins=32, ages=32, months=3)
    fine, years = QUICK.fit(quarters), QUICK.fit(QUICK.as_fitted(quarters))
    assert fine.trace["posterior"].sizes["origin"] == 8
    assert fine.draws.shape[1] == 32
    np.testing.assert_allclose(fine.reserve_draws.sum(axis=1), years.reserve_draws.sum(axis=1))
    assert covers(fine, 32 * 700)
