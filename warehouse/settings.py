"""runoff.toml: its keys, their defaults, and errors that name the key."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from runoff.models.model import DEFAULT_SEED, Model
from runoff.models.periods import PERIOD_LENGTHS, Calendar
from runoff.models.registry import model_class, split_name
from runoff.models.triangle import Measure
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.layouts import CLAIMS, EXPOSURE, STATUSES
from runoff.warehouse.textfile import decode

DEFAULT_MODELS = ("neuhaus", "mack:paid", "mack:incurred", "csr", "ccl")


def _only(keys: Mapping[str, Any], known: Mapping[str, Any] | tuple[str, ...]) -> None:
    for key in keys:
        if key not in known:
            raise ValueError(f'"{key}" is not a setting here. {suggestion(key, known)}')


def _model_name(text: str) -> str:
    split_name(text)
    return text


def _model(name: str, options: Mapping[str, Any]) -> Model:
    kind = model_class(name)
    _only(options, kind.model_fields)
    try:
        return kind(**options)
    except ValidationError as error:
        raise ValueError(f"{name}.{_describe(error)[0]}") from None


def configured(
    text: str, options: Mapping[str, Any], measure: Measure | None, seed: int
) -> tuple[str, Model, Measure | None]:
    """The name, the model and the measure, if any, that a command or a function was given."""
    try:
        name, named = split_name(text)
        if measure not in (None, "paid", "incurred") or (named and measure and named != measure):
            raise ValueError(
                f'{text} cannot be fitted to "{measure}". Name one measure: paid or incurred.'
            )
        if seed < 0:
            raise ValueError("A seed cannot be negative.")
        return name, _model(name, options), named or measure
    except ValueError as error:
        raise InputError(str(error)) from None


type ModelName = Annotated[str, AfterValidator(_model_name)]
type Share = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    @model_validator(mode="before")
    @classmethod
    def _no_unknown_key(cls, values: Any) -> Any:
        if isinstance(values, dict):
            _only(values, cls.model_fields)
        return values


class CalendarSettings(Section):
    months: int = 3
    year_end: int = Field(default=12, ge=1, le=12)

    @field_validator("months")
    @classmethod
    def _divides_a_year(cls, months: int) -> int:
        if months not in PERIOD_LENGTHS:
            raise ValueError(f"A period has 1, 3, 4, 6 or 12 months, not {months}.")
        return months


class ClaimsSettings(Section):
    files: str = "inbox/claims*"
    columns: dict[str, str] = {}
    status: dict[str, list[str]] = {}
    date_order: Literal["dmy", "mdy"] | None = None
    ids_per_line: bool = False

    @field_validator("columns")
    @classmethod
    def _standard_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        _only(columns, CLAIMS.kinds)
        return columns

    @field_validator("status")
    @classmethod
    def _one_meaning_each(cls, status: dict[str, list[str]]) -> dict[str, list[str]]:
        _only(status, STATUSES)
        meanings: dict[str, str] = {}
        for meaning, codes in status.items():
            for code in codes:
                if meanings.setdefault(code.strip().lower(), meaning) != meaning:
                    raise ValueError(f'"{code}" has two meanings. List it under one status.')
        return status


class ExposureSettings(Section):
    files: str = "inbox/exposure*"
    columns: dict[str, str] = {}

    @field_validator("columns")
    @classmethod
    def _standard_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        _only(columns, EXPOSURE.kinds)
        return columns


class Tolerance(Section):
    """The share of a line's records that may fail a check before the line stops."""

    impossible_dates: Share = 0.02
    late_entries: Share = 0.2
    vanished_open_claims: Share = 0.1
    closed_with_case_estimate: Share = 0.05
    negative_amounts: Share = 0.2
    incurred_differs: Share = 0.02
    falling_paid: Share = 0.1
    reopened_claims: Share = 0.2


class Reserving(Section):
    models: list[ModelName] | None = Field(default=None, min_length=1)
    select: ModelName | None = None
    seed: int = Field(default=DEFAULT_SEED, ge=0)
    options: dict[str, dict[str, Any]] = {}
    tolerance: Tolerance = Tolerance()

    @field_validator("options")
    @classmethod
    def _valid_options(cls, options: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        for name, values in options.items():
            _model(name, values)
        return options

    @property
    def selection(self) -> str:
        """The model whose result is booked: by default `neuhaus`, or else the first listed."""
        names = self.models or DEFAULT_MODELS
        return self.select or next((n for n in names if split_name(n)[0] == "neuhaus"), names[0])

    def overlaid(self, line: Self) -> Self:
        """These settings with those that `line` sets itself on top."""
        changes = {key: getattr(line, key) for key in line.model_fields_set}
        changes["options"] = {
            name: self.options.get(name, {}) | line.options.get(name, {})
            for name in self.options | line.options
        }
        own_tolerance = line.tolerance.model_dump(exclude_unset=True)
        changes["tolerance"] = self.tolerance.model_copy(update=own_tolerance)
        return self.model_copy(update=changes)


class Settings(Section):
    calendar: CalendarSettings = CalendarSettings()
    claims: ClaimsSettings = ClaimsSettings()
    exposure: ExposureSettings = ExposureSettings()
    reserving: Reserving = Reserving()
    lines: dict[str, Reserving] = {}

    @property
    def periods(self) -> Calendar:
        return Calendar(self.calendar.months, self.calendar.year_end)

    def of_line(self, line: str) -> Reserving:
        return self.reserving.overlaid(self.lines.get(line, Reserving()))


def read_settings(path: Path) -> Settings:
    try:
        return Settings.model_validate(tomllib.loads(decode(path.read_bytes(), path.name)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Correct that line. Text goes in quotes, "
            "and paths take forward slashes."
        ) from None
    except ValidationError as error:
        raise InputError("\n".join(f"{path.name}, {line}" for line in _describe(error))) from None


def _describe(error: ValidationError) -> list[str]:
    lines = []
    for fault in error.errors():
        place = ".".join(part for part in fault["loc"] if isinstance(part, str)) or "top level"
        own_words = fault["type"] == "value_error"
        should = fault["msg"].replace("Input should", "It should")
        if fault["type"] in ("model_type", "dict_type"):
            should = "It should be a table of settings"
        text = fault["ctx"]["error"] if own_words else f"{should}, not {fault['input']!r}."
        lines.append(f"{place}: {text}")
    return lines
