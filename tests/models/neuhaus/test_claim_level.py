"""The regression of single claims, on books whose claims follow a known rule or a simulator."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from runoff.models import Cube, get_model
from runoff.models.core.claim_histories import ClaimHistories
from runoff.models.core.periods import Calendar
from runoff.models.neuhaus import claim_regression
from runoff.models.valuation.inflation import deflated
from runoff.simulation.claims import Line, simulate

from support import cube_of, mentions, project, simulated

DAY = date(2023, 12, 31)
LINE = Line(name="m", claims_a_year=400, settlement=1.5, adequacy=0.7, foresight=0.5)
NEUHAUS, BY_COHORT = get_model("neuhaus"), get_model("neuhaus", rbns="combined")
XI = 1000.0


def two_step_book(rng, claims=4000, noise=0.0):
    """Three years of claims. Half settle in their second year, and the rest in their third.

    From its state when reported, a claim costs 1.5 case + 0.5 paid + 200 more. One that is still
    open after a year has paid half of that, and has a case estimate of half the rest.
    """
    first_paid, case = rng.lognormal(6, 1, (2, 3 * claims))
    first_paid[::3] = 0.0
    to_come = (1.5 * case + 0.5 * first_paid + 200) * (1 + noise * rng.standard_normal(3 * claims))
    is_slow, cohort = rng.random(3 * claims) < 0.5, np.arange(3 * claims) // claims
    paid = first_paid[:, None] + to_come[:, None] * np.c_[0 * case, 1 - is_slow / 2, 1 + 0 * case]
    cases = np.c_[case, is_slow * to_come / 4, 0 * case]
    is_seen = np.arange(3) <= 2 - cohort[:, None]
    claim, age = np.nonzero(is_seen & np.c_[np.ones((len(case), 2), bool), is_slow])
    sums = np.where(is_seen, paid, np.nan).reshape(3, claims, 3).sum(axis=1)
    cube = Cube(
        calendar=Calendar(12),
        first_period=2021,
        known=np.ones(3, bool),
        accident=np.arange(3),
        delay=np.zeros(3, int),
        claims=np.full(3, float(claims)),
        paid=sums,
        paid_squares=sums**2,
        histories=ClaimHistories(
            cohort=cohort[claim],
            age=age,
            paid=paid[claim, age],
            case_estimate=cases[claim, age],
            is_open=cases[claim, age] != 0,
            is_latest=np.diff(claim, append=-1) != 0,
        ),
    )
    expected = (1.5 * case + 0.5 * first_paid + 200)[cohort == 2].sum()
    return cube, expected + 2 * cases[cohort == 1, 1].sum()


def regressed(cube):
    is_past = (np.arange(3) < cube.age[:, None]).astype(float)
    return claim_regression.fit(cube, np.full(3, XI), is_past, np.ones(3), cap=np.inf)


@pytest.fixture
def plain_regression(monkeypatch):
    """No age is shrunk towards another. Here the ages follow very different rules."""
    monkeypatch.setattr(claim_regression, "PRIOR_WEIGHT", 1e-9)
    monkeypatch.setattr(claim_regression, "POOLING", 0.0)


def test_the_coefficients_are_those_of_the_rule_that_the_claims_follow(plain_regression):
    cube, reserve = two_step_book(np.random.default_rng(1))
    regression = regressed(cube)
    assert regression.coefficients[0] == pytest.approx([1.5, 0, 0.5, 200 / XI], abs=1e-6)
    assert regression.coefficients[1] == pytest.approx([2, 0, 0, 0], abs=1e-6)
    assert regression.open_reserve.sum() == pytest.approx(reserve)
    assert regression.closed_reserve == pytest.approx(0, abs=1e-3)


def test_the_standard_error_is_the_scatter_of_the_estimated_reserve(plain_regression):
    """With 200 books, three standard errors of a root mean square are 15%."""
    rng, errors = np.random.default_rng(2), []
    for _ in range(200):
        cube, expected = two_step_book(rng, claims=500, noise=0.3)
        regression = regressed(cube)
        errors.append((regression.open_reserve.sum() - expected) / regression.standard_error)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.15)


def test_closed_claims_get_a_reserve_where_claims_reopen():
    closed, true = [], []
    for seed in range(5):
        claims = simulate(replace(LINE, reopening_share=0.4), range(2014, 2024), seed)
        forecast = NEUHAUS.fit(claims.cube(Calendar(12), DAY))
        closed.append(sum(forecast.diagnostics["closed_claims_rbns"].values()))
        now = np.datetime64(DAY).astype(int)
        true.append(claims.payments[(claims.settled <= now) & (claims.reopened > now), -1].sum())
    assert 0.5 < sum(closed) / sum(true) < 4


@pytest.fixture(scope="module")
def cube():
    return simulate(LINE, range(2016, 2024), 1).cube(Calendar(3), DAY)


def test_the_reserve_is_the_weighted_mean_of_the_views(cube):
    forecast = NEUHAUS.fit(cube)
    weights, reserves = (forecast.diagnostics[name] for name in ("view_weight", "view_rbns"))
    assert 0.2 < weights["single_claims"] < 1
    assert sum(weights.values()) == pytest.approx(1)
    mean = sum(weights[view] * reserves[view] for view in weights)
    assert mean == pytest.approx(forecast.parts.rbns.sum())
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


@pytest.mark.parametrize("are_known", [False, True])
def test_without_claims_that_add_up_the_cohorts_result_stands_with_a_note(cube, are_known):
    doubled = replace(cube.histories, case_estimate=2 * cube.histories.case_estimate)
    forecast = NEUHAUS.fit(replace(cube, histories=doubled if are_known else None))
    assert forecast.reserve == pytest.approx(BY_COHORT.fit(cube).reserve)
    assert forecast.total_se == pytest.approx(BY_COHORT.fit(cube).total_se)
    assert mentions(forecast.notes, "by cohort only")


def test_an_excluded_diagonal_leaves_no_trace_in_the_coefficients(cube):
    """Every claim that was open on the excluded diagonal pays 500 more on it."""
    claims, day = cube.histories, date(2021, 6, 30)
    period = cube.calendar.period(day) - cube.first_period
    reported = (cube.accident + cube.delay)[claims.cohort]
    is_before = (reported + claims.age < period) & (claims.age[claims.latest] > claims.age)
    spoilt = replace(cube, histories=replace(claims, paid=claims.paid - 500 * is_before))
    excluding = get_model("neuhaus", exclude=[{"diagonal": day}])

    def constants(model, data):
        return model.fit(data).diagnostics["claim_constant"]

    assert constants(excluding, spoilt) == pytest.approx(constants(excluding, cube))
    assert constants(NEUHAUS, spoilt) != pytest.approx(constants(NEUHAUS, cube), rel=0.01)


def test_deflated_claims_add_up_to_the_deflated_cube():
    young = simulate(LINE, range(2020, 2024), 1).cube(Calendar(3), DAY)
    real = deflated(young, 1.03 ** (np.arange(16) - 15.5))
    claims = real.histories
    later = (claims.age == 0) | claims.is_latest
    open_now = claims.is_latest & claims.is_open
    assert claims.case_estimate[open_now].sum() == pytest.approx(
        real.latest(real.incurred - real.paid).sum()
    )
    first = np.roll(claims.is_latest, 1)
    since = claims.paid[claims.is_latest].sum() - claims.paid[first & later].sum()
    assert since == pytest.approx((real.latest(real.paid) - real.paid[:, 0]).sum(), rel=0.002)


def test_the_histories_hold_open_claims_and_what_became_of_them(tmp_path):
    rows = """
        2021-12-31,2021-03-01,2021-04-01,settles,m,open,10,90
        2022-12-31,2021-03-01,2021-04-01,settles,m,closed,120,0
        2023-12-31,2021-03-01,2021-04-01,settles,m,closed,120,0
        2021-12-31,2021-03-01,2021-04-01,quick,m,closed,5,0
        2022-12-31,2021-03-01,2021-04-01,quick,m,closed,5,0
        2023-12-31,2021-03-01,2021-04-01,quick,m,closed,5,0
        2022-12-31,2021-03-01,2022-04-01,vanishes,m,open,0,40
    """
    claims = cube_of(project(tmp_path, rows, "calendar.months = 12"), "m").histories
    assert list(zip(*vars(claims).values(), strict=True)) == [
        (0, 0, 10, 90, True, False),
        (0, 1, 120, 0, False, True),
        (1, 0, 0, 40, True, False),
        (1, 1, 0, 40, True, True),
    ]


@pytest.fixture(scope="module")
def extracts():
    return simulated(replace(LINE, claims_a_year=150), months=12)[0]


def fitted(folder, rows):
    forecast = NEUHAUS.fit(cube_of(project(folder, rows, "calendar.months = 12"), "m"))
    assert forecast.diagnostics["view_weight"]["single_claims"] > 0.1
    return forecast


def test_repeated_rows_and_unchanged_claims_left_out_of_an_extract_change_nothing(
    extracts, tmp_path
):
    is_unchanged = extracts.duplicated(["claim_id", "status", "paid", "case_estimate"])
    skipping = extracts[~is_unchanged | (extracts["valuation_date"] == DAY)]
    assert (extracts.drop(skipping.index)["status"] == "open").any()
    untidy = pd.concat([skipping, skipping[::3]])
    assert fitted(tmp_path / "untidy", untidy).reserve == pytest.approx(
        fitted(tmp_path / "tidy", extracts).reserve
    )


def test_a_huge_claim_that_has_paid_nothing_is_not_taken_for_a_nil_claim(extracts, tmp_path):
    huge = extracts.drop_duplicates("valuation_date")[1:].assign(
        accident_date=date(2021, 1, 1), reporting_date=date(2021, 2, 1), claim_id="huge"
    )
    huge = huge.assign(status="open", paid=0.0, case_estimate=5e6)
    with_it, without = (
        fitted(tmp_path / name, rows).diagnostics["view_rbns"]["single_claims"]
        for name, rows in (("with", pd.concat([extracts, huge])), ("without", extracts))
    )
    assert with_it - without > 0.95 * 5e6
