"""What the options of several models have in common."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.core.periods import parse_span
from runoff.models.core.triangle import Triangle


class Options(BaseModel):
    """A frozen table of options, which rejects unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        """Yield a warning for each option that had no effect on the `forecast` of `data`.

        A subclass yields its bases' warnings, and then those on its own options.
        """
        return iter(())

    def changed(self, *options: str) -> list[str]:
        """The names among `options` whose values differ from their defaults.

        A close builds a model from a dump of all its options, so it is not known which the user
        gave.
        """
        fields = type(self).model_fields
        return [
            name
            for name in options
            if getattr(self, name) != fields[name].get_default(call_default_factory=True)
        ]


class UnusedOption(str):
    """A warning that an option had no effect. It is shown for all models, selected or not."""


def no_effect(option: str, reason: str, on: str | None = None) -> UnusedOption:
    """The warning on an option that cannot apply."""
    return UnusedOption(f"The option {option} has no effect{f' on {on}' if on else ''}: {reason}.")


def _valid_span(text: str) -> str:
    parse_span(text)
    return text


def _as_text(value: Any) -> Any:
    return value if isinstance(value, bool | float | list | dict) else str(value)


type Span = Annotated[str, BeforeValidator(_as_text), AfterValidator(_valid_span)]
"""A period such as 2021 or 2021Q3, a date, or a range such as 2019..2021 or 2024Q3.."""
