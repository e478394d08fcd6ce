"""The settings that a line has and cannot use. They are warnings: the line still closes.

A model warns of its own options, in its forecast.
"""

from collections.abc import Iterator

from runoff.checks.outcome import Outcome
from runoff.models.core.triangle import Triangle
from runoff.models.registry import split_name
from runoff.tasks.job import Job
from runoff.tasks.plan.line_plan import LinePlan
from runoff.warehouse.config.origin_basis import CLAIMS_BY_ACCIDENT
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.staging.read_cube import read_line

NEED_PAYMENTS = ("inflation", "discount", "expense", "reinsurance")


def unused_settings(job: Job, plan: LinePlan) -> list[Outcome]:
    """One outcome, which names every setting that has no effect on the line."""
    if not job.tests_plausibility:
        return []
    findings = list(_options_of_absent_models(job.settings, plan))
    if plan.line not in job.settings.segments and (
        job.settings.own(plan.line).borrow is not None
        or (job.settings.reserving.borrow is not None and not job.settings.segments)
    ):
        place = _place(job.settings, plan.line, "borrow")
        findings.append(f"{place} has no effect: the line has no split.")
    if "paid" not in plan.basis.measures:
        findings += [
            f"{_place(job.settings, plan.line, key)} has no effect: the line has no payments."
            for key in NEED_PAYMENTS
            if getattr(plan.basis.settings, key) not in (None, [])
        ]
    if isinstance(read_line(job.staged, plan.line, job.settings.periods), Triangle):
        findings += _needing_claims(job.settings, plan)
    elif plan.basis.settings.earning:
        place = _place(job.settings, plan.line, "basis")
        findings.append(f'{place} = "underwriting" is for triangles. {CLAIMS_BY_ACCIDENT}')
    problem = f"In runoff.toml, {' '.join(findings)}" if findings else None
    return [Outcome.of(plan.line, "judgements", "settings_apply", "warning", problem)]


def _options_of_absent_models(settings: Settings, plan: LinePlan) -> Iterator[str]:
    fitted = {name for fit in plan.published for name in (fit.model, fit.name)}
    of_line = settings.own(plan.line)
    if (segment := settings.segments.get(plan.line)) and segment.event:
        return  # The options are for the line's other segments.
    for section, section_settings in (
        ("reserving", settings.reserving),
        (f"lines.{plan.line}", of_line),
    ):
        for name, options in section_settings.options.items():
            if options and name not in fitted:
                yield (
                    f"{section}.options.{name} has no effect: the line does not fit {name}. List "
                    "it under models, or give the options only to the lines that do."
                )
    for name in of_line.annual:
        if name not in fitted:
            yield f"{name} in lines.{plan.line}.annual has no effect: the line does not fit it."


def _needing_claims(settings: Settings, plan: LinePlan) -> Iterator[str]:
    """The settings that need claim records, for a line that has only a triangle."""
    line_settings = settings.of_line(plan.line)
    without_fallback = [
        name for name in line_settings.models or () if name not in line_settings.fallbacks
    ]
    reason = "the line has a triangle, and no claim records"
    if line_settings.claims_made:
        yield f"{_place(settings, plan.line, 'claims_made')} has no effect: {reason}."
    selected = plan.members[0]
    select = line_settings.select
    if select and select not in line_settings.fallbacks and split_name(select)[0] != selected.model:
        place = _place(settings, plan.line, "select")
        yield f"{place} has no effect: {reason}, so {selected.name} is selected."
    elif selected.model != "neuhaus" and "neuhaus" in (
        split_name(name)[0] for name in without_fallback
    ):
        yield f"neuhaus in {_place(settings, plan.line, 'models')} has no effect: {reason}."
    # Those under [reserving] are there for the lines that have records.
    tolerance = settings.own(plan.line).tolerance
    for key in sorted(tolerance.model_fields_set - {"control_totals"}):
        yield f"lines.{plan.line}.tolerance.{key} has no effect: {reason}."


def _place(settings: Settings, line: str, key: str) -> str:
    """Where runoff.toml sets `key` for this line: in its own section, or under [reserving]."""
    return f"{settings.section_with(key, line)}.{key}"
