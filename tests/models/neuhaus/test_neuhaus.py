import shutil
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
from neuhaus_options import OPTIONS, assert_every_option_adds_up_or_refuses

from runoff.models import Refusal, get_model
from runoff.models.base.credibility import de_vylder
from runoff.models.core.cube import States
from runoff.models.core.periods import Calendar
from runoff.models.neuhaus.pattern import Pattern, extrapolate
from runoff.models.neuhaus.rbns import formulas, markov
from runoff.simulation.claims import Line

from support import cube_of, mentions, project, reference, simulated, triangle

NEUHAUS = get_model("neuhaus")
MOTOR = Line(name="m", claims_a_year=1500, reporting_delay=0.4, settlement=0.8, adequacy=0.7)


@pytest.fixture(scope="module")
def motor(tmp_path_factory):
    frame, [claims] = simulated(MOTOR, years=range(2016, 2024))
    return frame, claims, cube_of(project(tmp_path_factory.mktemp("motor"), frame), "m")


@pytest.fixture(scope="module")
def young():
    """The snapshots of three years of that line."""
    return simulated(MOTOR, years=range(2021, 2024))[0]


@pytest.mark.slow
def test_splice_scenario_1_is_reserved_near_its_true_cost(tmp_path):
    opened = project(tmp_path)
    shutil.copy(reference("splice/snapshots-1.parquet"), opened.inbox / "claims.parquet")
    cube = cube_of(opened, "scenario-1", "2005-12-31")
    for measure in ("incurred", "paid"):
        parts = NEUHAUS.fit(cube, measure).parts
        assert parts.rbns.sum() == pytest.approx(227_251_766, rel=0.10), measure
        assert parts.ibnr.sum() == pytest.approx(16_353_829, rel=0.30), measure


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
    states = replace(cube.states, paid_after_closing=cube.states.paid_after_closing / 1000)
    amounts = {name: getattr(cube.histories, name) / 1000 for name in ("paid", "case_estimate")}
    thousands = replace(thousands, states=states, histories=replace(cube.histories, **amounts))
    in_units, in_thousands = NEUHAUS.fit(cube, measure), NEUHAUS.fit(thousands, measure)
    assert 1000 * in_thousands.ultimate == pytest.approx(in_units.ultimate)
    assert 1000 * in_thousands.total_se == pytest.approx(in_units.total_se)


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


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ({"mean": 100, "variance": 1e12, "autocorrelation": 0}, CHAIN_LADDER),
        ({"mean": {"..2022": 100, "2023": 200}, "variance": 0}, [0, 10, 200 * (1 - 0.9 * 18 / 28)]),
    ],
)
def test_the_general_model_spans_chain_ladder_and_bornhuetter_ferguson(worked, prior, expected):
    model = get_model("neuhaus", frequency="general", prior=prior, tail=False)
    assert model.fit(worked).parts.ibnr_claims == pytest.approx(expected)


def test_diagnostics_show_frequency_and_sizes_by_origin(worked):
    model = get_model("neuhaus", frequency="chain-ladder", tail=False)
    figures = model.fit(replace(worked, premium=np.full(3, 10.0))).diagnostics
    assert figures["implied_frequency"]["2022"] == pytest.approx(19 / 0.9)
    assert figures["reported_claim_size"]["2023"] == pytest.approx(100)
    assert figures["unreported_claim_size"] == pytest.approx({"2022": 100, "2023": 100})


def test_the_chain_ladder_is_flagged_where_the_mean_would_do_better(worked):
    model = get_model("neuhaus", frequency="chain-ladder", tail=False)
    alike = replace(worked, exposure=np.array([100.0, 210.0, 78.0]))
    assert mentions(model.fit(alike).warnings, "2023, 2022 get more than twice")
    assert not mentions(model.fit(worked).warnings + NEUHAUS.fit(alike).warnings, "twice")


@pytest.mark.parametrize("volume", ["exposure", "premium", "immediate-claims"])
def test_unexpired_risk_is_converted_to_the_volume_used(worked, volume):
    """Twice the last year's exposure is unexpired."""
    exposure = np.array([1.0, 1.9 / 0.9, 0.45 * 14 / 9 / 0.9])
    cube = replace(worked, exposure=exposure, premium=7 * exposure, unexpired=2 * exposure[-1])
    model = get_model("neuhaus", frequency="buhlmann-straub", volume=volume, tail=False)
    unexpired = model.fit(cube).unexpired
    assert unexpired.claims == pytest.approx(2 * (45 + CHAIN_LADDER[2]), rel=0.01)
    assert unexpired.cost == pytest.approx(100 * unexpired.claims)


def test_actuarial_estimates_are_the_reserve_of_reported_claims(worked):
    model = get_model("neuhaus", rbns="actuarial")
    forecast = model.fit(replace(worked, actuarial=3.0 * worked.claims))
    assert forecast.parts.rbns == pytest.approx([300, 570, 135])
    with pytest.raises(Refusal, match="column actuarial_estimate"):
        model.fit(worked)


def test_a_given_tail_factor_raises_every_ultimate(worked):
    plain, raised = (get_model("neuhaus", **o).fit(worked) for o in ({}, {"tail_factor": 1.1}))
    assert raised.ultimate == pytest.approx(1.1 * plain.ultimate)


def test_immediate_claims_can_have_their_own_payment_pattern(worked):
    """They pay 20 of their 100 at once, and the others 60."""
    paid = worked.paid.copy()
    paid[:, 0] = worked.claims * np.where(worked.delay == 0, 20, 60)
    squares = paid**2 / worked.claims[:, None]
    model = get_model("neuhaus", immediate_pattern=True, tail=False)
    forecast = model.fit(replace(worked, paid=paid, paid_squares=squares), "paid")
    assert forecast.parts.rbns == pytest.approx([10 * 40, 70 * 40, 45 * 80])
    assert forecast.parts.new_payments[1, :2] == pytest.approx(
        forecast.parts.ibnr[1] * np.array([0.6, 0.4])
    )


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"exclude": [{"origin": 2021, "age": 12, "reason": "storm"}]}, "excluded: storm"),
        ({"last": 1}, "not among the last 1"),
    ],
)
def test_a_movement_that_is_left_out_stays_in_the_position_but_not_the_pattern(
    worked, options, reason
):
    incurred = worked.incurred.copy()
    incurred[0, 1:] += 9000
    forecast = get_model("neuhaus", tail=False, **options).fit(replace(worked, incurred=incurred))
    assert forecast.diagnostics["share_developed"]["0"] == pytest.approx(0.5)
    assert forecast.diagnostics["share_reported"]["0"] == pytest.approx(0.9 * 120 / 190)
    assert forecast.latest[0] == 9500 + 9000
    assert forecast.ratios.reasons[0].tolist() == [reason, ""]
    assert np.isnan(forecast.residuals[0, 1])


def test_a_step_without_any_movement_left_is_refused(worked):
    with pytest.raises(Refusal, match="from delay 0 to the next"):
        get_model("neuhaus", exclude=[{"origin": "2021..2022"}]).fit(worked)


def test_late_claims_that_vary_more_get_their_own_variance(motor):
    cube = motor[2]
    wider = replace(cube, paid_squares=cube.paid_squares * np.where(cube.delay == 1, 3, 1)[:, None])
    model = get_model("neuhaus", severity_variation="by-delay", severity_family="gamma")
    figures = model.fit(wider, "paid").diagnostics
    second = {d: 1 + (sd / figures["severity"][d]) ** 2 for d, sd in figures["severity_sd"].items()}
    assert 2 < second["1"] / second["0"] < 4
    assert second["0"] < second[list(second)[-1]] < second["1"], "Few claims lean on the rest."


@pytest.mark.parametrize(
    ("kept", "lacks_steps"),
    [(slice(None), False), (slice(-2, None), False), ([0, 1, 2, 3, 7, 11], True)],
    ids=["all", "two", "gaps"],
)
@pytest.mark.slow
def test_every_option_copes_with_known_and_unknown_periods(young, tmp_path, kept, lacks_steps):
    dates = np.unique(young["valuation_date"])[kept]
    cube = cube_of(project(tmp_path, young[young["valuation_date"].isin(dates)]), "m")
    assert_every_option_adds_up_or_refuses(cube)
    warnings = get_model("neuhaus", rbns="markov").fit(cube).warnings
    assert mentions(warnings, "chain are not observed") == lacks_steps


@pytest.mark.parametrize("options", [*OPTIONS[:8], OPTIONS[9], *OPTIONS[12:18], {"bootstrap": 100}])
@pytest.mark.slow
def test_a_claims_made_line_has_no_ibnr(motor, options):
    cube = motor[2]
    made = replace(cube, accident=cube.accident + cube.delay, delay=0 * cube.delay)
    parts = get_model("neuhaus", **options).fit(made).parts
    assert not np.any([parts.ibnr, parts.ibnr_claims])
    assert not parts.ibnr_mse.any()


@pytest.mark.parametrize("measure", ["incurred", "paid"])
def test_a_homogeneous_book_has_standard_residuals_and_normal_power_quantiles(motor, measure):
    forecast = get_model("neuhaus", errors="formula").fit(motor[2], measure)
    early = forecast.residuals[:, :8]
    assert np.nanmean(early) == pytest.approx(0, abs=0.2)
    assert np.nanstd(early) == pytest.approx(1, abs=0.25)
    assert forecast.quantile_basis == "normal-power"
    assert 0 < forecast.one_year_se < forecast.total_se


def test_the_year_ends_all_uncertainty_if_claims_settle_within_it(worked):
    cube = replace(worked, paid_squares=2 * worked.paid_squares)
    forecast = get_model("neuhaus", tail=False, errors="formula").fit(cube, "paid")
    # Only 2021 has no claim left to be reported, and those reported are paid a year later.
    assert forecast.one_year_covariance[0, 0] == pytest.approx(forecast.covariance[0, 0])
    assert forecast.one_year_covariance[1, 1] < forecast.covariance[1, 1]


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


def cohorts(positions, claims, age):
    size = len(positions)
    return formulas.Cohorts(
        np.full(size, float(claims)),
        np.full(size, age),
        positions[:, age],
        np.full(size, 10.0),
        np.full(size, 200.0),
    )


def assert_the_run_off_result_has_the_stated_error(model, positions, claims):
    now = cohorts(positions, claims, age=0)
    for periods in (1, 2):
        then = model.predict(cohorts(positions, claims, age=periods))
        result = then.ultimate - model.predict(now).ultimate
        assert_unbiased_with_the_stated_error(result, model.result_variance(now, periods))


def test_reported_cost_has_the_error_of_6_45_and_eta_is_recovered():
    rng, claims = np.random.default_rng(0), 5
    omega, eta = np.array([0.6, 0.5, -0.1]), np.array([2.0, 1.5, 0.5])
    level = rng.gamma(0.5 * claims, 20.0, (40_000, 1))
    positions = rng.normal(level * omega, np.sqrt(level * eta)).cumsum(axis=1)
    pattern, known = Pattern(omega.cumsum(), 3), cohorts(positions, claims, age=0)
    model = formulas.Revisions(pattern, eta)
    prediction = model.predict(known)
    assert_unbiased_with_the_stated_error(prediction.ultimate - positions[:, -1], prediction.mse)
    assert_the_run_off_result_has_the_stated_error(model, positions, claims)
    estimate = formulas.Revisions.estimate(positions, known, pattern).eta
    assert estimate[1:] == pytest.approx(eta[1:], rel=0.1)


def test_payments_have_the_error_of_6_13_and_kappa_is_recovered():
    rng, claims, v, alpha = np.random.default_rng(0), 5, np.array([0.3, 0.5, 0.2]), 4
    sizes = rng.gamma(0.5, 20.0, (40_000, claims, 1))
    positions = (sizes * rng.dirichlet(alpha * v, sizes.shape[:2])).sum(axis=1).cumsum(axis=1)
    pattern, known = Pattern(v.cumsum(), 3), cohorts(positions, claims, age=0)
    model = formulas.Dirichlet(pattern, 1 / (alpha + 1))
    prediction = model.predict(known)
    assert_unbiased_with_the_stated_error(prediction.ultimate - positions[:, -1], prediction.mse)
    assert_the_run_off_result_has_the_stated_error(model, positions, claims)
    # A new claim's estimate has the variance of its size, less what is still unknown.
    assert_unbiased_with_the_stated_error(prediction.ultimate - 50, 1000 - prediction.mse)
    kappa = formulas.Dirichlet.estimate(positions, known, pattern).kappa
    assert kappa == pytest.approx(0.2, rel=0.05)


def test_a_markov_chain_is_recovered_and_has_the_stated_errors():
    """Claims pay most on closing. The chain outlives the four periods that are seen."""
    rng, size, seen, claims = np.random.default_rng(0), 12_000, 4, 3
    is_open, history = rng.random((size, claims)) < 0.9, [np.zeros((4, size))]
    history[0][0] = is_open.sum(axis=1)
    for step in range(40):
        then = rng.random(is_open.shape) < np.where(is_open, 0.6, 0.1 * (step < seen - 1))
        mean = np.where(is_open, np.where(then, 2.0, 10.0), 0.5 * (step < seen - 1))
        paid = mean * rng.exponential(size=mean.shape)
        moves = [then * 1.0 - is_open, paid, paid * ~is_open, then & ~is_open]
        history.append(history[-1] + np.sum(moves, axis=2))
        is_open = then
    opened, paid, after_closing, reopenings = np.moveaxis(history, 0, 2)
    cube = SimpleNamespace(
        claims=np.full(size, claims),
        paid=paid[:, :seen],
        calendar=Calendar(12),
        states=States(
            open_claims=opened[:, :seen],
            nil_claims=None,
            reopenings=reopenings[:, :seen],
            paid_after_closing=after_closing[:, :seen],
        ),
    )
    chain = markov.estimate(cube, np.ones(size), np.zeros((size, seen), bool), tail=True)
    assert chain.opens[:3] == pytest.approx(np.tile([0.6, 0.1], (3, 1)), abs=0.025)

    def ultimate(age):
        states = np.c_[opened[:, age], claims - opened[:, age]]
        payments, variances = chain.project(states, np.full(size, age))
        return paid[:, age] + payments.sum(axis=1), variances

    for age in (0, 3):
        estimate, variances = ultimate(age)
        assert_unbiased_with_the_stated_error(estimate - paid[:, -1], variances.sum(axis=1))
        result = ultimate(age + 2)[0] - estimate
        assert_unbiased_with_the_stated_error(result, variances[:, :2].sum(axis=1))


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


def test_year_end_extracts_on_a_quarterly_calendar_name_the_grain_that_works(young, tmp_path):
    cube = cube_of(project(tmp_path, young[[d.month == 12 for d in young["valuation_date"]]]), "m")
    with pytest.raises(Refusal, match="months = 12"):
        NEUHAUS.fit(cube)


@pytest.mark.slow
def test_a_book_that_has_ended_gets_no_claims_from_the_periods_since(young, tmp_path):
    cube = cube_of(project(tmp_path, young[young["accident_date"] < date(2022, 1, 1)]), "m")
    forecast = NEUHAUS.fit(cube)
    assert forecast.reserve[-8:].tolist() == [0] * 8
    assert "nil since" in forecast.notes[0]


def test_a_triangle_is_refused():
    with pytest.raises(Refusal, match="needs claim records"):
        NEUHAUS.fit(triangle("1 2 / 1"))
