"""Which fits a close makes: those it publishes, and those that measure judgement and method."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, lru_cache

from runoff.checks.outcome import Outcome
from runoff.models.base.model import derive_seed
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Unmatched
from runoff.models.core.periods import Calendar
from runoff.models.core.text import listing
from runoff.models.core.triangle import Triangle
from runoff.models.registry import EXCESS_LOAD
from runoff.models.valuation.inflation import YieldCurve
from runoff.tasks.fit_worker import Fit, Fitted, digest, reads_histories
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job
from runoff.tasks.segments import methods, parents
from runoff.tasks.segments.methods import Choice
from runoff.tasks.step import step
from runoff.tasks.unused_settings import unused_settings
from runoff.warehouse.config.base import OptionError, section_of, with_options
from runoff.warehouse.config.basis import Basis, Key, choose_models
from runoff.warehouse.config.former_method import BLENDED, ReleaseMethod
from runoff.warehouse.config.judgements import Add, Judgement
from runoff.warehouse.results.comparison.priors import comparisons, stored_priors
from runoff.warehouse.results.last_close import LastUltimates, last_ultimates
from runoff.warehouse.segments import CAPPED, LAYER, line_of, under
from runoff.warehouse.staging.curves_and_indices import Rates
from runoff.warehouse.staging.ingest import Load
from runoff.warehouse.staging.read_cube import Build, read_line, rows_of, with_histories
from runoff.warehouse.store.ledger import fingerprint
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


@step("Plan the fits")
def plan(
    job: Job,
    scope: ValuationScope,
    loads: list[Load],
    data_outcomes: list[Outcome],
    failures: Mapping[str, str],
) -> tuple[list[LinePlan], list[Outcome]]:
    """Plan each line that no check has stopped, and check its judgements and settings.

    `failures` has the segments whose selected model has failed for want of data.
    Returns the plans of the lines that may go on, and the outcomes of those checks.
    """
    outcomes = _estimates_without_claims(job, scope)
    stopped = {outcome.line for outcome in data_outcomes + outcomes if outcome.stops}
    rates = Rates.read(loads, job.settings.periods, scope.run_key.as_of)
    priors = _priors(job, scope)
    planned = {
        line: plan_line(job, line, scope.run_key.as_of, rates, priors.get(line), failures)
        for line in scope.lines
        if not stopped & {line, line_of(line, job.settings.segments)}
    }
    plans = []
    for line_plan in planned.values():
        checks = check_judgements(job, line_plan, planned)
        outcomes += checks + unused_settings(job, line_plan)
        if segment := job.settings.segments.get(line_plan.line):
            outcomes += methods.explain(
                job, segment, line_plan.choice, line_plan.basis, scope.run_key.as_of
            )
        if not any(check.stops for check in checks):
            plans.append(line_plan)
    return plans, outcomes


def fits_of(plans: list[LinePlan], but: Iterable[Fitted] = ()) -> list[Fit]:
    """The fits that the plans need, less those that have been tried."""
    tried = {attempt.fit.key for attempt in but}
    return [fit for line_plan in plans for fit in line_plan.fits if fit.key not in tried]


def plan_line(
    job: Job,
    line: str,
    as_of: date,
    rates: Rates,
    prior: tuple[Run, str] | None = None,
    failures: Mapping[str, str] | None = None,
) -> LinePlan:
    data = read_line(job.staged, line, job.settings.periods)
    triangle = data.triangle()
    settings, names = choose_models(job.settings, line, data)
    segment = job.settings.segments.get(line)
    choice = methods.choose(job, segment, (failures or {}).get(line)) if segment else None
    if choice:
        settings = settings.model_copy(update={"select": choice.model})
        if segment and segment.event:  # The line's models would expect more such events.
            names = []
    stored_line = job.reproduces.manifest["lines"].get(line, {}) if job.reproduces else {}
    stored_fits = stored_line.get("fits", {})
    if stored_fits:  # A stored run keeps the models that its release chose by default.
        names = list(stored_fits)
        settings = settings.model_copy(update={"select": stored_line["base_model"]})
    basis = Basis.at(settings, data.measures, as_of)
    if segment:
        has_case = parents.has_case_estimates(job, segment)
        basis = replace(basis, has_case_estimates=has_case, is_subtracted=segment.is_subtracted)
    unmatched = _unmatched(job, line, basis, names, triangle)
    inherited = [it for it, _ in unmatched if it.given_for not in (None, line)]
    basis = replace(basis, judgements=tuple(it for it in basis.judgements if it not in inherited))
    inflation = None
    if settings.inflation and "paid" in data.measures:
        inflation = rates.inflation(settings.inflation, triangle)

    @cache
    def of_capped_layer() -> Fit:
        assert segment is not None
        capped = replace(segment, values={**segment.values, LAYER: CAPPED}).name
        return plan_line(job, capped, as_of, rates, failures=failures).members[0]

    @cache
    def last_close() -> LastUltimates:
        return last_ultimates(
            job.project, job.settings, job.staged, line, as_of, job.replayed, job.reproduces
        )

    @cache
    def last_close_table(grossed_up: bool) -> dict[str, float]:
        table = last_close().table(triangle, grossed_up)
        return {span: 0 - it if basis.is_subtracted else it for span, it in table.items()}

    def fit(key: Key, stage: Basis, method: ReleaseMethod) -> Fit:
        name, measure = key
        options = with_options(name, method.options(name, stage.options(key))).model_dump(
            mode="json"
        )
        if options.get("prior_ultimate") == LAST_CLOSE:
            options["prior_ultimate"] = last_close_table(name != LAST_CLOSE)
        planned = Fit(
            line=line,
            model=name,
            measure=measure,
            options=options,
            seed=derive_seed(settings.seed, line, f"{name}:{measure}"),
            data=_data_hash(
                Build.of(job.staged),
                line,
                job.settings.periods,
                stage.excluded_claims,
                reads_histories(name),
            ),
            excluded_claims=stage.excluded_claims,
            inflation=inflation,
            history_from=settings.history_from if job.tests_plausibility else "first-accident",
            is_subtracted=bool(segment and segment.is_subtracted),
        )
        if segment and (wider := methods.parents_for(job, segment, name, stage.excluded_claims)):
            return replace(
                planned,
                parents=tuple(replace(it, data=_hash_of(it.read(job))) for it in wider),
                capped=of_capped_layer() if name == EXCESS_LOAD else None,
                is_event=bool(segment.event),
                inflation=None,
            )
        of_members = {
            member: method.defaults[member] for member in BLENDED if member in method.defaults
        }
        return replace(planned, member_defaults=of_members) if planned.has_members else planned

    # A stored run also keeps the default options of its release.
    method = (
        ReleaseMethod.of(job.reproduces, line, data.measures) if job.reproduces else ReleaseMethod()
    )
    method_change = None
    if prior and "paid" in data.measures:
        method_change = _method_change(fit, basis, names, *prior, method)

    def members(stage: Basis) -> dict[Key, Fit]:
        return {key: fit(key, stage, method) for key in stage.members}

    if job.stored:  # A draft needs only the last stage, and at once.
        stages = [members(basis)] * (len(basis.judgements) + 1)
    else:
        stages = list(map(members, basis.stages()))

    # A replay of the years before the first curve is not discounted.
    has_curve = settings.discount is not None and (not job.replayed or rates.has(settings.discount))
    return LinePlan(
        line,
        basis,
        published=[fit(key, basis, method) for key in basis.published(names)],
        stages=stages,
        discount=rates.curve(settings.discount or 0.0) if has_curve else None,
        period_months=triangle.step,
        method_change=method_change,
        unmatched=unmatched,
        choice=choice,
        holding=()
        if len(unmatched) > len(inherited)
        else tuple(_check_holding(line, basis, triangle, last_close)),
    )


@lru_cache(maxsize=1024)
def _data_hash(
    build: Build, line: str, calendar: Calendar, without: tuple[str, ...], of_histories: bool
) -> str:
    """A hash of the line's cube, and of what a model is given of it without the excluded claims."""
    data = given = read_line(build.folder, line, calendar)
    if without:
        given = read_line(build.folder, line, calendar, without)
    if of_histories:
        given = with_histories(given, build.folder, line, without)
    return fingerprint([digest(data), "" if given is data else digest(given)])


def _check_holding(
    line: str, basis: Basis, triangle: Triangle, last_close: Callable[[], LastUltimates]
) -> Iterator[Outcome]:
    """`last-close` must have every origin in which it has a weight, in each segment."""
    for key in (key for key in basis.members if key[0] == LAST_CLOSE):
        weighted = basis.weights(triangle)[key] > 0
        given = basis.options(key).get("prior_ultimate", LAST_CLOSE)
        held = last_close() if given == LAST_CLOSE else LastUltimates()
        problem = held.lacks(triangle, weighted, None if given == LAST_CLOSE else map(str, given))
        yield Outcome.of(line, "judgements", "last_close_has_origins", "error", problem)
        problem = held.counted_twice(triangle, weighted, basis.of_kind(Add))
        yield Outcome.of(line, "judgements", "held_amounts_count_once", "warning", problem)


@lru_cache(maxsize=16)
def _hash_of(parent: Cube) -> str:
    return digest(parent)


def _estimates_without_claims(job: Job, scope: ValuationScope) -> list[Outcome]:
    """An estimate in force stops its line, if its branch has no claims at the valuation date."""
    segments, as_of = job.settings.segments, scope.run_key.as_of
    split_lines = {segments[name].line for name in scope.lines if name in segments}
    return [
        Outcome.of(
            line,
            "judgements",
            "judgements_match",
            "error",
            f"runoff.toml, {section_of(name)}.estimate: no claim of that event is reported by "
            f"{as_of}. Start it later with from, and hold an amount with add until then.",
        )
        for name, section in job.settings.lines.items()
        if any(estimate.is_in_force(as_of) for estimate in section.estimate)
        and name not in scope.lines
        and not under(name, segments)
        for line in sorted(split_lines)
        if name.startswith(f"{line}/")
    ]


def _method_change(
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


def _priors(job: Job, scope: ValuationScope) -> dict[str, tuple[Run, str]]:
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


def _unmatched(
    job: Job, line: str, basis: Basis, names: list[str], triangle: Triangle
) -> list[tuple[Judgement, str]]:
    claim_ids = []
    if basis.excluded_claims:
        claim_ids = rows_of(job.staged, "excluded_claims", line)["claim_id"].to_pylist()
    unmatched, models = [], basis.published(names)
    for judgement in basis.judgements:
        try:
            methods.require_match(judgement, job.settings.segments.get(line), basis)
            basis.require_match(judgement, triangle, models, claim_ids)
        except Unmatched as error:
            unmatched.append((judgement, str(error)))
    return unmatched


def check_judgements(job: Job, plan: LinePlan, planned: Mapping[str, LinePlan]) -> list[Outcome]:
    """Check that each judgement matches the line's data, and that the result obeys exclusions.

    A judgement on a line or a branch must match in at least one of its segments.
    """
    basis, mismatches = plan.basis, []
    if not basis.judgements and not plan.unmatched:
        return list(plan.holding)
    for judgement, why in plan.unmatched:
        section = judgement.given_for or plan.line
        peers = (planned.get(name) for name in under(section, job.settings.segments))
        if not any(
            peer is None or judgement in peer.basis.judgements for peer in peers if peer is not plan
        ):
            terms = json.dumps(judgement.terms(), ensure_ascii=False)
            mismatches.append(f"runoff.toml, lines.{section}.{judgement.kind} {terms}: {why}")
    unmatched = ignored = None
    if mismatches:
        unmatched = " ".join([*mismatches, "Correct it, or end it with until."])
    if not plan.choice and (members := basis.members_ignoring_exclusions):
        names = listing([f"{name}:{measure}" for name, measure in members])
        ignored = f"The excluded ratios still count in {names}, which cannot leave them out."
    return [
        Outcome.of(plan.line, "judgements", "judgements_match", "error", unmatched),
        Outcome.of(plan.line, "judgements", "exclusions_apply", "warning", ignored),
        *plan.holding,
    ]
