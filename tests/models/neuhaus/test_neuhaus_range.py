"""The defaults and the full range, on simulated books whose future is known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models import get_model
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Line, simulate

from support import cube_of, mentions, project, simulated

DAY = date(2023, 12, 31)
NEUHAUS = get_model("neuhaus")
PLAIN = get_model(
    "neuhaus", rbns="pattern", frequency="buhlmann-straub", severity_drift=False, errors="formula"
)
LINE = Line(name="m", claims_a_year=400, reporting_delay=0.5, settlement=1.5, adequacy=0.7)


def book(seed=1, months=12, **changes):
    claims = simulate(replace(LINE, **changes), range(2016, 2024), seed)
    return claims.cube(Calendar(months), DAY), claims


def truth(claims):
    return claims.true_rbns(DAY) + claims.true_ibnr(DAY)


@pytest.fixture(scope="module")
def cube():
    return book(months=3)[0]


def test_the_simulators_cube_is_the_one_that_a_close_builds(tmp_path):
    frame, [claims] = simulated(replace(LINE, claims_a_year=100, reopening_share=0.3))
    built, direct = cube_of(project(tmp_path, frame), "m"), claims.cube(Calendar(3), DAY)
    assert built.origins == direct.origins
    for name in ("accident", "delay", "claims", "paid", "incurred", "incurred_squares"):
        assert getattr(direct, name) == pytest.approx(getattr(built, name), nan_ok=True)
    for name, values in vars(built.states).items():
        assert getattr(direct.states, name) == pytest.approx(values, nan_ok=True)
    assert NEUHAUS.fit(direct).reserve == pytest.approx(NEUHAUS.fit(built).reserve)


@pytest.mark.slow
def test_the_full_range_holds_nine_outcomes_in_ten_and_the_formula_fewer():
    """With 80 books, three standard errors of the share are 10 points."""
    held = []
    for seed in range(80):
        cube, claims = book(seed, claims_a_year=200)
        ranges = (model.fit(cube).quantiles((0.05, 0.95)) for model in (NEUHAUS, PLAIN))
        held.append([low < truth(claims) < high for low, high in ranges])
    full, formula = np.mean(held, axis=0)
    assert formula < full
    assert 0.8 < full < 1


@pytest.mark.parametrize("measure", ["incurred", "paid"])
def test_the_draws_have_the_stated_means_and_errors_and_are_skew(cube, measure):
    forecast = NEUHAUS.fit(cube, measure)
    assert forecast.draws.mean(axis=0) == pytest.approx(forecast.ultimate, rel=1e-12)
    assert forecast.draws.sum(axis=1).std(ddof=1) == pytest.approx(forecast.total_se)
    assert forecast.draws.std(axis=0)[-8:] == pytest.approx(forecast.se[-8:], rel=0.1)
    assert forecast.skewness > 0
    assert 0 < forecast.parameter_se < forecast.total_se
    assert 0 < forecast.one_year_se < forecast.total_se


def test_the_seed_moves_the_draws_and_nothing_else(cube):
    first, again, reseeded = (NEUHAUS.fit(cube, seed=seed) for seed in (1, 1, 2))
    assert (first.draws == again.draws).all()
    assert (first.draws != reseeded.draws).any()
    assert (first.reserve.sum(), first.total_se) == (reseeded.reserve.sum(), reseeded.total_se)


def test_the_formula_stands_beside_the_full_error(cube):
    full, alone = NEUHAUS.fit(cube), get_model("neuhaus", errors="formula").fit(cube)
    assert alone.ultimate == pytest.approx(full.ultimate)
    assert full.diagnostics["formula_se"] == alone.total_se < full.total_se
    assert alone.draws is None


def test_neuhaus_on_payments_needs_no_case_estimates(cube):
    bare = replace(cube, incurred=None, incurred_squares=None, states=None)
    forecast = NEUHAUS.fit(bare)
    assert forecast.reserve.sum() == pytest.approx(NEUHAUS.fit(cube).reserve.sum(), rel=0.25)
    assert forecast.quantile_basis == "draws"


def errors(part, **changes):
    """The mean absolute errors of the default and of the book's methods."""
    relative_errors = []
    for seed in range(5):
        cube, claims = book(seed, claims_a_year=2000, large_share=0, **changes)
        true = getattr(claims, f"true_{part}")(DAY)
        relative_errors.append(
            [getattr(m.fit(cube).parts, part).sum() / true - 1 for m in (NEUHAUS, PLAIN)]
        )
    return np.abs(relative_errors).mean(axis=0)


def test_stronger_case_estimates_mislead_the_default_less_than_one_pattern():
    default, plain = errors("rbns", adequacy_trend=0.08)
    assert default < 0.7 * plain


def test_a_rising_frequency_is_followed_into_the_latest_quarter():
    cube, _ = book(months=3, claims_a_year=100, frequency_trend=0.15, reporting_delay=1.0)
    default, plain = (m.fit(cube).diagnostics["frequency"]["2023Q4"] for m in (NEUHAUS, PLAIN))
    assert abs(default - 1.15**7) < abs(plain - 1.15**7) / 2


def test_a_book_that_dwindles_gets_no_negative_claims():
    cube, _ = book(months=3, frequency_trend=-0.6)
    assert (NEUHAUS.fit(cube).parts.ibnr_claims >= 0).all()


def test_the_trend_in_claim_size_leans_towards_that_of_the_latest_years():
    """Inflation rises from 0 to 16% a year, continuously compounded."""
    cube, _ = book(claims_a_year=8000, large_share=0, inflation=0.0, inflation_trend=0.02)
    default, plain = (m.fit(cube).diagnostics["severity_trend"] for m in (NEUHAUS, PLAIN))
    assert plain < default < np.expm1(0.16)


def test_one_huge_revision_stays_in_the_reserve_but_sets_no_pattern(cube):
    """A claim of 2018 is raised in its third year by as much as the whole book's reserve."""
    usual, huge = NEUHAUS.fit(cube), NEUHAUS.fit(cube).reserve.sum()
    jump = np.zeros_like(cube.incurred)
    cohort = np.flatnonzero(cube.accident == 8)[0]
    jump[cohort, 10:] = huge
    ages = np.arange(10, cube.age[cohort] + 1)
    records = {"cohort": cohort, "age": ages, "paid": 0.0, "case_estimate": huge, "is_open": True}
    histories = {
        name: np.append(getattr(cube.histories, name), np.broadcast_to(values, ages.shape))
        for name, values in (records | {"is_latest": ages == ages[-1]}).items()
    }
    raised = replace(
        cube,
        incurred=cube.incurred + jump,
        incurred_squares=cube.incurred_squares + jump**2,
        histories=replace(cube.histories, **histories),
    )
    forecast, young = NEUHAUS.fit(raised), slice(-8, None)
    assert forecast.reserve[8] - usual.reserve[8] > 0.8 * huge
    assert forecast.parts.rbns[young].sum() == pytest.approx(
        usual.parts.rbns[young].sum(), rel=0.05
    )
    assert PLAIN.fit(raised).parts.rbns[young].sum() > 1.15 * usual.parts.rbns[young].sum()
    # One such jump in eight years, of which fewer than eight are still to come.
    assert usual.total_se < forecast.total_se < 2 * huge
    assert mentions(forecast.notes, "very large claim")


def test_one_huge_late_claim_does_not_set_the_size_of_its_delay(cube):
    """The latest reported claim costs a fifth of the whole book, and so raises all sizes alike."""
    late, huge = cube.delay.argmax(), cube.latest(cube.incurred).sum() / 5
    extra = huge * (np.arange(len(cube.claims)) == late)[:, None]
    names = {"paid": 1, "incurred": 1, "paid_squares": 2, "incurred_squares": 2}
    raised = replace(cube, **{n: getattr(cube, n) + extra**power for n, power in names.items()})
    usual, ibnr = (NEUHAUS.fit(data).parts.ibnr.sum() for data in (cube, raised))
    assert usual < ibnr < 1.5 * usual
    assert PLAIN.fit(raised).parts.ibnr.sum() > 2 * usual


def test_a_book_too_young_to_show_its_claims_end_is_a_warning(cube):
    young = simulate(replace(LINE, settlement=4), range(2022, 2024), 1).cube(Calendar(3), DAY)
    assert mentions(NEUHAUS.fit(young).warnings, "range may be too narrow")
    assert not mentions(NEUHAUS.fit(cube).warnings, "range may be too narrow")
