"""The models of the claim counts, on simulations from their own assumptions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from runoff.models.neuhaus import frequency, ibnr_moments
from runoff.models.neuhaus.counts import Counting, CountModel
from runoff.models.neuhaus.frequency import Frequency
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.pattern import Pattern
from runoff.models.neuhaus.severity import Severity

# Four half-years, and the two to come. Claims are gamma of shape 1/2, and larger when late.
PI = Pattern(np.array([0.2, 0.4, 0.6, 0.8, 1.0]), 4)
EXPOSURE, RISK = np.array([1.0, 2.0, 1.0, 2.0, 1.0, 2.0]), np.array([0.75, 0.25])
SIZES = Severity(np.arange(2.0, 7.0), np.full(5, 2.0), "gamma", trend=0.0, latest=3, months=6)
PERIOD, DELAY = np.arange(6), np.arange(5)
AHEAD = PERIOD[:4, None], PERIOD[3::-1, None] + np.arange(1, 5)
PRIORS = {
    "buhlmann-straub": 60 * np.eye(6),
    "bornhuetter-ferguson": 60 * np.eye(6),
    "chain-ladder": 60 * np.eye(6),
    "gamma-poisson": 60 * np.eye(6),
    "random-walk": 20 + 5.0 * np.minimum.outer(PERIOD, PERIOD),
    "general": 40 * 0.7 ** abs(PERIOD[:, None] - PERIOD),
}


def assert_mean(sample, expected=0.0):
    """Within four standard errors of the simulation itself."""
    off = np.asarray(sample) - expected
    assert abs(off.mean()) < 4 * off.std() / np.sqrt(len(off))


def known_counts(method, tau, claims, age):
    seen = PERIOD[:, None] + DELAY <= age
    volume = EXPOSURE * (seen @ PI.increments)
    theta = Frequency(method, (claims * seen).sum(axis=1), volume, tau, PRIORS[method], {})
    return CountModel(4, EXPOSURE, np.ones(6), PI, 0.0, theta)


@pytest.mark.parametrize("method", PRIORS)
@pytest.mark.slow
def test_ibnr_cbni_and_the_one_year_result_have_the_stated_errors(method):
    rng, runs = np.random.default_rng(0), 50_000
    tau = 40.0 + 3 * PERIOD * (method == "general")
    if method in ("random-walk", "general"):
        thetas = np.maximum(rng.multivariate_normal(tau, PRIORS[method], runs), 0)
    else:
        thetas = rng.gamma(40**2 / 60, 60 / 40, (runs, 6))
    claims = rng.poisson((thetas * EXPOSURE)[:, :, None] * PI.increments)
    covered = rng.poisson((thetas[:, 4:] * RISK)[:, :, None] * PI.increments)
    cost, cbni = (rng.gamma(0.5 * n, 2 * SIZES.by_delay) for n in (claims, covered))
    period = PERIOD[:4, None] + DELAY
    mean, every = SIZES.mean(*AHEAD), SIZES.mean(PERIOD[4:, None], DELAY)
    cost_per_frequency = EXPOSURE[:4, None] * PI.increments * SIZES.by_delay

    def predicted(claims):
        now, then = (known_counts(method, tau, claims, age) for age in (3, 5))
        closing = then.frequency.theta[:4] @ (cost_per_frequency * (period > 5)).sum(axis=1)
        unexpired = ibnr_moments.unexpired(now, RISK, every, 3 * every**2)
        return np.array([(now.new_claims * mean).sum(), unexpired.cost, closing])

    # The predictors are linear in the claims, and so is the error of gamma-Poisson.
    base = predicted(np.zeros((6, 5)))
    slopes = [predicted(cell) - base for cell in np.eye(30).reshape(30, 6, 5)]
    ibnr, unexpired, closing = (base + claims.reshape(runs, 30) @ slopes).T
    now = known_counts(method, tau, np.outer(tau * EXPOSURE, PI.increments), 3)
    total = ibnr_moments.estimation_error(now, mean) + ibnr_moments.process_variance(
        now, 3 * mean**2
    )
    soon = cost[:, :4][:, (period > 3) & (period <= 5)].sum(axis=1)
    for error, stated in [
        (ibnr - cost[:, :4][:, period > 3].sum(axis=1), total.sum()),
        (
            unexpired - cbni.sum(axis=(1, 2)),
            ibnr_moments.unexpired(now, RISK, every, 3 * every**2).mse,
        ),
        (ibnr - soon - closing, ibnr_moments.one_year(now, mean, 3 * mean**2).sum()),
    ]:
        assert_mean(error)
        assert_mean(error**2, stated)


def test_given_the_data_gamma_poisson_has_the_moments_of_11_7():
    rng, runs, claims = np.random.default_rng(0), 400_000, np.full((6, 5), 1.0)
    counts = known_counts("gamma-poisson", np.full(6, 5.0), claims, 3)
    beta, prior = 5 / 60, counts.frequency
    thetas = rng.gamma(5 * beta + prior.reported[:4], 1 / (beta + prior.volume[:4]), (runs, 4))
    by_delay = thetas @ (EXPOSURE[:4, None] * PI.increments * (PERIOD[:4, None] + DELAY > 3))
    cost = rng.gamma(0.5 * rng.poisson(by_delay), 2 * SIZES.by_delay).sum(axis=1)
    mean, third = SIZES.mean(*AHEAD), SIZES.third_moment(*AHEAD)
    off = cost - (counts.new_claims * mean).sum()
    mse = ibnr_moments.estimation_error(counts, mean) + ibnr_moments.process_variance(
        counts, 3 * mean**2
    )
    assert_mean(off)
    assert_mean(off**2, mse.sum())
    assert_mean(off**3, ibnr_moments.third_moment(counts, mean, 3 * mean**2, third))


@pytest.mark.parametrize(
    ("family", "claim"),
    [
        ("gamma", stats.gamma(0.5, scale=4)),
        ("lognormal", stats.lognorm(np.log(3) ** 0.5, scale=2 / 3**0.5)),
    ],
)
def test_a_claim_has_the_third_moment_of_its_family(family, claim):
    sizes, zero = replace(SIZES, family=family), np.array(0)
    assert sizes.third_moment(zero, zero) == pytest.approx(claim.moment(3))
    assert sizes.skewness(zero) == pytest.approx(claim.stats("s"))


def test_the_gamma_prior_maximises_the_negative_binomial_likelihood():
    reported, volume = np.array([12.0, 50, 21, 3, 9]), np.array([1.0, 2, 2, 0.5, 0.4])

    def loss(logs):
        alpha, beta = np.exp(logs)
        return -stats.nbinom.logpmf(reported, alpha, beta / (beta + volume)).sum()

    alpha, beta = np.exp(optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-8).x)
    fitted = frequency.estimate("gamma-poisson", reported, volume).parameters
    assert list(fitted.values()) == pytest.approx([alpha / beta, alpha / beta**2], rel=1e-4)


def test_the_variance_of_a_random_walk_and_an_autocorrelation_are_recovered():
    rng, volume, lags = np.random.default_rng(0), np.full(400, 20.0), np.arange(400)
    walks = 200 + rng.normal(0, 3, (20, 400)).cumsum(axis=1).clip(-190)
    fits = [frequency.estimate("random-walk", rng.poisson(volume * w), volume) for w in walks]
    assert_mean([fit.parameters["frequency_variance"] for fit in fits], 9)
    root = np.linalg.cholesky(50 * 0.6 ** abs(lags[:, None] - lags))
    series = 200 + rng.standard_normal((20, 400)) @ root.T
    fits = [frequency.estimate("general", rng.poisson(volume * s), volume) for s in series]
    assert_mean([fit.parameters["frequency_variance"] for fit in fits], 50)
    assert_mean([fit.parameters["frequency_autocorrelation"] for fit in fits], 0.6)


def test_seasons_are_told_from_growth():
    rng, season, volume = np.random.default_rng(0), np.array([1.4, 1.0, 0.7, 0.9]), np.ones(24)
    growing = 2000 * 1.05 ** np.arange(24)
    factors = frequency.seasonal_factors(rng.poisson(growing * np.tile(season, 6)), volume, 4)
    assert factors == pytest.approx(season, abs=0.04)
    assert frequency.seasonal_factors(rng.poisson(growing), volume, 4) == pytest.approx(1, abs=0.04)


def test_a_busy_season_gets_more_unreported_claims():
    season = np.resize([3000.0, 1000.0], 7)
    new = np.outer(season, [0.5, 0.5, 0, 0, 0, 0, 0])
    counts = np.where(np.add.outer(range(7), range(7)) < 7, new.cumsum(axis=1), np.nan)
    choices = NeuhausOptions(frequency="bornhuetter-ferguson", seasonal=True)
    fitted = Counting(choices, 6, np.ones(7), np.zeros((7, 7), bool)).fit(counts)
    assert fitted.new_claims.sum() == pytest.approx(1500, rel=0.01)
    assert fitted.season[7:] == pytest.approx([0.5, 1.5], rel=0.02)


@pytest.mark.slow
def test_the_bootstrap_has_the_error_of_estimating_each_delays_frequency():
    """By 4.7 that of a delay has the variance theta_d over the exposure that has seen it."""
    new = np.where(np.add.outer(range(3), range(3)) < 3, [3000.0, 20.0, 10.0], np.nan)
    choices = NeuhausOptions(frequency="chain-ladder", bootstrap=1500, tail=False)
    counting = Counting(choices, 12, np.ones(3), np.zeros((3, 3), bool))
    number, cost = counting.bootstrap(counting.fit(new.cumsum(axis=1)), np.full((3, 4), 5.0), 0)
    assert number.sum() == pytest.approx(20 / 2 + 2**2 * 10, rel=4 * np.sqrt(2 / 1500))
    assert cost == pytest.approx(25 * number)
