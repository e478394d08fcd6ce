"""The actuary's judgements on a line, as runoff.toml states them."""

from collections.abc import Mapping
from datetime import date
from itertools import combinations
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    StringConstraints,
    model_validator,
)

from runoff.models.core.options import Span
from runoff.models.core.periods import parse_span
from runoff.models.core.triangle import Measure
from runoff.models.development.exclusions import Exclusion
from runoff.models.registry import model_class, split_name
from runoff.warehouse.config.base import Day, LineEntry, ModelName, require_known_keys, with_options

NEED_A_REASON = (
    *("exclude", "factors", "pattern", "loss_ratio", "prior_ultimate", "load"),
    *("count_factors", "severity_factors"),
)
"""The options that overrule the data. Only a judgement with a reason and a date may set them."""

type Reason = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class Judgement(LineEntry):
    kind: ClassVar[str]

    def is_in_force(self, as_of: date) -> bool:
        """Whether the judgement is in force at this valuation date."""
        return True

    def terms(self) -> dict[str, Any]:
        """What was decided, without the reason and the dates."""
        not_terms = {"reason", "start", "until", "as_of"}
        return self.model_dump(mode="json", exclude=not_terms, exclude_defaults=True)


class PermanentOptions(Judgement):
    """The options of a model that hold at every date."""

    kind = "options"
    model: str
    options: dict[str, Any]


class Dated(Judgement):
    reason: Reason
    start: Day = Field(alias="from")
    """The first valuation date at which it holds."""
    until: Day | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.until and self.until < self.start:
            raise ValueError("until lies before from, so this would never hold.")
        return self

    def is_in_force(self, as_of: date) -> bool:
        return self.start <= as_of <= (self.until or date.max)


class Weights(Dated):
    """The weights of the models in the booked reserve of some origins."""

    kind = "weights"
    origin: Span = ".."
    models: dict[ModelName, Annotated[float, Field(gt=0)]]

    @model_validator(mode="after")
    def _add_up(self) -> Self:
        if abs((total := sum(self.models.values())) - 1) > 1e-6:
            raise ValueError(f"The weights add up to {total:g}. Make that 1.")
        return self


class Exclude(Dated):
    """Excludes a claim, or the link ratios that meet all the conditions given."""

    kind = "exclude"
    claim: Annotated[str, BeforeValidator(str)] | None = None
    origin: Span | None = None
    age: int | None = Field(default=None, ge=1)
    diagonal: Span | None = None
    measure: Measure | None = None

    @model_validator(mode="after")
    def _one_thing(self) -> Self:
        if (self.claim is not None and len(self.terms()) > 1) or not (
            self.claim or self.origin or self.diagonal
        ):
            raise ValueError("Name either a claim, or ratios by their origin or diagonal.")
        return self

    def ratios(self) -> Exclusion | None:
        return None if self.claim else Exclusion(**self.terms(), reason=self.reason)


class Include(Dated):
    """A model that is fitted beside those that the settings list."""

    kind = "include"
    model: ModelName


class Override(Dated):
    """Dated options of a model, such as selected factors or a prior loss ratio.

    Every key but `model`, `reset`, `reason`, `from` and `until` is taken as one of its options.
    """

    model_config = ConfigDict(extra="allow")

    kind = "override"
    model: Annotated[list[ModelName], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
    reset: list[str] = Field(default_factory=list)
    """The options that first go back to their defaults."""

    @property
    def options(self) -> Mapping[str, Any]:
        return self.model_extra or {}

    @model_validator(mode="after")
    def _valid_options(self) -> Self:
        if not (self.options or self.reset) or not self.model:
            raise ValueError("Name a model and its options, as in factors = { 12 = 1.5 }.")
        for name in self.model:
            with_options(split_name(name)[0], self.options)
            require_known_keys(self.reset, model_class(split_name(name)[0]).model_fields)
        table = self.options.get("loss_ratio")
        for first, later in combinations(table if isinstance(table, dict) else (), 2):
            if _covers(later, first):
                raise ValueError(
                    f"The loss_ratio for {later} would replace that for {first}. Put the wider "
                    "range first."
                )
        return self


def _covers(outer: str, inner: str) -> bool:
    """Whether one range holds the other, in whichever month the year ends."""
    spans = ((parse_span(outer, end), parse_span(inner, end)) for end in range(1, 13))
    return all(wide.start <= narrow.start and narrow.stop <= wide.stop for wide, narrow in spans)


class Accept(Dated):
    """The result stands, although its history does not support it."""

    kind = "accept"
    PREFIX: ClassVar[str] = "An implausible result is accepted"
    """The start of the warning that replaces the doubt."""


class Estimate(Dated):
    """The ultimate cost of an event, in the section of its branch."""

    kind = "estimate"
    ultimate: float = Field(ge=0)
    _share: float | None = PrivateAttr(default=None)

    @property
    def share(self) -> float | None:
        """One segment's part of the ultimate, once that has been shared out."""
        return self._share

    def with_share(self, share: float) -> Self:
        part = self.model_copy()
        part._share = share
        return part

    def terms(self) -> dict[str, Any]:
        is_whole = self.share is None or round(abs(self.share) - self.ultimate, 2) == 0
        return super().terms() | ({} if is_whole else {"share": round(self.share or 0.0, 2)})


class Add(Judgement):
    """A management adjustment: an amount added to the models' reserve at one valuation date."""

    kind = "add"
    reason: Reason
    as_of: Day
    amount: float
    origin: Span = ".."
    part: Literal["rbns", "ibnr"] = "rbns"

    def is_in_force(self, as_of: date) -> bool:
        return as_of == self.as_of
