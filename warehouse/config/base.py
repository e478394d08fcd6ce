"""What every part of runoff.toml shares: no unknown keys, and errors that name the key."""

import json
import re
from collections.abc import Collection, Mapping
from datetime import date
from typing import Annotated, Any, Self, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from runoff.models.base.model import Model
from runoff.models.core.triangle import Measure
from runoff.models.counts.number_of_claims import COUNTED, Counted, require_model_of_counts
from runoff.models.registry import model_class, split_name
from runoff.warehouse.errors import InputError, suggestion


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, serialize_by_alias=True
    )

    @model_validator(mode="before")
    @classmethod
    def _no_unknown_key(cls, values: Any) -> Any:
        if isinstance(values, dict) and cls.model_config["extra"] == "forbid":
            require_known_keys(
                values, [field.alias or name for name, field in cls.model_fields.items()]
            )
        return values


class LineEntry(Section):
    """One of a line's judgements or treaties, which its segments inherit."""

    _given_for: str | None = PrivateAttr(default=None)

    @property
    def given_for(self) -> str | None:
        """In a segment's settings: the line, branch or segment in whose section it stands."""
        return self._given_for

    def from_section(self, name: str) -> Self:
        inherited = self.model_copy()
        inherited._given_for = name
        return inherited


def require_known_keys(keys: Collection[str], known: Collection[str]) -> None:
    """Refuse any of `keys` that is not `known`, and suggest the nearest that is."""
    for key in keys:
        if key not in known:
            raise ValueError(f'"{key}" is not a setting here. {suggestion(key, known)}')


def section_of(line: str) -> str:
    """The name of a line's section, as runoff.toml must write it."""
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", line)
    return f"lines.{line if is_bare else json.dumps(line, ensure_ascii=False)}"


def _model_name(text: str) -> str:
    split_name(text)
    return text


def _day(value: Any) -> Any:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f'"{value}" is not a date. Write it as 2025-12-31.') from None


type ModelName = Annotated[str, AfterValidator(_model_name)]
type Day = Annotated[date, BeforeValidator(_day)]


class OptionError(ValueError):
    """Options that a model refuses."""

    def __init__(self, place: str, problem: str) -> None:
        super().__init__(f"{place}: {problem}")
        self.problem = problem


def with_options(name: str, options: Mapping[str, Any]) -> Model:
    """The model called `name` with these options, or an error that names the option at fault."""
    model_type = model_class(name)
    require_known_keys(options, model_type.model_fields)
    try:
        return model_type(**options)
    except ValidationError as error:
        place, problem = next(iter(_problems(error).items()))
        raise OptionError(f"{name}.{place}", problem) from None


def configured(
    text: str, options: Mapping[str, Any], measure: Measure | None, seed: int
) -> tuple[str, Model, Measure | None]:
    """The name, the model and the measure, if any, that a command or a function was given."""
    try:
        name, named_measure = split_name(text)
        if measure not in (None, "paid", "incurred") or (
            named_measure and measure and named_measure != measure
        ):
            raise ValueError(
                f'{text} cannot be fitted to "{measure}". Name one measure: paid or incurred.'
            )
        if seed < 0:
            raise ValueError("A seed cannot be negative.")
        return name, with_options(name, options), named_measure or measure
    except ValueError as error:
        raise InputError(str(error)) from None


def configured_for_triangles(
    text: str, options: Mapping[str, Any], measure: str | None, seed: int
) -> tuple[str, Model, Measure | None, Counted | None]:
    """As `configured`, where the measure may be a count of claims. That is then given last."""
    name, _, suffix = text.partition(":")
    if not (counted := COUNTED.get(suffix or measure or "")):
        return *configured(text, options, cast(Measure | None, measure), seed), None
    if measure and COUNTED.get(measure) != counted:
        raise InputError(f'{text} cannot be fitted to "{measure}". Name one measure.')
    name, model, _ = configured(name, options, None, seed)
    try:
        require_model_of_counts(name, model)
    except ValueError as error:
        raise InputError(str(error)) from None
    return name, model, None, counted


def describe(error: ValidationError) -> list[str]:
    """A sentence for each key at fault."""
    return [f"{place}: {problem}" for place, problem in _problems(error).items()]


def _problems(error: ValidationError) -> dict[str, str]:
    """The first problem of each key, by the key's path. Entries of a list count from 1."""
    problems: dict[str, str] = {}
    for detail in error.errors():
        # A value that may be of several types fails once for each, under the type's name.
        keys = [
            key
            for key in detail["loc"]
            if not any(marker in str(key) for marker in ("[", "constrained-"))
        ]
        keys = [key for key in keys if key not in ("float", "str", "int")]
        place = "".join(f" no. {key + 1}" if isinstance(key, int) else f".{key}" for key in keys)
        should = detail["msg"].replace("Input should", "It should")
        if detail["type"] in ("model_type", "dict_type"):
            should = "It should be a table of settings"
        text = f"{should}, not {detail['input']!r}."
        if detail["type"] == "value_error":
            text = str(detail["ctx"]["error"])
        elif detail["type"] in ("missing", "extra_forbidden"):
            text = (
                "It is required. Add it."
                if detail["type"] == "missing"
                else "There is no such key."
            )
        elif detail["type"] == "list_type" and isinstance(detail["input"], dict):
            text = f"It is a list. Start each entry with [[{place[1:]}]], in double brackets."
        problems.setdefault(place[1:] or "top level", text)
    return problems
