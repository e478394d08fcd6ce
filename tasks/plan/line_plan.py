"""A line's plan: its fits, and what booking needs to make one result of them."""

from dataclasses import dataclass, replace

from runoff.checks.outcome import Outcome
from runoff.models.valuation.inflation import YieldCurve
from runoff.tasks.fit_worker import Fit
from runoff.tasks.plan.method_change import MethodChange
from runoff.tasks.segments.methods import Choice
from runoff.warehouse.config.basis import Basis, Key
from runoff.warehouse.config.former_method import BLENDED
from runoff.warehouse.config.judgements import Judgement


@dataclass(frozen=True)
class LinePlan:
    line: str
    basis: Basis
    published: list[Fit]
    """The fits whose tables are stored: the members of the result, and the line's other models."""
    stages: list[dict[Key, Fit]]
    """The members of the result without judgements, and then with each judgement added in turn."""
    discount: YieldCurve | None
    period_months: int
    """The length of a future period."""
    method_change: MethodChange | None
    unmatched: list[tuple[Judgement, str]]
    """The judgements that match nothing in the line, each with why. A segment goes without those
    that it only inherits.
    """
    choice: Choice | None = None
    """In a segment that cannot stand alone: the model that is selected for it, and why."""
    holding: tuple[Outcome, ...] = ()
    """If `last-close` has a weight: the checks that those origins can be held."""

    @property
    def is_pooled(self) -> bool:
        """Whether the selected model rests on other segments."""
        return bool(self.members[0].parents)

    @property
    def members(self) -> list[Fit]:
        """The fits that the result rests on, with all judgements. The first gives its range."""
        return list(self.stages[-1].values())

    @property
    def fits(self) -> list[Fit]:
        """Every fit that the close needs, each once."""
        of_stages = [fit for stage in self.stages for fit in stage.values()]
        former = [fit for fit, _ in self.method_change.pairs] if self.method_change else []
        fits = {fit.key: fit for fit in self.published}
        for fit in of_stages + former:
            fits.setdefault(fit.key, replace(fit, is_published=False))
        return list(fits.values())

    @property
    def models(self) -> list[str]:
        """The models that are fitted, with the members of a blend."""
        blended = BLENDED if any(fit.has_members for fit in self.published) else ()
        return sorted({*blended, *(fit.model for fit in self.published)})
