"""The fits by the prior close's defaults, which show a change of method in the run-off."""

from collections.abc import Callable
from dataclasses import dataclass

from runoff.tasks.fit_worker import Fit
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job
from runoff.warehouse.config.base import OptionError
from runoff.warehouse.config.basis import Basis, Key
from runoff.warehouse.config.former_method import ReleaseMethod
from runoff.warehouse.results.comparison.priors import comparisons, stored_priors
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run

type FitPair = tuple[Fit, Fit]
"""A fit by the method of the prior close, and the same by today's."""


@dataclass(frozen=True)
class MethodChange:
    """The fits that measure a change of default method. There are none if it cannot be measured."""

    members: dict[Key, FitPair]
    """The members of the result, with all judgements."""
    unjudged: FitPair | None
    """The model from which the run-off measures the judgements."""

    @property
    def pairs(self) -> list[FitPair]:
        return [*self.members.values(), self.unjudged] if self.unjudged else []


def plan_method_change(
    fit: Callable[[Key, Basis, ReleaseMethod], Fit],
    basis: Basis,
    names: list[str],
    prior: Run,
    line: str,
    method: ReleaseMethod,
) -> MethodChange | None:
    """The fits that measure how `method` differs from that of the prior close, if it does."""
    former = ReleaseMethod.of(prior, line, basis.measures)
    # A model that the prior close did not fit has no former method.
    fitted_then = {basis.key(name)[0] for name in prior.manifest["lines"][line]["fits"]}

    def by_both(key: Key, stage: Basis) -> FitPair:
        return fit(key, stage, former if key[0] in fitted_then else method), fit(key, stage, method)

    # The run-off takes a change of `select` for a judgement, if the former model is still fitted.
    unjudged, stage = basis.members[0], next(basis.stages())
    former_model = basis.key(prior.base_model(line) or basis.settings.selection)
    if former_model != unjudged and former_model in basis.published(names):
        unjudged, stage = former_model, basis
    try:
        members = {key: by_both(key, basis) for key in basis.members}
        change = MethodChange(members, by_both(unjudged, stage))
    except OptionError:  # The user has set an option that goes only with the new defaults.
        return MethodChange({}, None)
    return change if any(then != now for then, now in change.pairs) else None


def prior_closes(job: Job, scope: ValuationScope) -> dict[str, tuple[Run, str]]:
    """The close that each line's run-off will start from, and the line's name in it.

    After a change of `split`, that is the first of the lines with which it shares a level.
    """
    run_index = RunIndex.of(job.project)
    if not job.reproduces:
        priors = comparisons(run_index, scope.closing(job, scope.lines))
    elif job.reproduces.has("method_effects"):
        priors = stored_priors(run_index, job.reproduces)
    else:
        return {}
    former: dict[str, tuple[Run, str]] = {}
    for name, prior in priors.items():
        opening = (
            (run, line)
            for line, run in prior.opening_lines(name).items()
            if run and run.calendar == job.settings.periods and line in run.closed_lines
        )
        if first := next(opening, None):
            former |= dict.fromkeys(prior.closing_lines(name), first)
    return former
