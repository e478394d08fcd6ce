"""How the release that made a stored run fitted a line: its default options, not the user's.

`reproduce` repeats a run with them, and the next close measures the change of method against them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from runoff.models.core.triangle import Measure
from runoff.models.development.exclusions import Exclusion
from runoff.models.registry import get_model, model_class
from runoff.warehouse.config.basis import Basis
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.store.editions import UNRECORDED_DEFAULTS, options_then
from runoff.warehouse.store.runs import Run

BLENDED = ("mack",)
"""The registered models that a blend fits as its members, with their default options."""


@dataclass(frozen=True)
class ReleaseMethod:
    """What a release did differently from this one. By default, nothing."""

    defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By model, the default options that differ from today's."""
    ignored_exclusions: Mapping[str, list[Exclusion]] = field(default_factory=dict)
    """By model, the excluded link ratios that it could not yet leave out."""

    @classmethod
    def of(cls, run: Run, line: str, measures: tuple[Measure, ...]) -> Self:
        entry = run.manifest["lines"].get(line, {})
        if not entry.get("fits"):
            return cls()
        given = run.manifest["settings_given"]
        names = run.segments[line].branches if line in run.segments else [line]
        of_line = {name: terms for name, terms in given.get("lines", {}).items() if name in names}
        settings = Settings.model_validate(given | {"lines": of_line}).with_segments(run.segments)
        basis = Basis.at(settings.of_line(line), measures, run.as_of)
        recorded = entry.get("defaults") or _defaults_in_fits(entry["fits"], basis)
        return cls(
            defaults={
                name: changed
                for name, defaults in recorded.items()
                if (changed := _changed(name, options_then(name, defaults)))
            },
            ignored_exclusions={
                basis.key(name)[0]: basis.excluded_ratios
                for name, fit in entry["fits"].items()
                if "exclude" not in fit["options"]
            },
        )

    def options(self, model: str, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """The options that fit `model` by this method, where the user has `chosen` some."""
        options = {**self.defaults.get(model, {}), **chosen}
        if "exclude" in chosen and (ignored := self.ignored_exclusions.get(model)):
            options["exclude"] = [ratios for ratios in chosen["exclude"] if ratios not in ignored]
        return options


def default_options(model: str) -> dict[str, Any]:
    """Today's defaults, as a manifest records them."""
    return get_model(model).model_dump(mode="json")


def _defaults_in_fits(fits: Mapping[str, Any], basis: Basis) -> dict[str, dict[str, Any]]:
    """The defaults of a run that recorded only its fits' options, some of which its user set."""
    models = [*BLENDED, *(basis.key(name)[0] for name in fits)]
    defaults = {model: dict(UNRECORDED_DEFAULTS.get(model, {})) for model in models}
    for name, fit in fits.items():
        key = basis.key(name)
        chosen = basis.options(key)
        defaults[key[0]] |= {
            option: value for option, value in fit["options"].items() if option not in chosen
        }
    return defaults


def _changed(model: str, defaults: Mapping[str, Any]) -> dict[str, Any]:
    today = default_options(model)
    return {
        option: value
        for option, value in defaults.items()
        if option in model_class(model).model_fields and value != today[option]
    }
