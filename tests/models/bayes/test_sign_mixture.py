import tomllib

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import special, stats

from runoff.models import get_model

from support import published, triangle

PAPER = tomllib.loads("""
as_printed = true
negative_breaks = [5]
zero_breaks = [6]
size_breaks = [3]
weights = [5.1547, 6.388]
""")


@pytest.fixture(scope="module")
def paper():
    return get_model("sign-mixture", **PAPER).fit(published("xia-scollnik"))


def test_the_papers_options_reproduce_its_reserve(paper):
    assert paper.reserve.sum() == pytest.approx(50_640, rel=0.03)
    assert paper.quantiles((0.5,))[0] == pytest.approx(48_420, rel=0.03)
    assert paper.total_se == pytest.approx(26_900, rel=0.15)
    assert not paper.doubts
    assert 0 < paper.parameter_se < paper.total_se
    np.testing.assert_allclose(paper.payments.sum(axis=1), paper.reserve)


def test_the_signs_have_the_coefficients_of_table_2(paper):
    delta = paper.trace["posterior"]["delta"].to_numpy().reshape(-1, 4)
    mean, sd = np.array([[-2.176, 0.261, -4.201, 0.856], [0.503, 0.324, 1.175, 0.625]])
    # Four Monte Carlo errors of 2,500 effective draws.
    assert (abs(delta.mean(axis=0) - mean) < 4 * sd / 50).all()
    np.testing.assert_allclose(delta.std(axis=0), sd, rtol=0.08)


def test_the_sizes_have_the_coefficients_of_tables_5_to_7(paper):
    mean = paper.trace["posterior"]["magnitude"].mean(("chain", "draw")).to_series()
    gammas = [0.434, -0.082, -0.702, -0.319, -0.201, -0.807, -0.910, -0.356, -1.149]
    np.testing.assert_allclose(np.diff(mean.filter(like="beta")), gammas, atol=0.05)
    others = mean[["fall after 1", "fall after 3", "iota"]]
    np.testing.assert_allclose(others, [0.819, -0.698, 0.157], atol=0.02)


def test_the_defaults_come_near_the_paper():
    forecast = get_model("sign-mixture").fit(published("xia-scollnik"))
    assert forecast.reserve.sum() == pytest.approx(50_640, rel=0.3)
    assert 15_000 < forecast.total_se < 60_000
    assert not forecast.doubts


def test_a_triangle_without_zeros_or_negatives_expects_next_to_none():
    forecast = get_model("sign-mixture", draws=500).fit(published("taylor-ashe"))
    assert forecast.reserve.sum() == pytest.approx(18_680_856, rel=0.1)
    assert (forecast.paths[:, -1, 0] <= 0).mean() < 0.01
    assert not forecast.doubts


def test_the_integrated_density_is_that_of_the_model_written_out():
    data = triangle("50 80 ? 91 / 40 90 84 86 / ? 70 70 / 60 55 / 55")
    increments = data.increments("paid")
    options = {"negative_breaks": [1], "zero_breaks": [2], "sign_mean": -1, "variance_mean": 0.3}
    density = get_model("sign-mixture", **options).density(data)
    ages = np.nonzero(~np.isnan(increments))[1]
    signs = np.sign(increments[~np.isnan(increments)]).astype(int)
    w, d = np.nonzero(abs(increments) > 0)
    logs, fall = np.log(abs(increments[w, d]) / 40), increments[w, d] < 0

    def written_out(position):
        delta = density.results(position[None], np.random.default_rng(0))["delta"][0]
        odds = [delta[0] + delta[1] * ages, delta[2] + delta[3] * np.maximum(ages - 1, 0), 0 * ages]
        chances = special.log_softmax(odds, axis=0)[signs + 1, np.arange(len(ages))]
        first, last, of_falls, alpha_sd = np.exp(position[4:])
        variance = np.where(fall, of_falls, first * (last / first) ** (d / 3)) + 0.01**2
        covariance = (
            np.diag(variance)
            + 1000
            + (0.6**2 + alpha_sd**2) * (w == w[:, None])
            + 0.7**2 * np.minimum.outer(d, d)
            + sum(np.outer(x, x) for x in (0.3 * d, 0.1 * (w + d), 1.0 * fall, 0.2 * fall * d))
        )
        return (
            chances.sum()
            + stats.multivariate_normal(-0.4 * d - fall, covariance).logpdf(logs)
            + stats.norm([-1, 0, -1, 0], [2, 1, 2, 1]).logpdf(delta).sum()
            + stats.expon(scale=0.3).logpdf([first, last, of_falls]).sum()
            + stats.halfnorm(scale=0.5).logpdf(alpha_sd)
            + position[4:].sum()
        )

    first, second = np.random.default_rng(0).normal(-1, 0.7, (2, 8))
    change = density(second)[0] - density(first)[0]
    assert change == pytest.approx(written_out(second) - written_out(first), abs=1e-4)
    slopes = [(written_out(first + h) - written_out(first - h)) / 2e-4 for h in 1e-4 * np.eye(8)]
    np.testing.assert_allclose(density(first)[1], slopes, atol=1e-3)


def test_a_given_prior_overrides_the_printed_one_and_survives_a_manifest():
    model = get_model("sign-mixture", **PAPER, iota_sd=0.05)
    assert (model.iota_sd, model.sign_sd) == (0.05, (10, 10))
    assert get_model("sign-mixture", **model.model_dump(mode="json")) == model


@pytest.mark.parametrize("options", [{"zero_breaks": [0]}, {"weights": [1]}, {"weights": [1, 0]}])
def test_impossible_options_are_rejected(options):
    with pytest.raises(ValidationError):
        get_model("sign-mixture", **options)
