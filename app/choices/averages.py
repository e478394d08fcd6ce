"""The average or the typed factor that is chosen at each age."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from runoff.app.choices.options import with_options_chosen
from runoff.app.draft.entries import Draft
from runoff.app.review import Review
from runoff.models.development.factors import FactorOptions


class Average(NamedTuple):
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
        if (self.drop_high, self.drop_low) == (1, 1):
            words.append("ex high and low")
        elif self.drop_high or self.drop_low:
            words.append(f"ex {self.drop_high} high, {self.drop_low} low")
        return ", ".join(words)


def offered(windows: Sequence[int], in_use: Sequence[Average]) -> list[Average]:
    """The usual averages over all ratios and over each window, and any other that is in use."""
    usual = [Average("volume", last) for last in (0, *windows)]
    usual += [Average("simple", last) for last in (0, *windows[:1])]
    usual += [Average("volume", 0, 1, 1), Average("simple", max(windows, default=0), 1, 1)]
    return list(dict.fromkeys([*usual, Average("regression"), *in_use]))


def averages_of(model: FactorOptions, steps: int) -> list[Average]:
    by_option = (
        np.atleast_1d(getattr(model, option) or 0).take(range(steps), mode="clip").tolist()
        for option in Average._fields
    )
    return [Average(*at_age) for at_age in zip(*by_option, strict=True)]


def with_factors(
    review: Review,
    line: str,
    models: Sequence[str],
    averages: Sequence[Average],
    typed: Mapping[int, float],
) -> Draft:
    """The draft in which the models have these averages, and the typed factors by their ages."""
    options = {
        option: _shortest([getattr(average, option) for average in averages])
        for option in Average._fields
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
