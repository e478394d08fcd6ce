from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from runoff.models import Refusal, get_model

from support import mentions, published, triangle


def quick(**options):
    return get_model("reversible-jump", draws=250, tune=100, retries=0, **options)


def expected(origins, ages, bends=()):
    """Mean increments that fall by 30% an age, and by other slopes from the ages in `bends`."""
    slopes = np.full(ages, np.log(0.7))
    for age, slope in bends:
        slopes[age:] = slope
    return np.tile(1e4 * np.exp(slopes.cumsum()), (origins, 1))


def simulated(origins=7, ages=7, bends=(), months=12):
    """Increments drawn from the model with a dispersion of 2, and the reserve to be expected."""
    means = expected(origins, ages, bends)
    known = np.add.outer(np.arange(origins), np.arange(ages)) < origins
    paid = 2.0 * np.random.default_rng(1).poisson(means / 2).cumsum(axis=1)
    data = triangle(np.where(known, paid, np.nan), premium=[3e4] * origins, months=months)
    return data, means[~known].sum()


def covers(forecast, reserve):
    return abs(forecast.reserve.sum() - reserve) < 3 * forecast.total_se < 0.2 * reserve


def inclusions(forecast):
    return np.array(list(forecast.diagnostics["inclusion_probability"].values()))


@pytest.fixture(scope="module")
def duah():
    return get_model("reversible-jump").fit(published("duah"))


@pytest.fixture(scope="module")
def with_tail():
    return get_model("reversible-jump", tail_years=5).fit(published("duah"))


def test_the_reserve_is_duahs(duah):
    assert duah.reserve.sum() == pytest.approx(935_397, rel=0.01)
    assert duah.diagnostics["dispersion"] == pytest.approx(292.72, abs=0.005)
    assert duah.total_se / duah.reserve.sum() == pytest.approx(0.035, abs=0.003)
    assert duah.process_se == pytest.approx((292.72 * 935_397) ** 0.5, rel=0.1)
    assert not duah.tail.any()
    assert not duah.doubts
    assert not duah.notes


def test_the_inclusion_probabilities_are_those_of_an_independent_fit(duah):
    assert list(duah.diagnostics["inclusion_probability"]) == [str(12 * d) for d in range(4, 11)]
    independent = [0.80, 0.47, 0.97, 0.98, 0.36, 0.41, 0.53]
    np.testing.assert_allclose(inclusions(duah), independent, atol=0.05)


def test_the_reserve_with_five_tail_years_is_duahs(with_tail):
    assert with_tail.reserve.sum() == pytest.approx(1_006_116, rel=0.015)
    assert with_tail.total_se / with_tail.reserve.sum() == pytest.approx(0.05, abs=0.005)
    assert not with_tail.doubts


def test_the_tail_is_paid_after_the_last_age(duah, with_tail):
    assert with_tail.paths.shape == (4000, 10, 14)
    np.testing.assert_allclose(with_tail.paths.sum(axis=2), with_tail.reserve_draws, atol=1e-6)
    np.testing.assert_allclose(with_tail.payments.sum(axis=1), with_tail.reserve)
    beyond = [with_tail.development[w, w : w + 5].sum() for w in range(10)]
    np.testing.assert_allclose(with_tail.tail, beyond)
    assert (with_tail.reserve - with_tail.tail).sum() == pytest.approx(duah.reserve.sum(), rel=3e-3)


class Printed:
    """Duah's joint density of every shape, with the levels and tau integrated on grids."""

    model = quick(inclusion=0.3, precision_shape=1.5, precision_rate=0.2, slope_sd=3)
    data = triangle("50 83 ? 109 112 / 44 90 105 118 117 / ? 70 92 96 / 61 95 120 / 52 79 / 48")

    @classmethod
    def logp(cls, z, dispersion):
        data = cls.model.density(cls.data).problem.data
        assert len({tuple(shape) for shape in data["included"].T}) == 4
        by_shape = []
        for s, used in enumerate(data["included"].T > 0):
            root = data["root"][:, :, s]
            theta = data["centre"][:, s] + root @ z
            beta = [0, theta[0], theta[0] + theta[1]]
            for bend in theta[2:]:
                beta.append(2 * beta[-1] - beta[-2] + bend)
            precision = np.exp(np.arange(-15, 8, 0.05))
            bends = stats.norm(0, precision**-0.5).logpdf(theta[2:][used[2:], None]).sum(axis=0)
            hyperprior = stats.gamma(1.5, scale=5).logpdf(precision) + np.log(0.05 * precision)
            by_shape.append(
                sum(cls.origin(row / dispersion, np.exp(beta)) for row in cls.data.paid)
                + stats.norm(0, 3).logpdf(theta[:2]).sum()
                + special.logsumexp(bends + hyperprior)
                + stats.bernoulli(0.3).logpmf(used[2:]).sum()
                + np.linalg.slogdet(root[used][:, used])[1]
                + stats.norm.logpdf(z[~used]).sum()
            )
        return special.logsumexp(by_shape)

    @staticmethod
    def origin(counts, pattern):
        seen, levels = ~np.isnan(counts), np.exp(np.arange(-3, 8, 0.01))
        means = np.outer(levels, np.diff(pattern.cumsum()[seen], prepend=0))
        return special.logsumexp(np.log(means) @ np.diff(counts[seen], prepend=0) - means.sum(1))


def test_the_summed_density_and_gradient_are_those_of_the_printed_model():
    dispersion = Printed.model.fit(Printed.data).diagnostics["dispersion"]
    density = Printed.model.density(Printed.data)
    z, other_z = np.array([0.5, -1.2, 0.3, 1.7]), np.array([-2.0, 0.4, -1.1, -0.6])
    printed = Printed.logp(z, dispersion) - Printed.logp(other_z, dispersion)
    assert density(z)[0] - density(other_z)[0] == pytest.approx(printed, abs=1e-6)
    slopes = [(density(z + h)[0] - density(z - h)[0]) / 2e-5 for h in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(density(z)[1], slopes, atol=1e-6)


def test_a_sample_of_the_shapes_stands_for_all_of_them():
    data = published("taylor-ashe")
    every, some = quick().fit(data), quick(shapes=32).fit(data)
    assert mentions(some.notes, "sample of 32 run-off shapes")
    np.testing.assert_allclose(inclusions(some), inclusions(every), atol=32**-0.5)
    assert some.reserve.sum() == pytest.approx(every.reserve.sum(), abs=0.15 * every.total_se)


def test_the_bends_of_a_long_run_off_are_found():
    data, reserve = simulated(24, 24, bends=[(5, 0.1), (12, -0.3)])
    forecast = quick(shapes=64).fit(data)
    assert covers(forecast, reserve)
    assert set(np.argsort(inclusions(forecast))[-2:] + 3) == {5, 12}
    assert np.median(inclusions(forecast)) < 0.25


def test_a_trapezoid_with_unknown_cells_has_the_true_reserve_and_tail():
    data, reserve = simulated(origins=10, ages=6)
    data.paid[[0, 0, 1, 3, 6], [0, 1, 0, 3, 2]] = np.nan
    forecast = quick(tail_years=3).fit(data)
    tail = expected(10, 9)[:, 6:].sum()
    assert covers(forecast, reserve + tail)
    assert forecast.tail.sum() == pytest.approx(tail, rel=0.1)


def test_thousands_give_the_same_answer_in_thousands():
    units, _ = simulated()
    thousands = replace(units, paid=units.paid / 1e3, premium=units.premium / 1e3)
    model = quick(tail_years=2)
    np.testing.assert_allclose(model.fit(thousands).draws * 1e3, model.fit(units).draws, rtol=1e-9)


@pytest.mark.parametrize("size", [4, 5])
def test_a_small_triangle_stays_near_the_chain_ladder(size):
    data = published("duah").at(12 * (2001 + size))
    forecast = quick().fit(data)
    chain_ladder = get_model("chain-ladder").fit(data)
    assert forecast.reserve.sum() == pytest.approx(chain_ladder.reserve.sum(), rel=0.02)
    assert mentions(forecast.warnings, "degrees of freedom")


def test_a_negative_increment_is_used():
    rising, falling = simulated()[0], simulated()[0]
    falling.paid[1, 4:] -= 2500
    assert falling.increments("paid")[1, 4] < 0
    forecast = quick().fit(falling)
    assert forecast.reserve.sum() < quick().fit(rising).reserve.sum()
    assert not mentions(forecast.warnings, "fall")


def test_an_age_that_falls_on_balance_is_set_off_against_the_one_before():
    falling, level = simulated()[0], simulated()[0]
    falling.paid[0, 6] = level.paid[0, 5:] = falling.paid[0, 5] - 20
    forecast = quick().fit(falling)
    np.testing.assert_allclose(forecast.draws, quick().fit(level).draws)
    assert mentions(forecast.warnings, "fall on balance after 72 months")


def test_an_origin_without_losses_is_projected_only_if_it_had_business():
    data, _ = simulated()
    data.paid[5, :2], data.paid[6, 0], data.premium[5] = 0, 0, 0
    forecast = quick().fit(data)
    assert forecast.reserve[5] == 0 < forecast.reserve[6]
    assert mentions(forecast.warnings, "2006. Without volume")
    assert mentions(forecast.warnings, "2007. Its level comes from its volume")


def test_the_last_slope_goes_on_as_a_tail_where_the_old_origins_had_no_business():
    data, reserve = simulated(8, 8)
    data.paid[:2] *= 0
    data.premium[:2] = 0
    assert mentions(quick().fit(data).warnings, "older than 72 months")
    assert covers(quick(tail_years=2).fit(data), reserve - expected(8, 8)[1, 7])


def test_a_tail_that_does_not_decay_is_held_level_and_doubted():
    forecast = quick(tail_years=4).fit(simulated(bends=[(3, 0.2)])[0])
    last_increment = expected(7, 7, [(3, 0.2)])[:, -1].sum()
    assert forecast.tail.sum() == pytest.approx(4 * last_increment, rel=0.1)
    assert mentions(forecast.doubts, "not decaying")


def test_a_reserve_that_the_priors_decide_is_doubted():
    forecast = quick().fit(triangle("2 3 3 3 3 / 1 1 1 1 / 5 90 90 / 300 310 / 200"))
    assert mentions(forecast.doubts, "by the chain ladder")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("5 8 9 / 6 9 / 5", "fourth age"),
        ("0 0 0 0 / 0 0 0 / 0 -1 / 0", "nothing to fit"),
        ("? ? ? 9 / ? ? 8 / ? 7 / 5", "two valuations"),
        ("5 8 9 10 / 0 0 0 / 0 0 / 4", "measure the dispersion"),
        ("9 8 7 6 / 9 7 6 / 8 7 / 9", "shifted-lognormal or sign-mixture"),
        ("0 8 9 10 / 0 7 9 / 0 7 / 5", "no factor from age 12"),
    ],
)
def test_a_triangle_that_the_model_cannot_describe_is_refused(rows, cause):
    with pytest.raises(Refusal, match=cause):
        quick().fit(triangle(rows))


def test_a_quarterly_triangle_is_fitted_by_year_and_keeps_its_tail():
    quarters, _ = simulated(24, 24, bends=[(1, -0.12)], months=3)
    model = quick(tail_years=2)
    fine, years = model.fit(quarters), model.fit(model.as_fitted(quarters))
    assert fine.reserve.sum() == pytest.approx(years.reserve.sum())
    assert fine.tail.sum() == pytest.approx(years.tail.sum())
    assert (fine.tail <= fine.reserve + 1e-6).all()
    np.testing.assert_allclose(fine.payments.sum(axis=1), fine.reserve, atol=1e-6)
