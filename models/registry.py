"""Every model by name. A module is imported when its model is first asked for."""

from difflib import get_close_matches
from importlib import import_module
from typing import Any

from runoff.models.base.model import Model
from runoff.models.core.triangle import Measure

_CLASSES = {
    "neuhaus": "neuhaus.model:Neuhaus",
    "chain-ladder": "chain_ladder.model:ChainLadder",
    "mack": "chain_ladder.mack:Mack",
    "bornhuetter-ferguson": "expected_loss.methods:BornhuetterFerguson",
    "cape-cod": "expected_loss.methods:CapeCod",
    "benktander": "expected_loss.methods:Benktander",
    "buhlmann-straub": "expected_loss.methods:BuhlmannStraub",
    "hesselager-witting": "expected_loss.methods:HesselagerWitting",
    "odp-bootstrap": "chain_ladder.odp_bootstrap:OdpBootstrap",
    "hertig": "chain_ladder.hertig:Hertig",
    "log-linear": "regression.log_linear:LogLinear",
    "glm": "regression.glm:Glm",
    "separation": "regression.separation:Separation",
    "lcl": "bayes.cumulative.lcl:LeveledChainLadder",
    "ccl": "bayes.cumulative.ccl:CorrelatedChainLadder",
    "csr": "bayes.cumulative.csr:ChangingSettlementRate",
    "ipi": "bayes.cumulative.ipi:IntegratedPaidIncurred",
    "lit": "bayes.incremental.trend:LeveledIncrementalTrend",
    "cit": "bayes.incremental.trend:CorrelatedIncrementalTrend",
    "shifted-lognormal": "bayes.incremental.shifted:ShiftedLognormal",
    "sign-mixture": "bayes.incremental.sign_mixture:SignMixture",
    "reversible-jump": "bayes.incremental.reversible_jump:ReversibleJump",
    "blend": "blend.model:Blend",
}

MODELS = tuple(_CLASSES)


def get_model(name: str, **options: Any) -> Model:
    """The model called `name`, with its options."""
    return model_class(name)(**options)


def model_class(name: str) -> type[Model]:
    module, _, class_name = _CLASSES[_known(name)].partition(":")
    kind: type[Model] = getattr(import_module(f"runoff.models.{module}"), class_name)
    return kind


def is_sampled(name: str) -> bool:
    """Whether a fit takes about a second, and not milliseconds."""
    return _CLASSES[name].startswith("bayes.")


def split_name(text: str) -> tuple[str, Measure | None]:
    """The model and the measure in a name such as `mack` or `mack:incurred`."""
    name, colon, measure = text.partition(":")
    if not colon:
        return _known(name), None
    if measure not in ("paid", "incurred"):
        raise ValueError(f'"{measure}" is not a measure. Write {name}:paid or {name}:incurred.')
    return _known(name), "paid" if measure == "paid" else "incurred"


def _known(name: str) -> str:
    if name in _CLASSES:
        return name
    nearest = get_close_matches(name.lower(), MODELS, n=1)
    hint = f'Did you mean "{nearest[0]}"?' if nearest else f"The models are {', '.join(MODELS)}."
    raise ValueError(f'"{name}" is not a model. {hint}')
