"""The checks of the judgements in force. One that matches nothing in the data stops its line."""

import json
from collections.abc import Callable, Iterator, Mapping

from runoff.checks.outcome import Outcome
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.errors import Unmatched
from runoff.models.core.text import listing
from runoff.models.core.triangle import Triangle
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job
from runoff.tasks.plan.line_plan import LinePlan
from runoff.tasks.segments import methods
from runoff.warehouse.config.base import section_of
from runoff.warehouse.config.basis import Basis
from runoff.warehouse.config.judgements import Add, Judgement
from runoff.warehouse.results.last_close import LastUltimates
from runoff.warehouse.segments import under
from runoff.warehouse.staging.read_cube import rows_of


def unmatched_judgements(
    job: Job, line: str, basis: Basis, names: list[str], triangle: Triangle
) -> list[tuple[Judgement, str]]:
    """The judgements that match nothing in the line's data or its models, each with why."""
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


def check_holding(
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


def estimates_without_claims(job: Job, scope: ValuationScope) -> list[Outcome]:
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
