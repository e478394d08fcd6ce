"""lcl, ccl and ipi. What they share with csr, such as awkward cells, is tested there."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, special, stats

from runoff.models import Refusal, get_model

from support import published, triangle


def quick(name, **options):
    return get_model(name, draws=200, tune=150, retries=0, **options)


def simulated(origins=6, ages=6, months=12):
    """Paid and incurred with 1% of noise. Every true ultimate is 700."""
    w, d = np.ogrid[:origins, :ages]
    beta = -1.5 * (1 - d / (ages - 1)) ** 2
    noise = 0.01 * np.random.default_rng(1).standard_normal((2, origins, ages))
    amounts = np.where(w + d < origins, 700 * np.exp(np.stack([beta, beta / 3]) + noise), np.nan)
    return triangle(*amounts, premium=[1000] * origins, months=months)


@pytest.mark.parametrize(
    ("name", "asked", "measure", "mean", "sd"),
    [
        ("lcl", None, "incurred", 39_116, 1_551),
        ("ccl", None, "incurred", 39_161, 1_901),
        ("ccl", "paid", "paid", 40_337, 2_692),
        ("ipi", None, "paid", 38_518, 1_250),
        ("ipi", "incurred", "incurred", 38_540, 1_226),
    ],
)
def test_meyers_illustrative_insurer_is_reproduced(name, asked, measure, mean, sd):
    forecast = get_model(name).fit(published("meyers-illustrative"), asked)
    assert forecast.measure == measure
    assert forecast.ultimate.sum() == pytest.approx(mean, rel=0.01)
    assert forecast.total_se == pytest.approx(sd, rel=0.12)
    assert (forecast.ultimate[0], forecast.se[0]) == (forecast.latest[0], 0)
    assert not forecast.doubts + forecast.notes
    assert 0 < forecast.process_se < forecast.parameter_se < forecast.total_se
    np.testing.assert_allclose(forecast.payments.sum(axis=1), forecast.reserve)
    np.testing.assert_allclose(forecast.draws.mean(axis=0), forecast.ultimate)


YEARS = np.array([0, 1, 2, 4, 5, 6])
GAPPED = replace(
    triangle(
        "5 8 ? 11 / 4 9 10 ? / 3 7 9 10 / ? 7 9 / 6 10 / 5",
        "? 10 11 12 / 8 11 12 ? / 7 0 10 11 / 8 9 10 / 9 12 / 9",
        premium=[15, 16, 14, 17, 18, 16],
    ),
    starts=12 * (2000 + YEARS),
    valuation=12 * 2007,
)
OPTIONS = {"logelr_mean": -0.4, "variance_step": 0.5, "least_sigma": 0.02}


class Printed:
    """The model as one joint normal of all the cells of all the years, seen or not."""

    def __init__(self, name, position):
        measures = ("paid", "incurred") if name == "ipi" else ("incurred",)
        shares = special.expit(position[: 4 * len(measures)]).reshape(-1, 4)
        self.logp = np.log(shares * (1 - shares)).sum()
        rho = gamma = 0.0
        if name != "lcl":
            rho, shape = np.tanh(position[-1] / 2), 2 if name == "ipi" else 1
            # Up to the constant of the beta distribution.
            self.logp += shape * np.log(1 - rho**2) - np.log(4)
        if name == "ipi":
            gamma = position[-2]
            self.logp += stats.norm(0, 0.05).logpdf(gamma)
            levels, beta_variance = 10 + np.diag([1e-6] + [10] * 5), 10
        else:
            levels, beta_variance = 1.5**2 / 12 + 10 * np.eye(6), 100 / 12

        blocks = []
        for measure, share in zip(measures, shares, strict=True):
            paid = measure == "paid"
            # mu[w] = alpha[w] + beta + rho * (log C[w - 1] - mu[w - 1]), through the absent year.
            errors = (np.eye(7) + (0 if paid else rho) * np.eye(7, k=-1))[YEARS]
            pace = (1 - gamma * paid) ** YEARS
            blocks += [
                (0.02**2 + 0.5 * share[d:].sum()) * errors @ errors.T
                + (paid or d < 3) * beta_variance * np.outer(pace, pace)
                for d in range(4)
            ]
        self.covariance = linalg.block_diag(*blocks) + np.tile(levels, (len(blocks), len(blocks)))
        ratios = np.concatenate([(GAPPED.amounts(m).T / GAPPED.premium).ravel() for m in measures])
        self.seen = ratios > 0
        self.logs = np.log(ratios[self.seen]) + 0.4
        self.among_seen = self.covariance[np.ix_(self.seen, self.seen)]
        self.logp += stats.multivariate_normal(cov=self.among_seen).logpdf(self.logs)

    def moments(self, cells):
        """The mean and covariance of the amounts in one age's cells, given the seen ones."""
        across = self.covariance[cells][:, self.seen]
        gain = np.linalg.solve(self.among_seen, across.T).T
        spread = self.covariance[cells, cells] - gain @ across.T
        mean = GAPPED.premium * np.exp(gain @ self.logs - 0.4 + np.diag(spread) / 2)
        return mean, np.outer(mean, mean) * np.expm1(spread)


POSITIONS = {
    "lcl": np.array([-3, -4, -2, -5.0]),
    "ccl": np.array([-3, -4, -2, -4, 1.3]),
    "ipi": np.array([-3, -4, -2, -3, -2, -6, -4, -3, 0.08, -0.9]),
}


@pytest.mark.parametrize("name", POSITIONS)
def test_the_density_is_the_printed_one_with_the_unknown_cells_integrated_out(name):
    position = POSITIONS[name]
    logp, gradient = get_model(name, **OPTIONS).density(GAPPED)(position)
    steps = 1e-4 * np.eye(len(position))
    slopes = [Printed(name, position + h).logp - Printed(name, position - h).logp for h in steps]
    assert logp == pytest.approx(Printed(name, position).logp, abs=1e-5)
    np.testing.assert_allclose(gradient, np.array(slopes) / 2e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "measure", "first"),
    [
        ("lcl", "incurred", 18),
        ("ccl", "incurred", 18),
        ("ipi", "paid", 18),
        ("ipi", "incurred", 42),
    ],
)
def test_the_ultimates_have_the_printed_distribution_given_the_seen_cells(name, measure, first):
    model, rng, count = get_model(name, **OPTIONS), np.random.default_rng(0), 10_000
    posterior = model.density(GAPPED).results(np.tile(POSITIONS[name], (count, 1)), rng)
    prediction = model.set_up(GAPPED, measure).predict(posterior, rng)
    mean, covariance = Printed(name, POSITIONS[name]).moments(slice(first, first + 6))
    assert (np.diag(covariance) > 1e-6).tolist() == [False, True, False, True, True, True]
    np.testing.assert_allclose(prediction.fields["ultimate"], mean, rtol=1e-6)
    np.testing.assert_allclose(prediction.fields["covariance"], covariance, atol=1e-5)
    close = {"atol": 0.1 * covariance.max()}
    np.testing.assert_allclose(np.cov(prediction.draws.T), covariance, **close)
    parameters = prediction.fields["parameter_covariance"]
    np.testing.assert_allclose(np.cov(prediction.means.T), parameters, **close)


@pytest.mark.parametrize("name", POSITIONS)
def test_thousands_give_the_same_answer_in_thousands(name):
    units = simulated()
    thousands = replace(
        units, paid=units.paid / 1e3, incurred=units.incurred / 1e3, premium=units.premium / 1e3
    )
    small, large = quick(name).fit(thousands), quick(name).fit(units)
    np.testing.assert_allclose(small.draws * 1e3, large.draws, rtol=1e-10)
    assert abs(large.ultimate.sum() - 6 * 700) < 3 * large.total_se < 0.1 * 6 * 700


def test_a_correlation_between_origins_is_found_in_a_trapezoid():
    e = 0.02 * np.random.default_rng(2).standard_normal((25, 5))
    e[1:] += 0.6 * e[:-1].copy()
    w, d = np.ogrid[:25, :5]
    amounts = np.where(w + d < 25, 700 * np.exp(e + 0.2 * (d - 4)), np.nan)
    rho = quick("ccl").fit(triangle(incurred=amounts)).trace["posterior"]["rho"]
    assert abs(rho.mean() - 0.6) < 3 * rho.std() < 0.5


def test_the_error_of_a_borrowed_loss_ratio_is_that_of_its_draws():
    data = simulated()
    data.incurred[-1, 0], data.premium[:5] = 0, [700, 900, 1000, 1200, 1500]
    forecast = get_model("lcl").fit(data)
    np.testing.assert_allclose(forecast.se, forecast.draws.std(axis=0), rtol=0.1, atol=1e-9)


def test_ipi_takes_the_level_of_an_origin_without_payments_from_its_incurred():
    data = simulated()
    data.paid[-1, 0] = 0
    data.incurred[-1, 0] *= 2
    forecast = quick("ipi").fit(data, "paid")
    assert forecast.ultimate[-1] == pytest.approx(1400, rel=0.05)
    assert forecast.warnings[0].startswith("Paid: Amounts at or below zero")


@pytest.mark.parametrize(("lacking", "advice"), [("paid", "ccl"), ("incurred", "csr")])
def test_ipi_refuses_without_both_measures(lacking, advice):
    data = replace(simulated(), **{lacking: None})
    with pytest.raises(Refusal, match=f"no {lacking} amounts. Supply them, or use {advice}"):
        get_model("ipi").fit(data, data.measures[0])


def test_ipi_refuses_measures_that_share_no_origin():
    data = triangle("5 8 / 6 9 / 0 0 / 0 0 / 0", "0 0 / 0 0 / 7 9 / 8 11 / 7")
    with pytest.raises(Refusal, match="both measures"):
        get_model("ipi").fit(data)


@pytest.mark.parametrize("name", ["ccl", "ipi"])
def test_a_quarterly_triangle_is_fitted_by_year(name):
    forecast = quick(name).fit(simulated(24, 24, months=3))
    assert forecast.trace["posterior"].sizes["origin"] == 6
    assert forecast.ultimate.sum() == pytest.approx(24 * 700, rel=0.02)
