"""Which fits a close makes: those it publishes, and those that measure the judgements."""

import json
from dataclasses import dataclass
from datetime import date
from functools import cache

from runoff.checks.outcome import Outcome
from runoff.models.base.model import derive_seed
from runoff.models.core.errors import Unmatched
from runoff.models.core.text import listing
from runoff.models.core.triangle import Triangle
from runoff.models.development.exclusions import Excluding
from runoff.models.registry import get_model, model_class, split_name
from runoff.models.valuation.inflation import Curve
from runoff.tasks.fit_worker import Fit, digest
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job
from runoff.tasks.step import step
from runoff.tasks.unused_settings import unused_settings
from runoff.warehouse.config.basis import Basis, Key
from runoff.warehouse.config.judgements import Add, Exclude, Judgement, Override, Weights
from runoff.warehouse.config.settings import DEFAULT_MODELS
from runoff.warehouse.staging.curves_and_indices import Rates
from runoff.warehouse.staging.ingest import Load
from runoff.warehouse.staging.read_cube import read_line, rows_of
from runoff.warehouse.store.ledger import fingerprint


@dataclass(frozen=True)
class LinePlan:
    line: str
    basis: Basis
    published: list[Fit]
    stages: list[dict[Key, Fit]]
    """The members of the result at each of the basis' stages."""
    discount: Curve | None
    step: int
    """The months of a future period."""

    @property
    def members(self) -> list[Fit]:
        return list(self.stages[-1].values())

    @property
    def fits(self) -> list[Fit]:
        every = [*self.published, *(fit for stage in self.stages for fit in stage.values())]
        return list({fit.key: fit for fit in every}.values())


@step("Plan the fits")
def plan(
    job: Job, book: ValuationScope, loads: list[Load], outcomes: list[Outcome]
) -> tuple[list[LinePlan], list[Outcome]]:
    """The plans of the lines that may go on, and whether each line's judgements match its data."""
    stopped = {outcome.line for outcome in outcomes if outcome.stops}
    rates = Rates.read(loads, job.settings.periods, book.run_key.as_of)
    plans, found = [], []
    for line in book.lines:
        if line not in stopped:
            own = plan_line(job, line, book.run_key.as_of, rates)
            found += (checked := _check(job, own)) + unused_settings(job, own)
            plans += [] if any(outcome.stops for outcome in checked) else [own]
    return plans, found


def plan_line(job: Job, line: str, as_of: date, rates: Rates) -> LinePlan:
    data = read_line(job.staged, line, job.settings.periods)
    triangle, settings = data.triangle(), job.settings.of_line(line)
    has_volume = triangle.premium is not None or triangle.exposure is not None
    names = settings.models or [*DEFAULT_MODELS, *["cape-cod"] * has_volume]
    if isinstance(data, Triangle):
        names = [name for name in names if split_name(name)[0] != "neuhaus"]
        own = job.settings.lines.get(line)
        if split_name(settings.selection)[0] == "neuhaus" and not (own and own.select):
            settings = settings.model_copy(update={"select": f"mack:{data.measures[0]}"})
    stored = job.reproduces.manifest["lines"].get(line, {}) if job.reproduces else {}
    stored_fits = stored.get("fits", {})
    if stored_fits:  # The models that its release chose, where the settings left that open.
        names = list(stored_fits)
        settings = settings.model_copy(update={"select": stored["base_model"]})
    basis = Basis.at(settings, data.measures, as_of)
    inflation = (
        rates.inflation(settings.inflation, triangle)
        if settings.inflation and "paid" in data.measures
        else None
    )

    @cache
    def data_of(held: tuple[str, ...]) -> str:
        rest = read_line(job.staged, line, job.settings.periods, held) if held else None
        return fingerprint([digest(data), digest(rest)])

    def fit(key: Key, stage: Basis) -> Fit:
        name, measure = key
        then = stored_fits.get(f"{name}:{measure}", {}).get("options", {})
        judged = basis.options(key)
        defaults_then = {option: then[option] for option in then if option not in judged}
        options = get_model(name, **defaults_then | stage.options(key)).model_dump(mode="json")
        seed = derive_seed(settings.seed, line, f"{name}:{measure}")
        return Fit(
            line,
            name,
            measure,
            options,
            seed,
            data_of(stage.excluded_claims),
            stage.excluded_claims,
            inflation,
            settings.history_from if job.tests_sense else "first-accident",
        )

    others = list(map(basis.key, names))
    if settings.models is None:
        others = [key for key in others if key[1] in data.measures]
    # A replay of the years before the first curve is not discounted.
    has_curve = settings.discount is not None and (not job.replayed or rates.has(settings.discount))
    return LinePlan(
        line,
        basis,
        published=[fit(key, basis) for key in dict.fromkeys([*basis.members, *others])],
        stages=[{key: fit(key, stage) for key in stage.members} for stage in basis.stages()],
        discount=rates.curve(settings.discount or 0.0) if has_curve else None,
        step=triangle.step,
    )


def _check(job: Job, plan: LinePlan) -> list[Outcome]:
    if not plan.basis.judgements:
        return []
    faults = []
    for each in plan.basis.judgements:
        try:
            _require_match(job, plan, each)
        except Unmatched as fault:
            terms = json.dumps(each.terms(), ensure_ascii=False)
            faults.append(f"runoff.toml, lines.{plan.line}.{each.kind} {terms}: {fault}")
    deaf = [fit.name for fit in plan.members if not issubclass(model_class(fit.model), Excluding)]
    if not any(each.ratios() for each in plan.basis.of_kind(Exclude)):
        deaf = []
    unmatched = " ".join([*faults, "Correct it, or end it with until."]) if faults else None
    ignored = f"The excluded ratios still count in {listing(deaf)}, which cannot leave them out."
    return [
        Outcome.of(plan.line, "judgements", "judgements_match", "error", unmatched),
        Outcome.of(
            plan.line, "judgements", "exclusions_apply", "warning", ignored if deaf else None
        ),
    ]


def _require_match(job: Job, plan: LinePlan, each: Judgement) -> None:
    def triangle() -> Triangle:
        return read_line(job.staged, plan.line, job.settings.periods).triangle()

    if isinstance(each, Weights | Add):
        triangle().matching(each.origin)
        if "paid" not in plan.basis.measures:
            raise Unmatched("Without payments there is no reserve to book.")
    elif isinstance(each, Override):
        fitted = [(fit.model, fit.measure) for fit in plan.published]
        for name in (name for name in each.model if plan.basis.key(name) not in fitted):
            raise Unmatched(f"{name} is not among the line's models.")
    elif isinstance(each, Exclude) and (ratios := each.ratios()):
        ratios.cells(triangle())
        takers = [fit for fit in plan.published if issubclass(model_class(fit.model), Excluding)]
        if not any(each.measure in (None, fit.measure) for fit in takers):
            raise Unmatched("None of the line's models can leave those ratios out.")
    elif isinstance(each, Exclude):
        if (
            each.claim
            not in rows_of(job.staged, "excluded_claims", plan.line)["claim_id"].to_pylist()
        ):
            raise Unmatched("The line has no such claim.")
        if "incurred" not in plan.basis.measures:
            raise Unmatched("There is no case estimate at which to hold the claim.")
