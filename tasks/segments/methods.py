"""Which segments cannot stand alone, and the model that each of those gets."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date

from runoff.checks.outcome import Outcome
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.errors import Unmatched
from runoff.models.development.patterns import outstanding
from runoff.models.registry import BORROWED, EXCESS_LOAD
from runoff.models.valuation.recoveries import opposite
from runoff.tasks.job import Job
from runoff.tasks.segments import parents
from runoff.tasks.segments.parents import Parent
from runoff.warehouse.config.base import section_of
from runoff.warehouse.config.basis import Basis
from runoff.warehouse.config.judgements import Estimate, Judgement, Override, Weights
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.segments import CAPPED, EVENT, EXCESS, LAYER, PARTS, Segment, under

FEW_CLAIMS = 30
"""With fewer claims that have an amount, a segment borrows from a parent twice its size."""
SHORT_MONTHS = 36
MOST_UNSEEN = 0.1
"""A segment borrows if its parent pays more than this share at ages that it has not reached."""


@dataclass(frozen=True)
class Choice:
    """A model that takes the place of the line's selected one."""

    model: str
    reason: str | None = None
    """Why the segment is thin, if that is the cause."""


def choose(job: Job, segment: Segment, failure: str | None) -> Choice | None:
    """`failure` is what went wrong with the line's selected model, if that has been tried."""
    if _selects_for_itself(job.settings, segment):
        return None
    if segment.values.get(LAYER) == EXCESS:
        return Choice(EXCESS_LOAD)
    borrow = job.settings.of_line(segment.name).borrow
    if segment.event or borrow:
        return Choice(BORROWED)
    reason = None if borrow is False else failure or _why_thin(job, segment)
    return Choice(BORROWED, reason) if reason else None


def may_want_data(job: Job, segment: Segment) -> bool:
    """Whether the segment borrows if its selected model fails. If not, it stops like a line."""
    size = parents.size_of(job, [segment.name])
    is_sparse = size.claims < parents.ENOUGH_CLAIMS or not parents.has_case_estimates(job, segment)
    return (
        (is_sparse or size.months < SHORT_MONTHS)
        and job.settings.of_line(segment.name).borrow is None
        and not _selects_for_itself(job.settings, segment)
    )


def parents_for(
    job: Job, segment: Segment, model: str, excluded_claims: Collection[str]
) -> list[Parent]:
    """The wider claims that a model rests on, if any: see `Fit.parents`."""
    wider = []
    if model == BORROWED:
        wider = [parents.nearest_parent(job, segment)]
    elif model == EXCESS_LOAD and segment.values.get(LAYER) == EXCESS:
        capped = replace(segment, values={**segment.values, LAYER: CAPPED})
        wider = [parents.widest_parent(job, layer) for layer in (capped, segment)]
    return [parents.without_excluded(job, it, segment.name, excluded_claims) for it in wider]


def require_match(judgement: Judgement, segment: Segment | None, basis: Basis) -> None:
    """Raise `Unmatched` for an estimate that is not an event's, or weights that do not apply."""
    if isinstance(judgement, Estimate) and not (
        segment and segment.event and EVENT in segment.branches[str(judgement.given_for)]
    ):
        raise Unmatched(
            'An estimate is for an event. Put "event" in split, and give it in the section of '
            "that event's branch."
        )
    if segment and isinstance(judgement, Weights) and not _is_its_own(judgement.given_for, segment):
        selected = basis.members[0][0]
        only_holds = {basis.key(name)[0] for name in judgement.models} == {LAST_CLOSE}
        if selected in (BORROWED, EXCESS_LOAD) and not only_holds:
            raise Unmatched(f"The segment has {selected}, which only its own weights replace.")


def _is_its_own(section: str | None, segment: Segment) -> bool:
    """Whether a section is for the segment alone, or for its event or its excess layer."""
    if section is None or section == segment.name:
        return True
    fixed = segment.branches[section]
    return fixed.get(LAYER) == EXCESS or bool(segment.event and EVENT in fixed)


def _selects_for_itself(settings: Settings, segment: Segment) -> bool:
    return any(
        (section.select or section.models) and _is_its_own(name, segment)
        for name in segment.branches
        if (section := settings.lines.get(name))
    )


def _why_thin(job: Job, segment: Segment) -> str | None:
    size, widest = parents.size_of(job, [segment.name]), parents.widest_parent(job, segment)
    wider = widest.size(job)
    if not size.claims:
        return "It has no amounts that a model could fit."
    if size.claims < FEW_CLAIMS and wider.claims >= 2 * size.claims:
        return f"It has only {size.claims} claim{'s' * (size.claims > 1)} with an amount."
    span = size.months - size.months_ended
    if span < SHORT_MONTHS and size.months_ended >= wider.months_ended + 12:
        return f"Its accidents span only {span} months, and have ended."
    if wider.months < size.months + 12:
        return None
    cube = widest.read(job)
    unpaid = outstanding((opposite(cube) if segment.is_subtracted else cube).triangle(), "paid")
    if (unseen := unpaid[size.months // job.settings.calendar.months - 1]) <= MOST_UNSEEN:
        return None
    return (
        f"Its history ends at age {size.months} months, after which {widest.name} pays "
        f"{unseen:.0%} of its cost."
    )


def explain(
    job: Job, segment: Segment, choice: Choice | None, basis: Basis, as_of: date
) -> list[Outcome]:
    """The warnings that say how a segment is reserved, and which of its settings may mislead."""
    name, parent = segment.name, parents.nearest_parent(job, segment)
    problems = {"settings_fit_segment": " ".join(_misleading(segment, choice, basis)) or None}
    if choice and choice.reason:
        source = f"borrows the pattern of {parent.name}"
        if parent.segments == (name,):
            source = "has no wider set of claims to borrow from, and takes a smoothed pattern"
        problems["stands_alone"] = (
            f"The segment {source}. {choice.reason} To fit it alone, set borrow = false under "
            f"[{section_of(name)}]; borrow = true ends this warning."
        )
    if choice and segment.event:
        problems["event_has_estimate"] = _without_estimate(job.settings, segment, as_of)
    return [
        Outcome.of(name, "models", check, "warning", problem)
        for check, problem in problems.items()
        if problem
    ]


def _without_estimate(settings: Settings, segment: Segment, as_of: date) -> str | None:
    """The warning of an event that has no estimate. Only its first such segment gets it."""
    branch = next(name for name, fixed in segment.branches.items() if EVENT in fixed)
    lacking = (
        name
        for name in under(branch, settings.segments)
        if not any(estimate.is_in_force(as_of) for estimate in settings.own(name).estimate)
    )
    if next(lacking, None) != segment.name:
        return None
    return (
        f"The event {segment.event} has no estimate, so it is held at its claims so far, with a "
        f"development borrowed from the other claims of {segment.line}. Give its ultimate under "
        f"[[{section_of(branch)}.estimate]], with a reason and a date in from."
    )


def _misleading(segment: Segment, choice: Choice | None, basis: Basis) -> Iterator[str]:
    for override in basis.of_kind(Override):
        fixed = segment.branches[override.given_for or segment.name]
        parts = [name for name in PARTS if name in segment.values and name not in fixed]
        given_for = section_of(str(override.given_for))
        if override.given_for not in (None, segment.name) and isinstance(
            override.options.get("prior_ultimate"), dict
        ):
            yield (
                f"The prior_ultimate of {given_for} counts in full in each of its segments. Give "
                "each its own, in its section."
            )
        if parts and "loss_ratio" in override.options:
            yield (
                f"The loss_ratio of {given_for} counts once for each "
                f"{' and '.join(parts)}, since each has the whole premium. Give each its own, in "
                "the section of its branch."
            )
    model, measure = basis.members[0]
    if measure == "incurred" and not basis.has_case_estimates:
        yield (
            f"{model}:incurred is selected, but this amount has no case estimates. So it reads the "
            "payments, and adds no tail to them. Select neuhaus for it, or set borrow = true."
        )
    if choice and basis.settings.inflation:
        yield f"inflation has no effect on {choice.model}, whose pattern holds past inflation."
