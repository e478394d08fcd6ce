"""Counts times average costs, against sums worked out."""

from dataclasses import replace

import numpy as np
import pytest

from runoff.models import Refusal, get_model

from support import cells, mentions, triangle

# The average costs are 10 15 18 / 20 24 / 30, so their factors are 39 / 30 and 1.2.
# The counts' factors are 36 / 30 and 1.25.
BOOK = replace(
    triangle("100 180 270 / 400 576 / 900"),
    reported_claims=cells("10 12 15 / 20 24 / 30"),
    closed_claims=cells("5 9 15 / 10 24 / 20"),
)


def fit(data=BOOK, **options):
    return get_model("frequency-severity", **options).fit(data)


def test_the_ultimate_is_the_ultimate_count_times_the_ultimate_average_cost():
    forecast = fit()
    claims, severities = [15, 30, 45], [18, 28.8, 46.8]
    assert list(forecast.diagnostics["ultimate_claims"].values()) == pytest.approx(claims)
    assert list(forecast.diagnostics["ultimate_severity"].values()) == pytest.approx(severities)
    assert forecast.ultimate == pytest.approx(np.multiply(claims, severities))
    assert forecast.payments.sum(axis=0) == pytest.approx([288 + 504, 702])


@pytest.mark.parametrize(
    ("options", "youngest"),
    [
        ({"average": "simple"}, 45 * 30 * 1.35 * 1.2),
        ({"last": 1}, 45 * 30 * 1.2 * 1.2),
        ({"exclude": [{"origin": 2002, "age": 12}]}, 45 * 30 * 1.5 * 1.2),
        ({"count_factors": {12: 2}}, 75 * 46.8),
        ({"severity_factors": {24: 1}}, 45 * 39),
        ({"factors": {12: 2}}, 900 * 2 * 1.5),
        ({"tail": 1.1}, 45 * 46.8 * 1.1),
        # Paid over closed is 20 20 18 / 40 24 / 45.
        ({"counts": "closed"}, (20 * 33 / 15 * 15 / 9) * (45 * 44 / 60 * 0.9)),
    ],
)
def test_the_selections_reach_the_counts_and_the_average_costs(options, youngest):
    assert fit(**options).ultimate[-1] == pytest.approx(youngest)


def test_an_exclusion_of_one_measure_leaves_the_counts_alone():
    rule = {"origin": 2002, "age": 12}
    both, amounts = (
        fit(counts="closed", exclude=[it]) for it in (rule, rule | {"measure": "paid"})
    )
    assert both.diagnostics["count_factor"]["12-24"] == pytest.approx(9 / 5)
    assert amounts.diagnostics["count_factor"]["12-24"] == pytest.approx(33 / 15)
    assert amounts.diagnostics["severity_factor"]["12-24"] == pytest.approx(1)


def test_a_cell_without_claims_has_no_average_cost():
    data = replace(
        triangle("0 180 270 / 400 576 / 0"), reported_claims=cells("0 12 15 / 20 24 / 0")
    )
    forecast = fit(data)
    assert forecast.diagnostics["severity_factor"]["12-24"] == pytest.approx(1.2)
    assert "no count of claims" in forecast.ratios.reasons[0, 0]
    assert mentions(forecast.warnings, "Nothing is paid yet for 2003")


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        (None, "no counts of reported claims"),
        (cells("10 12 15 / 20 24 / 0"), "latest paid amount of 2003"),
        (cells("10 12 15 / 20 ? / 30"), "latest paid amount of 2002"),
    ],
)
def test_amounts_without_counts_are_refused(counts, cause):
    with pytest.raises(Refusal, match=cause):
        fit(replace(BOOK, reported_claims=counts))
