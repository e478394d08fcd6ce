"""Reinsurance: quota share on the whole reserve, excess of loss on reported claims (Neuhaus 13)."""

from typing import Self

from pydantic import Field, model_validator

from runoff.models.core.options import Span
from runoff.warehouse.config.base import Entry


class Treaty(Entry):
    origin: Span = ".."
    quota_share: float = Field(default=0.0, ge=0, le=1)
    """The share that is ceded."""
    retention: float | None = Field(default=None, ge=0)
    """The retention on each claim, net of the quota share."""
    limit: float | None = Field(default=None, gt=0)
    """The most that the layer pays on a claim."""

    @model_validator(mode="after")
    def _cedes_something(self) -> Self:
        if self.retention is None and (self.limit or not self.quota_share):
            raise ValueError("Give a quota_share, or a retention with or without a limit.")
        return self
