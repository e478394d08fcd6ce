"""Reinsurance: quota share on the whole reserve, excess of loss on single claims (Neuhaus 13)."""

from typing import Literal, Self

from pydantic import Field, model_validator

from runoff.models.core.options import Span
from runoff.models.core.periods import parse_span
from runoff.warehouse.config.base import LineEntry


class Treaty(LineEntry):
    origin: Span = ".."
    quota_share: float = Field(default=0.0, ge=0, le=1)
    """The share that is ceded."""
    retention: float | None = Field(default=None, ge=0)
    """The retention on each claim, net of the quota share."""
    limit: float | None = Field(default=None, gt=0)
    """The most that the layer pays on a claim."""
    basis: Literal["case", "ultimate"] = "case"
    """Whether the layer takes its share of the case estimates alone, or of the whole reserve."""
    aggregate_deductible: float | None = Field(default=None, ge=0)
    """What the insurer keeps of each treaty year's total in the layer."""
    aggregate_limit: float | None = Field(default=None, gt=0)
    """The most that the layer pays for a treaty year, after the aggregate deductible."""

    @model_validator(mode="after")
    def _cedes_something(self) -> Self:
        if self.retention is None and self.has_aggregate_terms:
            raise ValueError(
                "Aggregate terms belong to a layer. Give its retention, which may be 0."
            )
        if self.retention is None and (self.limit or not self.quota_share):
            raise ValueError("Give a quota_share, or a retention with or without a limit.")
        return self

    @property
    def has_aggregate_terms(self) -> bool:
        return self.aggregate_deductible is not None or self.aggregate_limit is not None

    def year_of(self, month: int, year_end: int) -> int:
        """A number for the treaty year of a month.

        The years run from the start of `origin`, or else up to its end, or else with the calendar.
        """
        span, always = parse_span(self.origin, year_end), parse_span("..")
        renewal = span.start or (year_end if span.stop == always.stop else span.stop)
        return (month - renewal % 12) // 12
