"""A line's basis: the models that are fitted to it, and the judgements in force on them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np

from runoff.models.base.model import Model
from runoff.models.core.arrays import Vector
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Unmatched
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Excluding, Exclusion
from runoff.models.registry import get_model, split_name
from runoff.models.valuation.selection import allocate_adjustment, to_ultimate, weights_by_origin
from runoff.warehouse.config.base import OptionError, with_options
from runoff.warehouse.config.judgements import (
    Add,
    Estimate,
    Exclude,
    Include,
    Judgement,
    Override,
    PermanentOptions,
    Weights,
)
from runoff.warehouse.config.settings import DEFAULT_MODELS, LineSettings, Settings
from runoff.warehouse.errors import InputError

type Key = tuple[str, Measure]
"""A model and its measure."""


def choose_models(
    settings: Settings, line: str, data: Cube | Triangle
) -> tuple[LineSettings, list[str]]:
    """The line's settings, and the names of the models to fit to it.

    If runoff.toml lists no models, they are the `DEFAULT_MODELS`, with Cape Cod if the line has
    premium or exposure. A line with only a triangle cannot fit `neuhaus`, which needs claim
    records. Mack is then selected in its place, unless the line's own section selects it.

    Before that, a model that the data do not allow gives way to its entry in `fallbacks`.
    """
    line_settings, triangle = settings.of_line(line), data.triangle()
    names = list(line_settings.models or DEFAULT_MODELS)
    has_volume = triangle.premium is not None or triangle.exposure is not None
    if has_volume and not line_settings.models:
        names.append("cape-cod")
    fallbacks = {
        name: fallback
        for name, fallback in line_settings.fallbacks.items()
        if not _allows(data, name)
    }
    names = [fallbacks.get(name, name) for name in names]
    line_selects = settings.own(line).select
    changes: dict[str, Any] = {"models": names} if line_settings.models else {}
    if line_settings.selection in fallbacks and not line_selects:
        changes["select"] = fallbacks[line_settings.selection]
    if triangle.step >= 12:
        changes["annual"] = []  # The origins are annual already.
    line_settings = line_settings.model_copy(update=changes)
    if isinstance(data, Triangle):
        names = [name for name in names if split_name(name)[0] != "neuhaus"]
        if split_name(line_settings.selection)[0] == "neuhaus" and not line_selects:
            line_settings = line_settings.model_copy(update={"select": f"mack:{data.measures[0]}"})
    return line_settings, names


def _allows(data: Cube | Triangle, text: str) -> bool:
    """Whether the data have the measure of a model, and the claim records if it needs them."""
    name, measure = split_name(text)
    if name == "neuhaus" and isinstance(data, Triangle):
        return False
    return (measure or get_model(name).default_measure(data.measures)) in data.measures


@dataclass(frozen=True)
class Basis:
    settings: LineSettings
    measures: tuple[Measure, ...]
    """The measures that the line's data have."""
    judgements: tuple[Judgement, ...]
    has_case_estimates: bool = True
    """False for an amount that never has any. A name without a measure then stands for paid."""
    is_subtracted: bool = False
    """True for recoveries, whose reserves are negative."""

    @classmethod
    def at(cls, settings: LineSettings, measures: tuple[Measure, ...], as_of: date) -> Self:
        """The basis with the judgements in force, in the order in which their effects are taken."""
        permanent = [
            PermanentOptions(model=name, options=options)
            for name, options in sorted(settings.options.items())
            if options
        ]
        stated = [*permanent, *settings.include, *settings.weights]
        stated += [*settings.exclude, *settings.override]
        # Of a section's estimates, the one from the latest date replaces the others.
        estimates = sorted(settings.estimate, key=lambda estimate: estimate.start)
        stated += {it.given_for: it for it in estimates if it.is_in_force(as_of)}.values()
        stated += [*settings.add, *settings.accept]
        in_force = tuple(judgement for judgement in stated if judgement.is_in_force(as_of))
        return cls(settings, measures, in_force)

    def stages(self) -> Iterator[Self]:
        """The basis without judgements, and then with each judgement added in turn."""
        for count in range(len(self.judgements) + 1):
            yield replace(self, judgements=self.judgements[:count])

    def of_kind[J: Judgement](self, kind: type[J]) -> list[J]:
        return [judgement for judgement in self.judgements if isinstance(judgement, kind)]

    def key(self, text: str) -> Key:
        """The model and the measure that a name such as `mack` or `mack:incurred` stands for."""
        name, measure = split_name(text)
        measures = self.measures if self.has_case_estimates else self.measures[:1]
        return name, measure or get_model(name).default_measure(measures)

    @property
    def is_booked(self) -> bool:
        """Whether weights, an estimate or an amount on top set the result apart from a model."""
        return any(isinstance(it, Weights | Estimate | Add) for it in self.judgements)

    @property
    def members(self) -> list[Key]:
        """The models that the result rests on. The first is the selected one, with the range."""
        names = [name for weights in self.of_kind(Weights) for name in weights.models]
        return list(dict.fromkeys(map(self.key, [self.settings.selection, *names])))

    def published(self, names: Iterable[str]) -> list[Key]:
        """The models whose tables are stored: the members, `names`, and those included.

        A default model is left out if the data lack its measure. One that the user listed is not.
        """
        keys = [self.key(name) for name in names]
        if self.settings.models is None:
            keys = [(name, measure) for name, measure in keys if measure in self.measures]
        keys += [self.key(include.model) for include in self.of_kind(Include)]
        return list(dict.fromkeys([*self.members, *keys]))

    @property
    def excluded_claims(self) -> tuple[str, ...]:
        return tuple(sorted({exclude.claim for exclude in self.of_kind(Exclude) if exclude.claim}))

    @property
    def excluded_ratios(self) -> list[Exclusion]:
        return [ratios for exclude in self.of_kind(Exclude) if (ratios := exclude.ratios())]

    @property
    def members_ignoring_exclusions(self) -> list[Key]:
        """The members that cannot leave out link ratios, if a judgement excludes any."""
        rules = [rule.model_copy(update={"measure": None}) for rule in self.excluded_ratios]
        return [key for key in self.members if not all(self._obeys(key, rule) for rule in rules)]

    def options(self, key: Key) -> dict[str, Any]:
        """A model's options: the permanent ones, then the overrides, then the excluded ratios."""
        options = self._stated_options(key)
        if exclusions := [rule for rule in self.excluded_ratios if self._obeys(key, rule)]:
            options["exclude"] = [*options.get("exclude", ()), *exclusions]
        return options

    def _obeys(self, key: Key, rule: Exclusion) -> bool:
        """Whether the model leaves those link ratios out of its estimates."""
        name, measure = key
        if key not in self._models:
            self._models[key] = get_model(name, **self._stated_options(key))
        return isinstance(model := self._models[key], Excluding) and model.obeys(rule, measure)

    @cached_property
    def _models(self) -> dict[Key, Model]:
        """Those that `_obeys` has made, since a line may have many exclusions."""
        return {}

    def _stated_options(self, key: Key) -> dict[str, Any]:
        name, measure = key
        overrides = [
            override for override in self.of_kind(Override) if key in map(self.key, override.model)
        ]
        options: dict[str, Any] = {}
        if {name, f"{name}:{measure}"} & set(self.settings.annual):
            options["annual"] = True
        for permanent in self.of_kind(PermanentOptions):
            if permanent.model in (name, f"{name}:{measure}"):
                options = _merge_options(options, permanent.options)
        for override in overrides:
            kept = {option: options[option] for option in options if option not in override.reset}
            options = _merge_options(kept, override.options)
        try:
            with_options(name, options)
        except OptionError as error:
            last = f' up to the one for "{overrides[-1].reason}"' if overrides else ""
            raise InputError(
                f"runoff.toml: the options and overrides of {name}:{measure}{last} do not go "
                f"together. {error.problem} An override ends with until."
            ) from None
        return options

    def weights(self, triangle: Triangle) -> dict[Key, Vector]:
        """Each member's weight in each origin. Of two entries for an origin, the later counts."""
        selections = [
            (
                triangle.matching(entry.origin),
                [(self.key(name), share) for name, share in entry.models.items()],
            )
            for entry in self.of_kind(Weights)
        ]
        return weights_by_origin(self.members, selections, len(triangle.origins))

    def adjustments(self, triangle: Triangle, reserve: Vector) -> dict[str, Vector]:
        """The management adjustments to `reserve` by origin, under "rbns" and "ibnr"."""
        adjustments = {"rbns": self.to_estimate(triangle, reserve), "ibnr": np.zeros_like(reserve)}
        sizes = -reserve if self.is_subtracted else reserve
        for entry in self.of_kind(Add):
            origins = triangle.matching(entry.origin)
            adjustments[entry.part] += allocate_adjustment(entry.amount, origins, sizes)
        return adjustments

    def to_estimate(self, triangle: Triangle, reserve: Vector) -> Vector:
        """What an event's estimate adds to `reserve`, by origin."""
        for estimate in self.of_kind(Estimate):
            if estimate.share is not None:
                return to_ultimate(estimate.share, triangle.latest("paid"), reserve)
        return np.zeros_like(reserve)

    def require_match(
        self,
        judgement: Judgement,
        triangle: Triangle,
        models: Collection[Key],
        claim_ids: Collection[str],
    ) -> None:
        """Raise `Unmatched` if a judgement names what the line lacks, or could have no effect.

        `models` are the line's published models. `claim_ids` are the excluded claims that were
        found in its data.
        """
        if isinstance(judgement, Weights | Add):
            triangle.matching(judgement.origin)  # Raises if there is no such origin.
            if "paid" not in self.measures:
                raise Unmatched("Without payments there is no reserve to book.")
        elif isinstance(judgement, Override):
            absent = [name for name in judgement.model if self.key(name) not in models]
            if absent:
                raise Unmatched(f"{absent[0]} is not among the line's models.")
        elif isinstance(judgement, Exclude) and (ratios := judgement.ratios()):
            ratios.cells(triangle)  # Raises if there is no such link ratio.
            if not any(self._obeys(key, ratios) for key in models):
                raise Unmatched("None of the line's models can leave those ratios out.")
        elif isinstance(judgement, Exclude):
            if judgement.claim not in claim_ids:
                raise Unmatched("The line has no such claim.")
            if "incurred" not in self.measures:
                raise Unmatched("There is no case estimate at which to hold the claim.")


def _merge_options(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """A later option replaces an earlier one, but tables of factors or loss ratios are merged."""
    merged = dict(earlier)
    for option, value in later.items():
        previous = merged.get(option)
        if option == "loss_ratio" and isinstance(value, dict) and previous is not None:
            # Of overlapping ranges the last counts, so one given anew must move to the end.
            table = previous if isinstance(previous, dict) else {"..": previous}
            merged[option] = {span: table[span] for span in table if span not in value} | value
        elif option == "factors":
            merged[option] = (previous or {}) | value
        else:
            merged[option] = value
    return merged
