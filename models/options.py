"""What the options of several models have in common."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from runoff.models.periods import parse_span


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _valid_span(text: str) -> str:
    parse_span(text)
    return text


def _as_text(value: Any) -> Any:
    return value if isinstance(value, bool | float | list | dict) else str(value)


type Span = Annotated[str, BeforeValidator(_as_text), AfterValidator(_valid_span)]
"""A period such as 2021 or 2021Q3, a date, or a range such as 2019..2021 or 2024Q3.."""
