"""Planning one line: its basis, and each fit with every input that decides its result."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import cache, lru_cache

from runoff.checks.outcome import Outcome
from runoff.models.base.model import derive_seed
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.cube import Cube
from runoff.models.core.periods import Calendar
from runoff.models.registry import EXCESS_LOAD
from runoff.tasks.fit_worker import Fit, digest, reads_histories
from runoff.tasks.job import Job
from runoff.tasks.plan.judgement_checks import check_holding, unmatched_judgements
from runoff.tasks.plan.line_plan import LinePlan
from runoff.tasks.plan.method_change import plan_method_change
from runoff.tasks.segments import methods, parents
from runoff.warehouse.config.base import with_options
from runoff.warehouse.config.basis import Basis, Key, choose_models
from runoff.warehouse.config.former_method import BLENDED, ReleaseMethod
from runoff.warehouse.disk import Stamp
from runoff.warehouse.results.last_close import LastUltimates, last_ultimates
from runoff.warehouse.segments import CAPPED, LAYER
from runoff.warehouse.staging.curves_and_indices import Rates
from runoff.warehouse.staging.read_cube import build_in, read_line, with_histories
from runoff.warehouse.store.ledger import fingerprint
from runoff.warehouse.store.runs import Run


def plan_line(
    job: Job,
    line: str,
    as_of: date,
    rates: Rates,
    prior: tuple[Run, str] | None = None,
    failures: Mapping[str, str] | None = None,
) -> LinePlan:
    """Plan a line or a segment, for a close, a draft in the review or a backtest.

    `prior` is the close that its run-off starts from, with the line's name in that close.
    `failures` has the segments whose selected model has failed for want of data.
    """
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
    unmatched = unmatched_judgements(job, line, basis, names, triangle)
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
        model = with_options(name, method.options(name, stage.options(key)))
        options = model.model_dump(mode="json")
        if options.get("prior_ultimate") == LAST_CLOSE:
            options["prior_ultimate"] = last_close_table(grossed_up=name != LAST_CLOSE)
        planned = Fit(
            line=line,
            model=name,
            measure=measure,
            options=options,
            seed=derive_seed(settings.seed, line, f"{name}:{measure}"),
            data=_data_hash(
                build_in(job.staged),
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
                parents=tuple(replace(it, data=_parent_hash(it.read(job))) for it in wider),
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
        method_change = plan_method_change(fit, basis, names, *prior, method)

    def members(stage: Basis) -> dict[Key, Fit]:
        return {key: fit(key, stage, method) for key in stage.members}

    if job.stored:  # A draft needs only the last stage, and at once.
        stages = [members(basis)] * (len(basis.judgements) + 1)
    else:
        stages = list(map(members, basis.stages()))

    holding: tuple[Outcome, ...] = ()
    if len(unmatched) == len(inherited):  # Else a judgement of its own matches nothing.
        holding = tuple(check_holding(line, basis, triangle, last_close))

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
        holding=holding,
    )


@lru_cache(maxsize=1024)
def _data_hash(
    build: Stamp, line: str, calendar: Calendar, without: tuple[str, ...], of_histories: bool
) -> str:
    """A hash of the line's cube, and of what a model is given of it without the excluded claims."""
    data = given = read_line(build.path.parent, line, calendar)
    if without:
        given = read_line(build.path.parent, line, calendar, without)
    if of_histories:
        given = with_histories(given, build.path.parent, line, without)
    return fingerprint([digest(data), "" if given is data else digest(given)])


@lru_cache(maxsize=16)
def _parent_hash(parent: Cube) -> str:
    return digest(parent)
