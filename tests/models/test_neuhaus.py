import shutil
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.credibility import de_vylder
from runoff.models.neuhaus import counts, reported
from runoff.models.neuhaus.pattern import Pattern, extrapolate
from runoff.simulation.claims import Line

from support import cube_of, project, reference, simulated, triangle

NEUHAUS = get_model("neuhaus")
MOTOR = Line(name="m", claims_a_year=1500, reporting_delay=0.4, settlement=0.8, adequacy=0.7)


@pytest.fixture(scope="module")
def motor(tmp_path_factory):
    frame, [claims] = simulated(MOTOR, years=range(2016, 2024))
    return frame, claims, cube_of(project(tmp_path_factory.mktemp("motor"), frame), "m")


@pytest.mark.parametrize("measure", ["incurred", "paid"])
def test_splice_scenario_1_is_reserved_near_its_true_cost(tmp_path, measure):
    opened = project(tmp_path)
    shutil.copy(reference("splice/snapshots-1.parquet"), opened.inbox / "claims.parquet")
    parts = NEUHAUS.fit(cube_of(opened, "scenario-1", "2005-12-31"), measure).parts
    assert parts.rbns.sum() == pytest.approx(227_251_766, rel=0.10)
    assert parts.ibnr.sum() == pytest.approx(16_353_829, rel=0.30)


@pytest.mark.parametrize("measure", ["incurred", "paid"])
def test_a_simulated_book_is_reserved_within_three_errors_of_its_true_cost(motor, measure):
    _, claims, cube = motor
    parts = NEUHAUS.fit(cube, measure).parts
    day = date(2023, 12, 31)
    assert abs(parts.rbns.sum() - claims.true_rbns(day)) < 3 * parts.rbns_mse.sum() ** 0.5
    assert abs(parts.ibnr.sum() - claims.true_ibnr(day)) < 3 * parts.ibnr_mse.sum() ** 0.5


def test_the_parts_and_the_expected_values_add_up(motor):
    forecast = NEUHAUS.fit(motor[2])
    assert forecast.parts.rbns + forecast.parts.ibnr == pytest.approx(forecast.reserve)
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)
    assert forecast.latest + forecast.development.sum(axis=1) == pytest.approx(forecast.ultimate)


@pytest.mark.parametrize("measure", ["incurred", "paid"])
def test_units_do_not_matter(motor, measure):
    cube = motor[2]
    powers = {"paid": 1, "incurred": 1, "paid_squares": 2, "incurred_squares": 2}
    thousands = replace(cube, **{n: getattr(cube, n) / 1000**p for n, p in powers.items()})
    one, other = NEUHAUS.fit(cube, measure), NEUHAUS.fit(thousands, measure)
    assert 1000 * other.ultimate == pytest.approx(one.ultimate)
    assert 1000 * other.total_se == pytest.approx(one.total_se)


COUNTS = {(2021, 0): 60, (2021, 1): 30, (2021, 2): 10, (2022, 0): 120, (2022, 1): 70, (2023, 0): 45}


@pytest.fixture(scope="module")
def worked(tmp_path_factory):
    """Claims that are set up at half their cost of 100, and paid in the next year."""
    rows = [
        f"{valued}-12-31,{year}-06-01,{year + delay}-07-01,{year}.{delay}.{claim},m,"
        + ("open,0,50" if valued == year + delay else "closed,100,0")
        for (year, delay), number in COUNTS.items()
        for claim in range(number)
        for valued in range(year + delay, 2024)
    ]
    folder = tmp_path_factory.mktemp("worked")
    return cube_of(project(folder, "\n".join(rows), "[calendar]\nmonths = 12"), "m")


CHAIN_LADDER = [0, 190 * 10 / 90, 45 * (280 / 180 * 100 / 90 - 1)]


@pytest.mark.parametrize(
    ("method", "expected"),
    [("chain-ladder", CHAIN_LADDER), ("bornhuetter-ferguson", [0, 10, 50 + 10])],
)
def test_the_limits_of_credibility_are_the_classical_methods(worked, method, expected):
    parts = get_model("neuhaus", frequency=method, tail=False).fit(worked).parts
    assert parts.ibnr_claims == pytest.approx(expected)
    assert parts.ibnr == pytest.approx(100 * np.array(expected)), "At ultimate, not at 50."
    assert parts.rbns == pytest.approx([1000, 7000, 4500])


def test_exposure_scales_the_bornhuetter_ferguson_count(worked):
    cube = replace(worked, exposure=np.array([1.0, 2.0, 4.0]))
    parts = get_model("neuhaus", frequency="bornhuetter-ferguson", tail=False).fit(cube).parts
    assert parts.ibnr_claims == pytest.approx([0, 2 * 10, 4 * (100 / 3 + 10)])


def test_de_vylder_finds_the_variance_of_a_balanced_portfolio():
    observed = np.array([8.0, 10.0, 15.0])
    mean, between = de_vylder(observed, np.full(3, 4.0), within=lambda mean: mean)
    assert (mean, between) == pytest.approx((11, 13 - 11 / 4))
    assert de_vylder(observed, np.full(3, 0.5), within=lambda mean: mean) == (11, 0)


def assert_unbiased_with_the_stated_error(errors, mse):
    """Within four standard errors of the simulation itself."""
    root = np.sqrt(len(errors))
    assert abs(errors.mean()) < 4 * errors.std() / root
    assert abs((errors**2 - mse).mean()) < 4 * (errors**2).std() / root


def test_unreported_cost_has_the_error_of_5_5():
    rng, periods = np.random.default_rng(0), 20_000
    pi = Pattern(np.append(np.full(periods, 0.4), 1.0), periods)
    exposure, theta = np.full(periods, 2.0), rng.gamma(20, 1.0, periods)
    frequency = counts.frequency(rng.poisson(0.8 * theta), exposure, pi, "buhlmann-straub")
    cost = rng.gamma(0.5 * rng.poisson(1.2 * theta), 6.0)  # Claims of mean 3 and variance 18.
    one = np.ones((periods, 1))
    mse = counts.unreported_mse(1.2 * one, frequency, 3 * one, 27 * one)
    assert_unbiased_with_the_stated_error(1.2 * frequency.theta * 3 - cost, mse)


def cohorts(positions, claims, age):
    size = len(positions)
    return reported.Cohorts(
        np.full(size, float(claims)),
        np.full(size, age),
        positions[:, age],
        np.full(size, 10.0),
        np.full(size, 200.0),
    )


def test_reported_cost_has_the_error_of_6_45_and_eta_is_recovered():
    rng, claims = np.random.default_rng(0), 5
    omega, eta = np.array([0.6, 0.5, -0.1]), np.array([2.0, 1.5, 0.5])
    level = rng.gamma(0.5 * claims, 20.0, (40_000, 1))
    positions = rng.normal(level * omega, np.sqrt(level * eta)).cumsum(axis=1)
    pattern, known = Pattern(omega.cumsum(), 3), cohorts(positions, claims, age=0)
    prediction = reported.from_incurred(known, pattern, eta)
    assert_unbiased_with_the_stated_error(prediction.ultimate - positions[:, -1], prediction.mse)
    estimate = reported.revision_variances(positions, known, pattern)
    assert estimate[1:] == pytest.approx(eta[1:], rel=0.1)


def test_payments_have_the_error_of_6_13_and_kappa_is_recovered():
    rng, claims, v, alpha = np.random.default_rng(0), 5, np.array([0.3, 0.5, 0.2]), 4
    sizes = rng.gamma(0.5, 20.0, (40_000, claims, 1))
    positions = (sizes * rng.dirichlet(alpha * v, sizes.shape[:2])).sum(axis=1).cumsum(axis=1)
    pattern, known = Pattern(v.cumsum(), 3), cohorts(positions, claims, age=0)
    prediction = reported.from_payments(known, pattern, 1 / (alpha + 1))
    assert_unbiased_with_the_stated_error(prediction.ultimate - positions[:, -1], prediction.mse)
    assert reported.payment_dispersion(positions, known, pattern) == pytest.approx(0.2, rel=0.05)


def test_a_geometric_pattern_is_extended_by_its_own_remainder():
    positions = np.tile(1 - 0.5 ** np.arange(1, 9), (3, 1))
    tail, decay = extrapolate(positions, months=12)
    assert (decay, (1 + tail) * positions[0, -1]) == pytest.approx((0.5, 1.0))


def test_one_extract_leaves_reported_claims_at_their_case_estimates(motor, tmp_path):
    frame, claims, _ = motor
    last = frame[frame["valuation_date"] == date(2023, 12, 31)]
    cube = cube_of(project(tmp_path, last), "m")
    forecast = NEUHAUS.fit(cube)
    assert forecast.parts.rbns.sum() == pytest.approx(last["case_estimate"].sum())
    unreported = (claims.reported > np.datetime64("2023-12-31").astype(int)).sum()
    error = forecast.parts.ibnr_claims.sum() - unreported
    assert abs(error) < 3 * forecast.parts.ibnr_claims_mse.sum() ** 0.5
    assert "stand at their case estimates" in forecast.warnings[0]
    assert forecast.total_se is None
    with pytest.raises(Refusal, match="Add earlier extracts"):
        NEUHAUS.fit(cube, "paid")


def test_year_end_extracts_on_a_quarterly_calendar_name_the_grain_that_works(motor, tmp_path):
    frame = motor[0]
    cube = cube_of(project(tmp_path, frame[[d.month == 12 for d in frame["valuation_date"]]]), "m")
    with pytest.raises(Refusal, match="months = 12"):
        NEUHAUS.fit(cube)


def test_a_book_that_has_ended_gets_no_claims_from_the_periods_since(motor, tmp_path):
    frame = motor[0]
    cube = cube_of(project(tmp_path, frame[frame["accident_date"] < date(2022, 1, 1)]), "m")
    forecast = NEUHAUS.fit(cube)
    assert forecast.reserve[-8:].tolist() == [0] * 8
    assert "nil since" in forecast.notes[0]


def test_a_triangle_is_refused():
    with pytest.raises(Refusal, match="needs claim records"):
        NEUHAUS.fit(triangle("1 2 / 1"))
