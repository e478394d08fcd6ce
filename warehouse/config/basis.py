"""A line's basis: its selected model, and what some judgements make of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

import numpy as np

from runoff.models.core.arrays import Vector, ratio
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Excluding
from runoff.models.registry import get_model, model_class, split_name
from runoff.warehouse.config.base import OptionError, with_options
from runoff.warehouse.config.judgements import (
    Add,
    Exclude,
    Judgement,
    Override,
    PermanentOptions,
    Weights,
)
from runoff.warehouse.config.settings import LineSettings
from runoff.warehouse.errors import InputError

type Key = tuple[str, Measure]
"""A model and its measure."""


@dataclass(frozen=True)
class Basis:
    settings: LineSettings
    measures: tuple[Measure, ...]
    judgements: tuple[Judgement, ...]

    @classmethod
    def at(cls, settings: LineSettings, measures: tuple[Measure, ...], as_of: date) -> Self:
        """With all the judgements in force, in the order in which their effects are measured."""
        permanent = [
            PermanentOptions(model=name, options=options)
            for name, options in sorted(settings.options.items())
            if options
        ]
        every = [*permanent, *settings.weights, *settings.exclude, *settings.override]
        every += [*settings.add, *settings.accept]
        return cls(settings, measures, tuple(each for each in every if each.holds(as_of)))

    def stages(self) -> Iterator[Self]:
        """Without judgements, and then with each in turn added."""
        for count in range(len(self.judgements) + 1):
            yield replace(self, judgements=self.judgements[:count])

    def of_kind[J: Judgement](self, kind: type[J]) -> list[J]:
        return [each for each in self.judgements if isinstance(each, kind)]

    def key(self, text: str) -> Key:
        name, measure = split_name(text)
        return name, measure or get_model(name).default_measure(self.measures)

    @property
    def is_booked(self) -> bool:
        """Whether the result is more than the selected model's."""
        return bool(self.of_kind(Weights) or self.of_kind(Add))

    @property
    def members(self) -> list[Key]:
        """The models that the result rests on. The first gives its range."""
        names = [name for each in self.of_kind(Weights) for name in each.models]
        return list(dict.fromkeys(map(self.key, [self.settings.selection, *names])))

    @property
    def excluded_claims(self) -> tuple[str, ...]:
        return tuple(sorted({each.claim for each in self.of_kind(Exclude) if each.claim}))

    def options(self, key: Key) -> dict[str, Any]:
        """A model's options. A later table of factors or loss ratios adds to an earlier one."""
        name, measure = key
        given = [
            j.options
            for j in self.of_kind(PermanentOptions)
            if j.model in (name, f"{name}:{measure}")
        ]
        overrides = [j for j in self.of_kind(Override) if key in map(self.key, j.model)]
        given += [dict(j.options) for j in overrides]
        options: dict[str, Any] = {}
        for option, value in (item for each in given for item in each.items()):
            earlier = options.get(option)
            if option == "loss_ratio" and isinstance(value, dict) and earlier is not None:
                # Of overlapping ranges the last counts, so one given anew must move to the end.
                table = earlier if isinstance(earlier, dict) else {"..": earlier}
                value = {span: table[span] for span in table if span not in value} | value
            elif option == "factors":
                value = (earlier or {}) | value
            options[option] = value
        try:
            with_options(name, options)
        except OptionError as error:
            last = f' up to the one for "{overrides[-1].reason}"' if overrides else ""
            raise InputError(
                f"runoff.toml: the options and overrides of {name}:{measure}{last} do not go "
                f"together. {error.problem} An override ends with until."
            ) from None
        ratios = [each.ratios() for each in self.of_kind(Exclude)]
        ratios = [each for each in ratios if each and each.measure in (None, measure)]
        if ratios and issubclass(model_class(name), Excluding):
            options["exclude"] = [*options.get("exclude", ()), *ratios]
        return options

    def weights(self, triangle: Triangle) -> dict[Key, Vector]:
        """Each member's weight in each origin. Of two entries for an origin, the later counts."""
        weights = {key: np.zeros(len(triangle.origins)) for key in self.members}
        weights[self.members[0]] += 1
        for each in self.of_kind(Weights):
            origins = triangle.matching(each.origin)
            for weight in weights.values():
                weight[origins] = 0.0
            for name, share in each.models.items():
                weights[self.key(name)][origins] += share / sum(each.models.values())
        return weights

    def amounts(self, triangle: Triangle, reserve: Vector) -> dict[str, Vector]:
        """The amounts on top by part and origin: spread as the `reserve` is, or else evenly."""
        amounts = {part: np.zeros_like(reserve) for part in ("rbns", "ibnr")}
        for each in self.of_kind(Add):
            origins = triangle.matching(each.origin)
            sizes = np.maximum(reserve, 0.0) * origins
            shares = sizes if sizes.any() else origins
            amounts[each.part] += each.amount * ratio(shares, shares.sum())
        return amounts
