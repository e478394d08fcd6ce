"""The sum of several reserves, against distributions whose sums are known."""

import numpy as np
import pytest
from scipy import stats

from runoff.models.valuation.aggregation import Distribution, distribution_of_sum, error_of_sum
from runoff.warehouse.config.correlations import PortfolioSettings
from runoff.warehouse.errors import InputError
from runoff.warehouse.segments import Segment
from runoff.warehouse.store.schemas import QUANTILES

LEVELS = (0.05, 0.5, 0.8, 0.95, 0.995)


def known(distribution):
    return Distribution.through({level: distribution.ppf(level) for level in QUANTILES.values()})


@pytest.mark.parametrize("truth", [stats.norm(-5, 2), stats.lognorm(0.8, loc=40, scale=100)])
def test_the_stored_quantiles_give_back_a_normal_and_a_shifted_lognormal(truth):
    for level in (0.01, 0.6, 0.85, 0.999):
        assert known(truth).quantile(level) == pytest.approx(truth.ppf(level))
    edges = truth.ppf([0.1, 0.4, 0.95])
    assert known(truth).shares(edges) == pytest.approx([0.3, 0.55])


def test_a_reserve_without_spread_has_one_value():
    assert Distribution.through(dict.fromkeys(QUANTILES.values(), 7.0)).quantile(0.99) == 7


@pytest.mark.parametrize(("correlation", "error"), [(0, 50), (0.5, 3700**0.5), (1, 70), (-1, 10)])
def test_normal_reserves_add_up_to_a_normal_one(correlation, error):
    matrix = np.array([[1, correlation], [correlation, 1]], float)
    total = distribution_of_sum([known(stats.norm(100, 30)), known(stats.norm(200, 40))], matrix, 1)
    assert error_of_sum(np.array([30.0, 40.0]), matrix) == pytest.approx(error)
    for level in LEVELS:
        assert total.quantile(level) == pytest.approx(
            stats.norm(300, error).ppf(level), abs=0.04 * error
        )


def test_independent_gammas_keep_their_skewness_in_the_sum():
    rng = np.random.default_rng(1)
    parts = [Distribution.of_draws(rng.gamma(shape, size=200_000)) for shape in (1, 2, 3)]
    total = distribution_of_sum(parts, np.eye(3), 1)
    assert [total.quantile(p) for p in LEVELS] == pytest.approx(
        stats.gamma(6).ppf(LEVELS), rel=0.015
    )


def settings(correlation, **pairs):
    named = [{"lines": list(lines), "correlation": value} for lines, value in pairs.items()]
    return PortfolioSettings.model_validate({"correlation": correlation, "pair": named})


def test_a_pair_replaces_the_common_correlation():
    assumptions = settings(0.25, ca=0.5, ad=0.0).assumptions(["a", "b", "c"], {})
    assert assumptions["correlated"].tolist() == [
        [1, 0.25, 0.5],
        [0.25, 1, 0.25],
        [0.5, 0.25, 1],
    ]


def test_correlations_that_cannot_be_and_unknown_lines_are_refused():
    with pytest.raises(InputError, match="no 3 lines can have these correlations"):
        settings(0.9, ab=-0.9).check({"a", "b", "c"}, {}, ())
    with pytest.raises(InputError, match='no claim is in a line "x"'):
        settings(0.0, ax=0.5).check({"a", "b"}, {}, ())
    with pytest.raises(ValueError, match="each pair once"):
        settings(0.0, ab=0.5, ba=0.2)
    with pytest.raises(ValueError, match="Give correlation too"):
        settings(None, ab=0.5)


def test_in_a_book_of_one_line_the_correlation_is_that_of_its_segments():
    segments = {f"a/{region}": Segment("a", {"region": region}) for region in "ns"}
    stated = PortfolioSettings(correlation=0.25)
    assert stated.for_book(segments, segments).segment_correlation == 0.25
    assert stated.for_book([*segments, "b"], segments).segment_correlation == 1
    both = PortfolioSettings(correlation=0.25, segment_correlation=1)
    assert both.for_book(segments, segments).segment_correlation == 1
