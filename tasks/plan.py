"""Which fits a close makes: those it publishes, and those that measure the judgements."""

import json
from dataclasses import dataclass
from datetime import date
from functools import cache

from runoff.checks.outcome import Outcome
from runoff.models.base.model import derive_seed
from runoff.models.core.errors import Unmatched
from runoff.models.core.text import listing
from runoff.models.registry import get_model
from runoff.models.valuation.inflation import Curve
from runoff.tasks.fit_worker import Fit, digest
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job
from runoff.tasks.step import step
from runoff.tasks.unused_settings import unused_settings
from runoff.warehouse.config.basis import Basis, Key, choose_models
from runoff.warehouse.staging.curves_and_indices import Rates
from runoff.warehouse.staging.ingest import Load
from runoff.warehouse.staging.read_cube import read_line, rows_of
from runoff.warehouse.store.editions import options_then
from runoff.warehouse.store.ledger import fingerprint


@dataclass(frozen=True)
class LinePlan:
    line: str
    basis: Basis
    published: list[Fit]
    """The fits whose tables are stored: the members of the result, and the line's other models."""
    stages: list[dict[Key, Fit]]
    """The members of the result without judgements, and then with each judgement added in turn."""
    discount: Curve | None
    period_months: int
    """The length of a future period."""

    @property
    def members(self) -> list[Fit]:
        """The fits that the result rests on, with all judgements. The first gives its range."""
        return list(self.stages[-1].values())

    @property
    def fits(self) -> list[Fit]:
        """Every fit that the close needs, each once."""
        of_stages = [fit for stage in self.stages for fit in stage.values()]
        return list({fit.key: fit for fit in self.published + of_stages}.values())


@step("Plan the fits")
def plan(
    job: Job, scope: ValuationScope, loads: list[Load], data_outcomes: list[Outcome]
) -> tuple[list[LinePlan], list[Outcome]]:
    """Plan each line that no check has stopped, and check its judgements and settings.

    Returns the plans of the lines that may go on, and the outcomes of those checks.
    """
    stopped = {outcome.line for outcome in data_outcomes if outcome.stops}
    rates = Rates.read(loads, job.settings.periods, scope.run_key.as_of)
    plans, outcomes = [], []
    for line in scope.lines:
        if line in stopped:
            continue
        line_plan = plan_line(job, line, scope.run_key.as_of, rates)
        checks = check_judgements(job, line_plan)
        outcomes += checks + unused_settings(job, line_plan)
        if not any(check.stops for check in checks):
            plans.append(line_plan)
    return plans, outcomes


def plan_line(job: Job, line: str, as_of: date, rates: Rates) -> LinePlan:
    data = read_line(job.staged, line, job.settings.periods)
    triangle = data.triangle()
    settings, names = choose_models(job.settings, line, data)
    stored_line = job.reproduces.manifest["lines"].get(line, {}) if job.reproduces else {}
    stored_fits = stored_line.get("fits", {})
    if stored_fits:  # A stored run keeps the models that its release chose by default.
        names = list(stored_fits)
        settings = settings.model_copy(update={"select": stored_line["base_model"]})
    basis = Basis.at(settings, data.measures, as_of)
    inflation = None
    if settings.inflation and "paid" in data.measures:
        inflation = rates.inflation(settings.inflation, triangle)

    @cache
    def data_hash(excluded_claims: tuple[str, ...]) -> str:
        included = None
        if excluded_claims:
            included = read_line(job.staged, line, job.settings.periods, excluded_claims)
        return fingerprint([digest(data), digest(included)])

    def fit(key: Key, stage: Basis) -> Fit:
        name, measure = key
        # A stored run also keeps the default options of its release.
        stored_fit = stored_fits.get(f"{name}:{measure}")
        stored_options = options_then(name, stored_fit["options"]) if stored_fit else {}
        judged = basis.options(key)
        stored_defaults = {
            option: value for option, value in stored_options.items() if option not in judged
        }
        options = stored_defaults | stage.options(key)
        if stored_fit and "exclude" not in stored_fit["options"]:
            options.pop("exclude", None)  # The model could not leave link ratios out then.
        model = get_model(name, **options)
        return Fit(
            line=line,
            model=name,
            measure=measure,
            options=model.model_dump(mode="json"),
            seed=derive_seed(settings.seed, line, f"{name}:{measure}"),
            data=data_hash(stage.excluded_claims),
            excluded_claims=stage.excluded_claims,
            inflation=inflation,
            history_from=settings.history_from if job.tests_plausibility else "first-accident",
        )

    # A replay of the years before the first curve is not discounted.
    has_curve = settings.discount is not None and (not job.replayed or rates.has(settings.discount))
    return LinePlan(
        line,
        basis,
        published=[fit(key, basis) for key in basis.published(names)],
        stages=[{key: fit(key, stage) for key in stage.members} for stage in basis.stages()],
        discount=rates.curve(settings.discount or 0.0) if has_curve else None,
        period_months=triangle.step,
    )


def check_judgements(job: Job, plan: LinePlan) -> list[Outcome]:
    """Check that each judgement matches the line's data, and that the result obeys exclusions."""
    basis = plan.basis
    if not basis.judgements:
        return []
    triangle = read_line(job.staged, plan.line, job.settings.periods).triangle()
    models = [(fit.model, fit.measure) for fit in plan.published]
    claim_ids = []
    if basis.excluded_claims:
        claim_ids = rows_of(job.staged, "excluded_claims", plan.line)["claim_id"].to_pylist()
    mismatches = []
    for judgement in basis.judgements:
        try:
            basis.require_match(judgement, triangle, models, claim_ids)
        except Unmatched as error:
            terms = json.dumps(judgement.terms(), ensure_ascii=False)
            mismatches.append(f"runoff.toml, lines.{plan.line}.{judgement.kind} {terms}: {error}")
    unmatched = ignored = None
    if mismatches:
        unmatched = " ".join([*mismatches, "Correct it, or end it with until."])
    if members := basis.members_ignoring_exclusions:
        names = listing([f"{name}:{measure}" for name, measure in members])
        ignored = f"The excluded ratios still count in {names}, which cannot leave them out."
    return [
        Outcome.of(plan.line, "judgements", "judgements_match", "error", unmatched),
        Outcome.of(plan.line, "judgements", "exclusions_apply", "warning", ignored),
    ]
