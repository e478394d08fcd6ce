"""What the draft would do at the next close, where that is not what the screens show now."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from runoff.app.draft.entries import Draft, Entry
from runoff.app.review import Review, Trial
from runoff.models.registry import get_model
from runoff.warehouse.config.basis import Basis, Key
from runoff.warehouse.config.judgements import Override
from runoff.warehouse.config.settings import DEFAULT_MODELS


def clashes(review: Review) -> list[str]:
    """The lasting choices that rest on one for this close only. Those of the file alone pass."""
    drafted = {entry.line for entry in review.draft.entries}
    lines = [line for line in review.opening.runs if line in drafted]
    return [
        f"{line}: {clash}"
        for line in lines
        if not review.now.result(line).errors
        for clash in _clashes(review.now, line)
        if clash not in _clashes(review.trial(Draft()), line)
    ]


def _clashes(trial: Trial, line: str) -> Iterator[str]:
    plan, in_file = trial.plan(line), trial.review.trial(Draft()).plan(line).basis
    now, tomorrow = plan.basis, trial.review.opening.as_of + timedelta(days=1)
    then = replace(now, judgements=tuple(it for it in now.judgements if it.is_in_force(tomorrow)))
    fitted_then = then.published(now.settings.models or [*DEFAULT_MODELS, "cape-cod"])
    overrides = [it for it in then.of_kind(Override) if it.given_for in (None, line)]
    overridden = {now.key(name) for override in overrides for name in override.model}
    for fit in plan.published:
        if (key := (fit.model, fit.measure)) not in fitted_then:
            if key in overridden:
                yield (
                    f"{fit.name} is fitted at this close only, but its options hold on, which "
                    "would stop the next close. Let both hold for the same time."
                )
        elif plan.period_months < 12 and any(
            _factors(it, key) & _factors(then, key) and _is_annual(it, key) != _is_annual(then, key)
            for it in (now, in_file)
        ):
            yield (
                f"At the next close, {fit.name} would take factors that were typed for periods of "
                "another length. Let its periods and its factors hold for the same time."
            )


def _factors(basis: Basis, key: Key) -> set[tuple[object, float]]:
    options = basis.options(key)
    return {*options.get("factors", {}).items(), *enumerate(options.get("pattern", ()))}


def _is_annual(basis: Basis, key: Key) -> bool:
    return bool(getattr(get_model(key[0], **basis.options(key)), "annual", False))


def caution(review: Review, entry: Entry) -> str | None:
    """Twelve-month origins end at the valuation date, and so leave behind what names them."""
    if not entry.is_lasting or entry.line not in review.opening.runs:
        return None
    if review.triangle(entry.line).origin_months >= 12:
        return None
    moved = "At the next close the twelve-month origins have moved on"
    if entry.kind == "exclude" and "diagonal" in entry.terms:
        return f"{moved}, and this leaves out each yearly ratio that overlaps it: up to four."
    tables = [entry.terms.get(option) for option in ("loss_ratio", "on_level")]
    if entry.kind == "override" and any(isinstance(table, dict) for table in tables):
        basis, models = review.now.plan(entry.line).basis, entry.terms["model"]
        if _is_annual(basis, basis.key(models if isinstance(models, str) else models[0])):
            return f"{moved}, and figures typed for these can stop the line. Type them anew."
    return None
