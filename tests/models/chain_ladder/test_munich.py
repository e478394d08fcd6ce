"""The Munich chain ladder, against its paper and chainladder-python 0.10.1 (MunichAdjustment)."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Line, simulate

from support import cells, mentions, published, triangle

PAID = "50 80 95 99 100 / 40 85 100 106 / 65 90 99 / 45 82 / 30"
INCURRED = "90 98 101 101 100 / 100 109 108 109 / 92 101 104 / 95 106 / 100"
BOOK = triangle(PAID, INCURRED)
MEASURES = ("paid", "incurred")


def fit(data, measure="paid", **options):
    return get_model("munich", **options).fit(data, measure)


def chain_ladder(data, measure="paid", **options):
    return get_model("chain-ladder", **options).fit(data, measure)


@pytest.mark.parametrize(
    ("options", "measure", "ultimates"),
    [
        ({}, "paid", [2381.8386, 4609.6235, 6133.6516, 4954.3102, 4671.8878, 7561.2197]),
        ({}, "incurred", [2443.3314, 4632.3253, 6180.0192, 4955.0701, 4669.756, 7653.3216]),
        (
            {"last_variance": "mack"},
            "paid",
            [2384.8421, 4553.6236, 6069.5093, 4878.9504, 4598.9957, 7504.5759],
        ),
    ],
)
def test_the_fire_portfolio_has_chainladders_ultimates(options, measure, ultimates):
    forecast = fit(published("quarg-mack"), measure, **options)
    assert forecast.ultimate[1:] == pytest.approx(ultimates, abs=1e-4)
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)
    assert forecast.reserve.sum() == pytest.approx(forecast.ultimate.sum() - 25_525)
    assert (forecast.warnings, forecast.doubts, forecast.se) == ((), (), None)


def test_with_its_last_sigma_the_fire_portfolio_has_the_papers_figures():
    """As R's ChainLadder prints them for the paper's example, with both last sigmas 0.1."""
    paid, incurred = (fit(published("quarg-mack"), m, last_sigma=0.1) for m in MEASURES)
    assert paid.ultimate.round().tolist() == [2131, 2383, 4597, 6119, 4937, 4656, 7549]
    assert incurred.ultimate.round().tolist() == [2174, 2444, 4629, 6176, 4950, 4665, 7650]
    assert [round(paid.diagnostics[f"lambda_{m}"], 2) for m in MEASURES] == [0.64, 0.44]


def test_paid_is_nearer_the_truth_than_by_the_chain_ladder():
    day, errors = date(2023, 12, 31), []
    for seed in range(12):
        claims = simulate(
            Line(name="m", claims_a_year=200, settlement=1.5), range(2014, 2024), seed
        )
        data = claims.cube(Calendar(12), day).triangle()
        truth = claims.true_rbns(day) + claims.true_ibnr(day)
        errors.append([model(data).reserve.sum() / truth - 1 for model in (fit, chain_ladder)])
    munich, plain = np.abs(errors).mean(axis=0)
    assert munich < 0.8 * plain


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_does_not_matter(unit):
    scaled = triangle(unit * BOOK.paid, unit * BOOK.incurred)
    assert fit(scaled).reserve == pytest.approx(unit * fit(BOOK).reserve)


@pytest.mark.parametrize("share", [1, 0.7])
def test_paid_in_a_fixed_ratio_to_incurred_gives_the_chain_ladder_and_says_so(share):
    data = triangle(PAID, cells(PAID) / share)
    assert fit(data).ultimate == pytest.approx(chain_ladder(data).ultimate)
    assert mentions(fit(data).warnings, "nothing is corrected")


def test_an_age_without_case_estimates_is_not_corrected():
    paid = "50 80 95 99 100 / 40 85 100 106 / 65 90 99 / 45 82 / 30"
    data = triangle(paid, "90 98 95 99 100 / 100 109 100 106 / 92 101 99 / 95 106 / 100")
    forecast = fit(data)
    assert forecast.ultimate[:3] == pytest.approx(chain_ladder(data).ultimate[:3])
    assert mentions(forecast.notes, "from age 36")


def test_a_trace_of_spread_does_not_make_the_corrections_explode():
    data = triangle(PAID, "90 98 95.001 99 100 / 100 109 100.003 106 / 92 101 99 / 95 126 / 100")
    paid, incurred = (fit(data, measure) for measure in MEASURES)
    assert (np.array([paid.ultimate, incurred.ultimate]) > 95).all()
    assert (np.array([paid.ultimate, incurred.ultimate]) < 135).all()
    assert mentions(paid.notes, "scaled down")
    assert mentions(paid.warnings, "unstable")


def test_an_origin_with_only_case_estimates_gets_payments():
    forecast = fit(triangle(PAID.replace("/ 30", "/ 0"), INCURRED))
    assert 70 < forecast.ultimate[-1] < 120  # The others cost 1.1 times their first incurred.
    assert not mentions(forecast.warnings, "projects nothing")


def test_zero_and_negative_payments_count_in_the_means_and_have_no_residual():
    forecast = fit(triangle(PAID.replace("50", "0").replace("40", "-5"), INCURRED))
    assert forecast.diagnostics["factor"]["12-24"] == pytest.approx(337 / 105)
    assert forecast.diagnostics["q"]["12-24"] == pytest.approx(135 / 477)
    squares = (90 - 65 * 337 / 105) ** 2 / 65 + (82 - 45 * 337 / 105) ** 2 / 45
    assert forecast.diagnostics["sigma"]["12-24"] == pytest.approx(squares**0.5)


def test_an_unknown_cell_is_as_one_that_is_excluded():
    unknown = triangle(PAID.replace("40", "?"), INCURRED.replace("/ 100 109", "/ ? 109"))
    excluded = fit(BOOK, exclude=[{"origin": 2002, "age": 12}])
    assert fit(unknown).ultimate == pytest.approx(excluded.ultimate)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("wrong", MEASURES)
def test_an_excluded_cell_of_either_measure_leaves_that_measures_estimates(measure, wrong):
    rule = {"origin": 2002, "age": 12, "measure": wrong}
    forecast = fit(BOOK, measure, exclude=[rule])
    assert forecast.ultimate[-1] != pytest.approx(fit(BOOK, measure).ultimate[-1])
    assert not mentions(forecast.warnings, "has no effect")
    assert get_model("munich").obeys(get_model("mack", exclude=[rule]).exclude[0], measure)


def test_an_error_in_a_cell_that_is_excluded_has_no_effect():
    exclude = [{"origin": 2002, "age": 12}]
    wrong = triangle(PAID.replace("40", "4000"), INCURRED)
    assert fit(wrong, exclude=exclude).ultimate == pytest.approx(
        fit(BOOK, exclude=exclude).ultimate
    )


def test_a_selected_factor_is_the_fitted_measures_and_is_corrected_like_an_average():
    plain, selected = fit(BOOK), fit(BOOK, factors={12: 2})
    rise = 30 * (2 - (80 + 85 + 90 + 82) / (50 + 40 + 65 + 45))
    assert selected.payments[-1, 0] - plain.payments[-1, 0] == pytest.approx(rise)
    assert selected.diagnostics["lambda_incurred"] == plain.diagnostics["lambda_incurred"]


def test_beside_a_pattern_the_other_options_still_act_and_do_not_warn():
    pattern = [0.5, 0.8, 0.95, 0.99, 1]
    forecast = fit(BOOK, pattern=pattern, last=2)
    assert forecast.ultimate[-1] != pytest.approx(fit(BOOK, pattern=pattern).ultimate[-1])
    assert not mentions(forecast.warnings, "has no effect")


def test_a_last_sigma_that_is_not_needed_is_a_warning():
    forecast = fit(BOOK.part(0, 48), last_sigma=0.1)
    assert mentions(forecast.warnings, "The option last_sigma has no effect")


def test_paid_that_runs_away_from_incurred_is_a_warning():
    data = triangle(PAID, "95 98 101 101 100 / 60 95 108 109 / 130 135 104 / 75 96 / 100")
    assert mentions(fit(data).warnings, "Lambda is -")


@pytest.mark.parametrize("lacking", MEASURES)
def test_one_measure_alone_is_refused(lacking):
    data = replace(BOOK, **{lacking: None})
    with pytest.raises(Refusal, match=f"there are no {lacking} amounts"):
        fit(data, data.measures[0])


def test_an_undefined_factor_of_the_other_measure_is_refused():
    with pytest.raises(Refusal, match="estimates the paid factors too"):
        fit(triangle("0 5 9 / 0 6 / 1", "8 9 9 / 9 11 / 9"), "incurred")
