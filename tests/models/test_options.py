"""No option is accepted and ignored: each changes the figures, or is named in a warning.

The options are read from the registry's classes, so one that is added needs a case here.
"""

from dataclasses import replace
from itertools import permutations
from typing import Literal, TypeAliasType, get_args, get_origin

import numpy as np
import pytest
from pydantic import BaseModel, ValidationError

from runoff.models import Refusal, get_model
from runoff.models.registry import MODELS, is_sampled, model_class
from runoff.simulation.claims import Line

from support import cube_of, mentions, project, simulated, triangle, with_counts

PAID = """
    205 604 814 930 991 1013 1023 1027 / 239 684 934 1075 1138 1166 1178 /
    273 705 989 1133 1200 1227 / 284 768 1031 1191 1259 / 293 897 1254 1433 / 307 945 1280 /
    271 732 / 419"""
INCURRED = """
    610 880 960 1000 1025 1030 1036 1038 / 700 990 1120 1150 1181 1190 1193 /
    720 1050 1140 1215 1230 1246 / 800 1060 1220 1262 1300 / 850 1290 1440 1530 /
    930 1300 1495 / 760 1085 / 1150"""
YEARS = triangle(PAID, INCURRED, premium=[1500, 1530, 1561, 1592, 1624, 1656, 1689, 1723])
YEARS = with_counts(YEARS)
SAMPLED = {"draws": 10, "tune": 10, "retries": 0}
RATIO = {"origin": 2002, "age": 12}

VALUES = {
    "tail": 1.05,
    "tail.factor": 1.05,
    "tail.factors": [1.03, 1.01],
    "tail.from_age": 36,
    "tail.to_age": 60,
    "tail.attach_age": 72,
    "tail.years": 2,
    "tail.se": 0.05,
    "exclude": [RATIO],
    "exclude.origin": 2003,
    "exclude.age": 24,
    "exclude.diagonal": 2003,
    "exclude.reason": "hail",
    "last": 3,
    "drop_high": 1,
    "drop_low": [1, 1, 0],
    "factors": {12: 2.5},
    "pattern": [0.2, 0.55, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0],
    "loss_ratio": 0.8,
    "trend": 0.05,
    "last_sigma": 0.5,
    "prior_ultimate": {"2007": 1300, "2008": 1400},
    "rate_changes": {"2005-07-01": 0.1},
    "policy_months": 6,
    "on_level": {"..2004": 1.1},
    "prior_from": "simple",
    "prior_from.origins": "2003..2006",
    "prior_from.developed": 0.5,
    "prior_from.years": 4,
    "prior_from.drop_high": 1,
    "prior_from.drop_low": 1,
    "between": 0.02,
    "within": 3.0,
    "decay": 0.7,
    "count_factors": {24: 1.5},
    "severity_factors": {24: 1.5},
    "alpha": 50,
    "draws": 20,
    "exceptional": [2005],
    "hoerl_from": 36,
    "future_inflation": 0.08,
    "recent_years": 5,
    "weights": {48: 3},
    "weight_decay": 0.3,
    "tune": 20,
    "target_accept": 0.6,
    "retries": 1,
    "logelr_mean": -0.5,
    "logelr_sd": 0.1,
    "alpha_sd": 0.1,
    "beta_sd": 0.5,
    "variance_step": 0.05,
    "least_sigma": 0.05,
    "gamma_sd": 0.15,
    "rho_shape": 5,
    "rho_limit": 0.3,
    "falling_from": 72,
    "tau_sd": 0.1,
    "first_variance": 0.1,
    "least_delta": 0.05,
    "most_delta": 0.5,
    "alpha_spread": 0.1,
    "threshold_mean": 50,
    "threshold_sd": 20,
    "threshold_margin": 30,
    "sigma_scale": 0.1,
    "negative_breaks": [2],
    "zero_breaks": [2],
    "size_breaks": [3],
    "sign_mean": -1,
    "sign_sd": (1, 0.5),
    "least_alpha_sd": 0.1,
    "iota_sd": 0.01,
    "fall_sd": (0.3, 0.1),
    "variance_mean": 0.3,
    "tail_years": 2,
    "inclusion": 0.1,
    "precision_shape": 5,
    "precision_rate": 1,
    "slope_sd": 0.1,
    "shapes": 16,
    "prior": {"variance": 0.001},
    "prior.mean": 0.05,
    "prior.variance": 0.001,
    "prior.autocorrelation": 0.3,
    "bootstrap": 100,
    "severity_trend": 0.1,
    "tail_factor": 1.1,
}
"""A value other than the default. Of a choice or a switch, every value is tried."""

OTHER_MEANING = {("sign-mixture", "weights"): (1, 2), ("neuhaus", "tail"): False}

NEEDS = {
    "policy_months": {"rate_changes": VALUES["rate_changes"]},
    **{path: {"prior_from": {}} for path in VALUES if path.startswith("prior_from.")},
    "prior_from.average": {"prior_from": {}},
    "tail.from_age": {"tail": {"curve": "exponential"}},
    "tail.to_age": {"tail": {"curve": "exponential"}},
    "tail.attach_age": {"tail": {"factor": 1.05}},
    "tail.years": {"tail": {"factor": 1.05}},
    "tail.se": {"tail": {"factor": 1.05}},
    "exclude.origin": {"exclude": [RATIO]},
    "exclude.age": {"exclude": [RATIO]},
    "exclude.diagonal": {"exclude": [{"diagonal": 2004}]},
    "exclude.reason": {"exclude": [RATIO]},
    "exceptional": {"origins": "level"},
    "hoerl_from": {"development": "hoerl"},
    "calendar": {"origins": "level"},
    "future_inflation": {"origins": "level", "calendar": "free"},
    "recent_years": {"origins": "level", "calendar": "free"},
    "prior": {"frequency": "general"},
    "prior.mean": {"frequency": "general"},
    "prior.variance": {"frequency": "general"},
    "prior.autocorrelation": {"frequency": "general", "prior": {"variance": 0.001}},
}
"""The other options beside which one has its use."""

IDLE = dict.fromkeys(("chain-ladder", "munich", "berquist-sherman"), "tail.se")
IDLE["neuhaus"] = "severity_family"
IDLE["frequency-severity"] = "tail.se"


def types_in(annotation):
    if isinstance(annotation, TypeAliasType):
        annotation = annotation.__value__
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from types_in(argument)


def options_of(kind, prefix=""):
    """Each option's path, and the values other than its default if it is a choice or a switch."""
    for name, field in kind.model_fields.items():
        types = list(types_in(field.annotation))
        choices = [value for t in types if get_origin(t) is Literal for value in get_args(t)]
        choices = list(dict.fromkeys(choices)) + ([True, False] if bool in types else [])
        yield prefix + name, [v for v in choices if v != field.default] if choices else None
        for nested in (t for t in types if isinstance(t, type) and issubclass(t, BaseModel)):
            yield from options_of(nested, f"{name}.")


def cases(name):
    """Each option with a value: the options without it, and with it."""
    for path, choices in options_of(model_class(name)):
        if choices is None or path == "prior_ultimate":  # Only a project has a last close.
            assert path in VALUES, f"Give {name}'s option {path} a value in VALUES."
            choices = [OTHER_MEANING.get((name, path), VALUES[path])]
        without, (outer, _, inner) = NEEDS.get(path, {}), path.partition(".")
        for value in choices:
            if outer == "exclude" and inner:
                value = [without.get("exclude", [RATIO])[0] | {inner: value}]
            elif inner:
                value = without.get(outer, {}) | {inner: value}
            yield path, without, without | {outer: value}


def figures(forecast):
    parts = vars(forecast.parts).values() if forecast.parts else ()
    arrays = [forecast.ultimate, forecast.payments, forecast.covariance, *parts]
    arrays += [forecast.one_year_covariance, forecast.quantiles((0.75, 0.995))]
    return [np.ravel(array) for array in arrays if array is not None]


def differ(one, other):
    one, other = (np.concatenate(figures(forecast)) for forecast in (one, other))
    return one.shape != other.shape or not np.allclose(one, other, rtol=1e-7, atol=1e-7)


def warns_of(forecast, path):
    named = (f"The option {path} ", f"The option {path.partition('.')[0]} ")
    return any(w.startswith(named) and "has no effect" in w for w in forecast.warnings)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    """Four years by halves, with exposure, premium and actuarial estimates."""
    line = Line(name="m", claims_a_year=400, reporting_delay=0.6, frequency_trend=0.15)
    claims = simulated(line, years=range(2001, 2005), months=6)[0]
    opened = project(tmp_path_factory.mktemp("m"), claims, "calendar.months = 6")
    cube = cube_of(opened, "m")
    actuarial = 1.1 * cube.latest(cube.incurred - cube.paid)
    exposure = 4000 + 150.0 * (np.arange(cube.periods) % 3)
    return replace(cube, exposure=exposure, premium=exposure**1.5, actuarial=actuarial)


def fit(name, data, options, measure=None):
    return get_model(name, **(SAMPLED if is_sampled(name) else {}) | options).fit(data, measure)


def data_for(name, path, cube):
    if name == "neuhaus":
        return cube
    if name == "frequency-severity" and path != "annual":  # Its average costs must develop.
        return replace(YEARS, reported_claims=YEARS.incurred**0.5)
    if path == "annual":
        return with_counts(triangle(PAID, INCURRED, premium=YEARS.premium, months=6))
    # A rate of inflation cannot be given against premium, which holds its own.
    return replace(YEARS, exposure=YEARS.premium) if path == "future_inflation" else YEARS


def sampler_input_differs(name, data, without, given):
    """A prior shows in what the sampler is given, which is quicker to compare than its draws."""
    models = [get_model(name, **options) for options in (without, given)]
    one, other = (model.set_up(data, model.usual_measure).problem.data for model in models)
    return any(not np.array_equal(one[key], other[key]) for key in one)


def sample_once_for_all_tails(kind, monkeypatch):
    project, samples = kind.project, {}

    def remembering(model, data, measure, seed):
        key = repr((model.model_dump(exclude={"tail"}), data.origins, data.ages, measure, seed))
        if key not in samples:
            samples[key] = project(model, data, measure, seed)
        return samples[key]

    monkeypatch.setattr(kind, "project", remembering)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_every_option_of_every_model_changes_its_figures(name, cube, monkeypatch):
    """But for the few that these data leave nothing to do, which must warn."""
    if is_sampled(name):
        sample_once_for_all_tails(model_class(name), monkeypatch)
    fits, idle = {}, []

    def fitted(path, options):
        data = data_for(name, path, cube)
        if (key := repr((options, data is YEARS or data is cube or path))) not in fits:
            fits[key] = fit(name, data, options)
        return fits[key]

    for path, without, given in cases(name):
        if is_sampled(name) and sampler_input_differs(name, YEARS, without, given):
            continue
        before, after = fitted(path, without), fitted(path, given)
        if path == "exclude.reason":  # It is no figure, and is listed with its ratios.
            assert after.ratios is None or "excluded: hail" in after.ratios.reasons
        elif differ(before, after):
            assert not warns_of(after, path), (path, after.warnings)
        elif given == {"volume": "exposure"}:  # That is the default of a line that has it.
            assert mentions(after.notes, "measured against exposure")
        else:
            assert warns_of(after, path), f"{name} ignores {path} in {given}"
            idle.append(path)
    assert set(idle) <= {"exclude.measure", IDLE.get(name)}


@pytest.mark.parametrize("name", ["chain-ladder", "mack", "cape-cod", "hertig", "log-linear"])
def test_no_option_silently_voids_another(name):
    """Every pair, in those models of each family that are quick to fit."""
    data = replace(YEARS, exposure=YEARS.premium)
    settings = [case for case in cases(name) if "." not in case[0] or case[0] == "tail.attach_age"]
    fits = {}

    def fitted(options):
        if (key := repr(sorted(options.items()))) not in fits:
            try:
                fits[key] = fit(name, data, options)
            except (Refusal, ValidationError):
                fits[key] = None
        return fits[key]

    ignored = []
    for (path, without, given), (_, _, other) in permutations(settings, 2):
        if given.keys() & other.keys():
            continue
        before, after = fitted(other | without), fitted(other | given)
        if before and after and not differ(before, after) and not warns_of(after, path):
            ignored.append(f"{path} in {other | given}")
    assert not ignored, "\n".join(ignored)


EVERY_STEP = dict.fromkeys(range(12, 96, 12), 1.1)
PATTERN = {"pattern": VALUES["pattern"]}
ATTACHED = {"tail": {"factor": 1.05, "attach_age": 60}}
LATE_RATIO = [{"origin": 2001, "age": 72}]
BY_YEAR = {"loss_ratio": {"..2004": 0.7, "2005..": 0.9}}
RUN_OFF = triangle(PAID.rpartition("/")[0])
TRAPEZOID = triangle("100 150 160 / 110 170 185 / 120 175 190 / 90 140 / 130")
TWO_YEARS = triangle("100 150 / 110", premium=[200, 200])


@pytest.mark.parametrize(
    ("name", "data", "others", "option", "value"),
    [
        ("mack", YEARS, PATTERN, "average", "simple"),
        ("mack", YEARS, PATTERN, "last_variance", "log-linear"),
        ("benktander", YEARS, PATTERN, "last", 2),
        ("chain-ladder", YEARS, {"factors": EVERY_STEP}, "last", 2),
        ("chain-ladder", YEARS, {"factors": EVERY_STEP}, "average", "simple"),
        ("chain-ladder", YEARS, {"factors": {12: 3}}, "exclude", [RATIO]),
        ("chain-ladder", YEARS, {"last": 1}, "average", "simple"),
        ("mack", YEARS, {"last": 2}, "exclude", [RATIO]),
        ("mack", YEARS, {}, "last", 20),
        ("mack", YEARS, {}, "last", [7, 0]),
        ("mack", YEARS, {}, "drop_high", [0] * 8),
        ("mack", YEARS, {"last": 2}, "drop_low", 2),
        ("mack", YEARS, {}, "average", ["volume"] * 6 + ["simple"]),
        ("chain-ladder", YEARS, {"last": 2, "drop_high": 1}, "average", "regression"),
        ("mack", YEARS, ATTACHED, "factors", {72: 1.2}),
        ("mack", YEARS, ATTACHED, "exclude", LATE_RATIO),
        ("glm", YEARS, ATTACHED, "exclude", LATE_RATIO),
        ("mack", RUN_OFF, {}, "factors", {12: 3}),
        ("mack", TRAPEZOID, {}, "last_variance", "log-linear"),
        ("hertig", TRAPEZOID, {}, "last_variance", "log-linear"),
        ("mack", TWO_YEARS, {"tail": 1.05}, "tail", {"factor": 1.05, "se": 0.1}),
        ("mack", YEARS, {"tail": 1.05}, "tail", {"factor": 1.05, "from_age": 60}),
        ("mack", YEARS, {"tail": 1.05}, "tail", {"factor": 1.05, "to_age": 60}),
        ("mack", YEARS, {"tail": "bondy"}, "tail", {"curve": "bondy", "to_age": 120}),
        ("mack", YEARS, {"tail": [1.05]}, "tail", {"factors": [1.05], "years": 5}),
        ("bornhuetter-ferguson", YEARS, BY_YEAR, "trend", 0.05),
        ("cape-cod", YEARS, {"loss_ratio": 0.8}, "decay", 0.5),
        ("cape-cod", TWO_YEARS, {}, "between", 0.1),
        ("glm", YEARS, {}, "calendar", "trend"),
        ("glm", YEARS, {}, "recent_years", 5),
        ("glm", YEARS, {}, "weights", {12: 2}),
        ("glm", TRAPEZOID, {}, "development", "hoerl"),
        ("glm", YEARS, {"origins": "level"}, "exceptional", [".."]),
        ("glm", TWO_YEARS, {}, "draws", 100),
        ("csr", YEARS, {}, "annual", False),
        ("csr", triangle(PAID), {}, "logelr_mean", -0.4),
    ],
)
def test_an_option_that_cannot_apply_is_a_warning_and_leaves_the_reserve(
    name, data, others, option, value
):
    before, after = fit(name, data, others), fit(name, data, others | {option: value})
    assert after.reserve == pytest.approx(before.reserve)
    assert mentions(after.warnings, f"The option {option}")
    assert not mentions(before.warnings, "has no effect")


@pytest.mark.parametrize(
    ("measure", "others", "option", "value"),
    [
        ("paid", {}, "exclude", [RATIO | {"measure": "incurred"}]),
        ("incurred", {}, "last", 8),
        ("incurred", {"last": 2}, "exclude", [RATIO]),
        ("incurred", {"rbns": "markov"}, "severity_family", "gamma"),
        ("incurred", {"severity_trend": 0.1}, "severity_drift", False),
        ("incurred", {"volume": "immediate-claims"}, "seasonal", True),
        (
            "incurred",
            {"frequency": "general", "prior": {"variance": 0}},
            "prior",
            {"variance": 0, "autocorrelation": 0.5},
        ),
    ],
)
def test_a_choice_in_neuhaus_that_cannot_apply_is_a_warning(cube, measure, others, option, value):
    before = fit("neuhaus", cube, others, measure)
    after = fit("neuhaus", cube, others | {option: value}, measure)
    assert not differ(before, after)
    assert mentions(after.warnings, f"The option {option}")
    assert not mentions(before.warnings, "has no effect")


def test_an_exclusion_outside_the_last_ratios_names_that_option_as_the_cause():
    oldest = {"exclude": [{"origin": YEARS.origins[0], "age": 12}]}
    assert not mentions(fit("mack", YEARS, oldest).warnings, "has no effect")
    warnings = fit("mack", YEARS, oldest | {"last": 2}).warnings
    assert mentions(warnings, "the option last leaves those link ratios out already")


@pytest.mark.parametrize(("option", "value"), [("zero_breaks", [8]), ("size_breaks", [1])])
def test_a_break_that_bends_nothing_is_a_warning(option, value):
    setup = get_model("sign-mixture", **{option: value}).set_up(YEARS, "paid")
    assert mentions(setup.warnings, f"The option {option} has no effect")


@pytest.mark.parametrize("name", [name for name in MODELS if not is_sampled(name)])
def test_a_model_built_from_a_dump_of_its_defaults_warns_of_no_option(name, cube):
    dump = get_model(name, **{} if name == "neuhaus" else {"tail": 1.05}).model_dump(mode="json")
    forecast = get_model(name, **dump).fit(cube if name == "neuhaus" else YEARS)
    assert not mentions(forecast.warnings, "has no effect")
