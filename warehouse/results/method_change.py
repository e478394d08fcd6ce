"""A change of default method: how it is told, and which runs have measured it."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from runoff.warehouse.config.base import section_of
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


def effects_since(run_index: RunIndex, run: Run, line: str, opening: Run) -> list[Path]:
    """The tables `method_effects` of the closes that lead from `opening` up to `run`.

    The close after an upgrade measures the change once. A longer run-off takes it from there.
    """
    paths = []
    while run.as_of >= opening.as_of and not _has_same_defaults(run, opening, line):
        if run.has("method_effects"):
            paths.append(run.checked_table("method_effects"))
        if (prior := run.manifest["priors"].get(line)) is None:
            break
        run = run_index.find(prior["run_id"])
    return paths


def _has_same_defaults(run: Run, other: Run, line: str) -> bool:
    """Whether the models that both runs fitted to the line had the same recorded defaults."""
    first, second = (r.manifest["lines"].get(line, {}).get("defaults", {}) for r in (run, other))
    shared = first.keys() & second.keys()
    return run.id == other.id or bool(shared and all(first[m] == second[m] for m in shared))
