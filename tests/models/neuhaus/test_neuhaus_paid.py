"""`neuhaus` on payments, by operational time. The truth is the future of a simulated book."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models import get_model
from runoff.models.core.periods import Calendar
from runoff.models.history.opening import opened, start_of
from runoff.models.valuation.inflation import Inflation, YieldCurve, deflated
from runoff.simulation.claims import Line, simulate
from runoff.simulation.conversion import Conversion

from support import mentions

DAY, YEARS = date(2023, 12, 31), range(2016, 2024)
NOW, YEAR = (DAY - date(1970, 1, 1)).days, 365.25
# Many claims of similar size, so that chance moves the reserve by about 2%.
LINE = Line(
    name="m",
    claims_a_year=2500,
    reporting_delay=0.3,
    settlement=1.2,
    size_spread=0.6,
    large_share=0,
    inflation=0,
)


def payments_alone(claims, months=3):
    return replace(claims.cube(Calendar(months), DAY), incurred=None, incurred_squares=None)


def fit(cube, **options):
    return get_model("neuhaus", **options).fit(cube, "paid")


def truth(claims):
    return claims.true_rbns(DAY) + claims.true_ibnr(DAY)


@pytest.fixture(scope="module")
def claims():
    return simulate(LINE, YEARS, seed=1)


@pytest.fixture(scope="module")
def cube(claims):
    return payments_alone(claims)


@pytest.mark.parametrize(("trend", "months"), [(-0.08, 3), (0.08, 3), (-0.08, 12)])
def test_a_change_in_the_speed_of_settlement_is_not_taken_for_cost(trend, months):
    claims = simulate(replace(LINE, settlement_trend=trend), YEARS, seed=1)
    cube, size = payments_alone(claims, months), claims.payments.sum(axis=1).mean()
    forecast = fit(cube)
    assert forecast.reserve.sum() == pytest.approx(truth(claims), rel=0.08)
    assert forecast.parts.ibnr.sum() / forecast.parts.ibnr_claims.sum() == pytest.approx(
        size, rel=0.05
    )
    assert abs(fit(cube, rbns="combined").reserve.sum() / truth(claims) - 1) > 0.16


def test_a_jump_in_inflation_is_followed(claims):
    """Prices were level, and have risen by 10% a year for three years."""
    years = np.nan_to_num(claims.payment_days - NOW, posinf=0) / YEAR + 3
    dearer = replace(claims, payments=claims.payments * 1.1 ** years.clip(0))
    forecast = fit(payments_alone(dearer))
    assert forecast.diagnostics["payment_inflation"] == pytest.approx(0.1, abs=0.025)
    assert forecast.reserve.sum() == pytest.approx(truth(dearer), rel=0.06)


def test_deflated_payments_show_no_inflation_to_be_counted_twice():
    claims = simulate(replace(LINE, inflation=0.1), YEARS, seed=1)
    cube = payments_alone(claims)
    inflation = Inflation(tuple(1.1 ** (np.arange(cube.periods) / 4)), YieldCurve((1.0,), (0.1,)))
    prices = inflation.prices(cube)
    real = fit(deflated(cube, prices))
    assert real.diagnostics["payment_inflation"] == pytest.approx(0, abs=0.025)
    nominal = inflation.inflated(real, cube.triangle(), prices)
    assert nominal.reserve.sum() == pytest.approx(truth(claims), rel=0.06)


def test_a_given_severity_trend_is_the_inflation(cube):
    assert fit(cube, severity_trend=0.07).diagnostics["payment_inflation"] == pytest.approx(0.07)


def test_case_estimates_do_not_move_the_reported_claims(claims, cube):
    with_estimates = fit(claims.cube(Calendar(), DAY))
    assert with_estimates.parts.rbns.sum() == pytest.approx(fit(cube).parts.rbns.sum(), rel=0.001)


def test_more_nil_claims_are_not_faster_settlement(claims, cube):
    """For the last two years, as many incidents again are recorded and closed at once."""
    incidents = (cube.claims * (cube.age < 8))[:, None]
    states = replace(cube.states, nil_claims=cube.states.nil_claims + incidents)
    forecast = fit(replace(cube, claims=cube.claims + incidents[:, 0], states=states))
    assert forecast.parts.rbns.sum() == pytest.approx(claims.true_rbns(DAY), rel=0.06)


def test_reopenings_are_reserved():
    claims = simulate(replace(LINE, reopening_share=0.5), YEARS, seed=1)
    assert fit(payments_alone(claims)).reserve.sum() == pytest.approx(truth(claims), rel=0.06)


def test_files_that_nobody_closes_cost_little(claims):
    """One claim in twenty stays open after its last payment."""
    forgotten = np.arange(len(claims.settled)) % 20 == 0
    stale = replace(claims, settled=np.where(forgotten, np.inf, claims.settled))
    assert fit(payments_alone(stale)).reserve.sum() == pytest.approx(truth(claims), rel=0.1)


@pytest.mark.parametrize("advance", [0.15, 1.0])
def test_payments_before_any_claim_closes_are_not_charged_to_the_closings(claims, advance):
    """An advance is paid on reporting, and the rest as before but half a year later."""
    late = {name: getattr(claims, name) + 183 for name in ("settled", "reopened", "payment_days")}
    late["payment_days"] = np.c_[claims.reported, late["payment_days"]]
    payments = np.c_[advance * claims.payments.sum(axis=1), claims.payments]
    advanced = replace(claims, payments=payments, **late)
    forecast = fit(payments_alone(advanced))
    assert "payment_inflation" in forecast.diagnostics
    assert forecast.reserve.sum() == pytest.approx(truth(advanced), rel=0.06)


def test_unknown_periods_and_a_late_first_extract_are_bridged(claims, cube):
    known = (np.arange(cube.periods) >= 12) & ~np.isin(np.arange(cube.periods), [20, 21, 30])
    period = (cube.accident + cube.delay)[:, None] + np.arange(cube.periods)

    def seen(positions):
        return np.where(known.take(period, mode="clip"), positions, np.nan)

    states = replace(cube.states, **{k: seen(v) for k, v in vars(cube.states).items()})
    forecast = fit(replace(cube, known=known, paid=seen(cube.paid), states=states))
    assert "payment_inflation" in forecast.diagnostics
    assert forecast.reserve.sum() == pytest.approx(truth(claims), rel=0.06)


def test_a_history_that_starts_late_is_reserved_near_its_true_cost(claims):
    converted = Conversion(day=date(2020, 7, 1)).cube(claims, Calendar(), DAY)
    forecast = fit(opened(converted, start_of(converted, "auto")))
    assert "payment_inflation" in forecast.diagnostics
    assert forecast.reserve.sum() == pytest.approx(truth(claims), rel=0.06)


@pytest.mark.parametrize(
    "options", [{"last": 8}, {"exclude": [{"diagonal": "2021", "reason": "A strike"}]}]
)
def test_payments_that_are_left_out_do_not_set_the_costs(claims, cube, options):
    in_2021 = (claims.payment_days > NOW - 3 * 365) & (claims.payment_days <= NOW - 2 * 365)
    odd = payments_alone(replace(claims, payments=claims.payments * np.where(in_2021, 3, 1)))
    usual = fit(cube, **options).parts.rbns.sum()
    assert fit(odd, **options).parts.rbns.sum() == pytest.approx(usual, rel=0.02)
    assert fit(odd).parts.rbns.sum() != pytest.approx(usual, rel=0.1)


def test_the_tail_is_what_open_claims_pay_beyond_the_longest_delay():
    cube = payments_alone(simulate(replace(LINE, settlement=2), range(2020, 2024), seed=1))
    estimated, none, given = (
        fit(cube, **options) for options in ({}, {"tail": False}, {"tail_factor": 1.1})
    )
    reported_ultimate = none.paid + none.parts.rbns
    assert estimated.parts.rbns[0] > 0
    assert estimated.tail[0] == pytest.approx(estimated.reserve[0] - none.reserve[0], rel=0.02)
    assert not none.tail.any()
    assert given.paid + given.parts.rbns == pytest.approx(1.1 * reported_ultimate, rel=0.001)
    assert given.payments.sum(axis=1) == pytest.approx(given.reserve)


def test_immediate_claims_can_have_their_own_costs(claims, cube):
    forecast = fit(cube, immediate_pattern=True)
    assert forecast.reserve.sum() == pytest.approx(truth(claims), rel=0.06)
    assert forecast.reserve.sum() != pytest.approx(fit(cube).reserve.sum())


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda cube: None, "it is not known which claims are closed"),
        (
            lambda cube: replace(cube.states, open_claims=cube.claims[:, None] + 0 * cube.paid),
            "fewer than 20 claims are seen to close",
        ),
        (
            lambda cube: replace(cube.states, paid_after_closing=cube.paid / 2),
            "payments are on closed claims",
        ),
    ],
)
def test_without_telling_closings_the_pattern_stands_with_a_note(cube, change, reason):
    states = change(cube)
    if states:
        states = replace(states, reopenings=0 * cube.paid, nil_claims=0 * cube.paid)
    blind = replace(cube, states=states)
    forecast = fit(blind)
    assert mentions(forecast.notes, reason)
    assert forecast.ultimate == pytest.approx(fit(blind, rbns="pattern").ultimate)


def test_asking_for_the_pattern_is_a_warning_only_without_closings(cube):
    assert mentions(fit(replace(cube, states=None), rbns="pattern").warnings, "The option rbns")
    assert not mentions(fit(cube, rbns="pattern").warnings, "The option rbns")


def test_a_clean_up_of_dormant_files_is_a_warning(claims, cube):
    """Files stayed open for a year after their last payment, until all were closed this autumn."""
    closed = np.where(claims.settled < NOW - 100, np.minimum(claims.settled + 365, NOW - 100), 0)
    cleaned = replace(
        claims, settled=np.maximum(claims.settled, closed), reopened=claims.reopened + np.inf
    )
    assert mentions(fit(payments_alone(cleaned, 12)).warnings, "by the paid pattern")
    assert not mentions(fit(cube).warnings, "by the paid pattern")
