"""The average or the typed factor that is chosen at each age."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from runoff.app.choices.options import with_options_chosen
from runoff.app.draft.entries import Draft
from runoff.app.review import Review
from runoff.models.development.factors import FactorOptions


class AverageAtAge(NamedTuple):
    """The options of the factors at one age. A `last` of 0 is all."""

    average: str = "volume"
    last: int = 0
    drop_high: int = 0
    drop_low: int = 0

    @property
    def options(self) -> dict[str, Any]:
        return self._asdict() | {"last": self.last or None}

    @property
    def title(self) -> str:
        words = [self.average.capitalize(), f"last {self.last}" if self.last else "all"]
        return ", ".join([*words, *dropped_in_words(self.drop_high, self.drop_low)])


def dropped_in_words(high: int, low: int) -> list[str]:
    """The part of an average's title that says how many extremes it drops, if it drops any."""
    if (high, low) == (1, 1):
        return ["ex high and low"]
    return [f"ex {high} high, {low} low"] if high or low else []


def offered(windows: Sequence[int], in_use: Sequence[AverageAtAge]) -> list[AverageAtAge]:
    """The usual averages over all ratios and over each window, and any other that is in use."""
    usual = [AverageAtAge("volume", last) for last in (0, *windows)]
    usual += [AverageAtAge("simple", last) for last in (0, *windows[:1])]
    usual += [
        AverageAtAge("volume", 0, 1, 1),
        AverageAtAge("simple", max(windows, default=0), 1, 1),
    ]
    return list(dict.fromkeys([*usual, AverageAtAge("regression"), *in_use]))


def averages_of(model: FactorOptions, steps: int) -> list[AverageAtAge]:
    by_option = (
        np.atleast_1d(getattr(model, option) or 0).take(range(steps), mode="clip").tolist()
        for option in AverageAtAge._fields
    )
    return [AverageAtAge(*at_age) for at_age in zip(*by_option, strict=True)]


def with_factors(
    review: Review,
    line: str,
    models: Sequence[str],
    averages: Sequence[AverageAtAge],
    typed: Mapping[int, float],
) -> Draft:
    """The draft in which the models have these averages, and the typed factors by their ages."""
    options = {
        option: _shortest([getattr(average, option) for average in averages])
        for option in AverageAtAge._fields
    }
    wanted = {
        option: None if value in (0, "volume") else value for option, value in options.items()
    }
    draft = with_options_chosen(review, line, models, "averages", wanted)
    factors = {"factors": {str(age): typed[age] for age in sorted(typed)}, "pattern": None}
    return with_options_chosen(review, line, models, "factors", factors, draft)


def _shortest(by_age: list[Any]) -> Any:
    """A list without the repeats at its end, or its one value."""
    while len(by_age) > 1 and by_age[-1] == by_age[-2]:
        by_age.pop()
    return by_age if len(by_age) > 1 else by_age[0]
