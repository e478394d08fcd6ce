"""A change of default method: how it is told, and which runs have measured it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from runoff.warehouse.config.base import section_of
from runoff.warehouse.results.comparison.levels import levels_of
from runoff.warehouse.results.comparison.priors import PriorClose, stored_priors
from runoff.warehouse.results.run_off import LinesOfTable
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run

CHECK = "same_method"
"""The name of the warning that tells of the change."""

type Options = Mapping[str, Any]


def in_words(line: str, changes: Iterable[tuple[str, Options, Options]], is_measured: bool) -> str:
    """What has changed, and how to undo it. A change is a model, its former and its new options."""
    told: dict[str, str | None] = {}
    for model, former, new in changes:
        for option in (option for option in new if former[option] != new[option]):
            then, now = (json.dumps(options[option]) for options in (former, new))
            if option == "exclude":
                told[f"{model} now leaves out the excluded link ratios"] = None
            else:
                setting = f"options.{model}.{option} = {then}"
                is_toml = isinstance(former[option], str | int | float)
                sentence = f"the default {option} of {model} is now {now}, not {then}"
                told[sentence] = setting if is_toml else None
    text = f"The method has changed: {'; '.join(told) or 'a model has new defaults'}."
    if not is_measured:
        text += " The old one gives no result now, so the run-off has the change as re-estimation."
    if settings := " and ".join(setting for setting in told.values() if setting):
        text += f" To keep the old method, set {settings} under [{section_of(line)}]."
    return text


def effects_since(
    run_index: RunIndex, run: Run, name: str, prior: PriorClose
) -> list[LinesOfTable]:
    """The `method_effects` of the closes that lead from `prior` up to `run`, for a line or a pool.

    The close after an upgrade measures the change once. A longer run-off takes it from there, if
    that close's lines lie within `name`.
    """
    lines, tables = prior.closing_lines(name), list[LinesOfTable]()
    opening = {line: then for line, then in prior.opening_lines(name).items() if then}
    if not lines or not opening:
        return []
    level = prior.pool.level if prior.pool else levels_of(run)[name]
    while run.as_of >= prior.as_of and not _has_same_defaults(run, lines, opening):
        if run.has("method_effects"):
            levels = levels_of(run)
            within = [line for line in lines if level.contains(levels[line])]
            tables.append((run.checked_table("method_effects"), within))
        earlier = {
            line: then
            for compared, step in stored_priors(run_index, run).items()
            if not set(lines).isdisjoint(step.closing_lines(compared))
            for line, then in step.opening_lines(compared).items()
            if then
        }
        if not earlier:
            break
        run = max(earlier.values(), key=lambda then: then.id)
        lines = [line for line, then in earlier.items() if then is run]
    return tables


def _has_same_defaults(run: Run, lines: Sequence[str], opening: Mapping[str, Run]) -> bool:
    """Whether the models that both sides fitted had the same recorded defaults."""

    def defaults(runs: Mapping[str, Run]) -> dict[str, Options]:
        entries = (source.manifest["lines"][line] for line, source in runs.items())
        return {
            model: options
            for entry in entries
            for model, options in entry.get("defaults", {}).items()
        }

    first, second = defaults(dict.fromkeys(lines, run)), defaults(opening)
    shared = first.keys() & second.keys()
    is_opening = any(run.id == then.id for then in opening.values())
    return is_opening or bool(shared and all(first[m] == second[m] for m in shared))
