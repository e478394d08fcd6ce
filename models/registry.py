"""The index of the models: each name, and the class under `runoff.models` that implements it.

A module is imported when its model is first asked for, so that listing the names is quick. To add a
model, subclass `TriangleModel` (or `Model`, to read the cube) and add a line to `_CLASSES`.
"""

from difflib import get_close_matches
from importlib import import_module
from typing import Any

from runoff.models.base.model import Model
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.triangle import Measure

_CLASSES = {
    # Claim counts and severities on the cube, with RBNS and IBNR apart (Neuhaus 2014).
    "neuhaus": "neuhaus.model:Neuhaus",
    # The chain ladder, without a standard error and with Mack's.
    "chain-ladder": "chain_ladder.model:ChainLadder",
    "mack": "chain_ladder.mack:Mack",
    # The chain ladder corrected for paid over incurred, and for changes in claims handling.
    "munich": "chain_ladder.munich:Munich",
    "berquist-sherman": "chain_ladder.berquist_sherman:BerquistSherman",
    # Expected-loss and credibility methods: a pattern, premium or exposure, and a prior.
    "expected-loss": "expected_loss.expected_loss:ExpectedLoss",
    "bornhuetter-ferguson": "expected_loss.methods:BornhuetterFerguson",
    "cape-cod": "expected_loss.methods:CapeCod",
    "benktander": "expected_loss.methods:Benktander",
    "buhlmann-straub": "expected_loss.methods:BuhlmannStraub",
    "hesselager-witting": "expected_loss.methods:HesselagerWitting",
    # Other stochastic chain ladders: over-dispersed Poisson, and lognormal link ratios.
    "odp-bootstrap": "chain_ladder.odp_bootstrap:OdpBootstrap",
    "hertig": "chain_ladder.hertig:Hertig",
    # Regressions of the incremental amounts on origin, age and calendar period.
    "log-linear": "regression.log_linear:LogLinear",
    "glm": "regression.glm:Glm",
    "separation": "regression.separation:Separation",
    # A growth curve in place of a factor for each age (Clark 2003).
    "clark": "regression.clark:Clark",
    # Claim counts times the average cost per claim, each by the chain ladder.
    "frequency-severity": "counts.frequency_severity:FrequencySeverity",
    # Bayesian models of cumulative amounts (Meyers).
    "lcl": "bayes.cumulative.lcl:LeveledChainLadder",
    "ccl": "bayes.cumulative.ccl:CorrelatedChainLadder",
    "csr": "bayes.cumulative.csr:ChangingSettlementRate",
    "ipi": "bayes.cumulative.ipi:IntegratedPaidIncurred",
    # Bayesian models of incremental amounts.
    "lit": "bayes.incremental.trend:LeveledIncrementalTrend",
    "cit": "bayes.incremental.trend:CorrelatedIncrementalTrend",
    "shifted-lognormal": "bayes.incremental.shifted:ShiftedLognormal",
    "sign-mixture": "bayes.incremental.sign_mixture:SignMixture",
    "reversible-jump": "bayes.incremental.reversible_jump:ReversibleJump",
    # A weighted mean of two additive methods and Mack's, from paid, incurred and premium.
    "blend": "blend.model:Blend",
}

MODELS = tuple(_CLASSES)
"""The names of all models, as `get_model`, the settings and the command line take them.

Examples:
    >>> from runoff.models import MODELS
    >>> MODELS[:3]
    ('neuhaus', 'chain-ladder', 'mack')
"""

# These rest on the other segments of a line, so only a close fits them. They are not in MODELS.
BORROWED, EXCESS_LOAD = "borrowed", "excess-load"
_CLASSES |= {BORROWED: "segments.models:Borrowed", EXCESS_LOAD: "segments.models:ExcessLoad"}
# This one holds the ultimates of a project's last close, and is not in MODELS either.
_CLASSES[LAST_CLOSE] = "valuation.last_close:LastClose"


def get_model(name: str, **options: Any) -> Model:
    """Make a model from its name and options. `help()` on the result lists the options.

    Args:
        name: One of `MODELS`, without a measure.
        **options: The model's options, as in `runoff.toml`. Each has a default.

    Returns:
        The model, which cannot be changed. Its method `fit(data, measure=None, seed=2014)` takes a
            `Triangle` or a `Cube`, and returns a `Forecast` or raises a `Refusal`.

    Raises:
        ValueError: There is no such model, or an option is unknown or invalid.

    Examples:
        >>> from runoff.models import get_model
        >>> model = get_model("mack", last=5, tail=1.02)
        >>> model.average, model.last, model.tail.factor
        ('volume', 5, 1.02)
        >>> get_model("mak")
        Traceback (most recent call last):
        ValueError: "mak" is not a model. Did you mean "mack"?
    """
    return model_class(name)(**options)


def model_class(name: str) -> type[Model]:
    """The class of the model called `name`. Its module is imported now, if it was not yet."""
    module, _, class_name = _CLASSES[_checked_name(name)].partition(":")
    model_type: type[Model] = getattr(import_module(f"runoff.models.{module}"), class_name)
    return model_type


def is_sampled(name: str) -> bool:
    """Whether the model is fitted by MCMC, which takes about a second and not milliseconds."""
    return _CLASSES[name].startswith("bayes.")


def split_name(text: str) -> tuple[str, Measure | None]:
    """The model and the measure in a name such as `mack` or `mack:incurred`."""
    name, colon, measure = text.partition(":")
    if not colon:
        return _checked_name(name), None
    if measure not in ("paid", "incurred"):
        raise ValueError(f'"{measure}" is not a measure. Write {name}:paid or {name}:incurred.')
    return _checked_name(name), "paid" if measure == "paid" else "incurred"


def _checked_name(name: str) -> str:
    if name in _CLASSES:
        return name
    nearest = get_close_matches(name.lower(), [*MODELS, LAST_CLOSE], n=1)
    hint = f'Did you mean "{nearest[0]}"?' if nearest else f"The models are {', '.join(MODELS)}."
    raise ValueError(f'"{name}" is not a model. {hint}')
