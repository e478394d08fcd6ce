"""What leads from a number, or from a point that needs a look, to its claims."""

from dataclasses import dataclass
from typing import Literal

from runoff.warehouse.claims.line_claims import RankedBy

type ClaimView = Literal["moved", "reserves", "run_off", "findings"]


@dataclass(frozen=True)
class Trail:
    """By default it leads to the line's largest movements since the prior close.

    So does a view for which the run has stored nothing.
    """

    view: ClaimView = "moved"
    origins: str | None = None
    """A span as in runoff.toml. None is every origin."""
    periods: str | None = None
    """The span of the movements. None is the time since the prior close, or the last period."""
    by: RankedBy = "incurred"
    claims: tuple[str, ...] = ()
    """The claims that come first, whatever their size."""
    checks: tuple[str, ...] = ()
    """The checks whose findings are meant."""
    line: str | None = None
    """The line or segment that it leads to, if that is not the point's own."""
