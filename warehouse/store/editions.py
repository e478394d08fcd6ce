"""The editions of runoff's rules, so that a stored run is made again by those of its own time.

A release that adds a check which can stop a line, or that corrects a result, raises `EDITION`.
A run records its edition. `reproduce` leaves out the checks of later editions, and names the
corrections that can explain a difference.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

EDITION = 2
TESTS_OF_SENSE = 2
"""The first edition that tests what the files mean, and whether a result is plausible."""

BEFORE_THE_OPTION: dict[str, dict[str, Any]] = {
    "blend": {"method": "fixed"},
    "hesselager-witting": {"tau_error": "ignored"},
    **{model: {"sampler": "nuts"} for model in ("lcl", "ccl", "csr", "ipi")},
}
"""By model, the value of each newer option that gives what the model did before it had that option.

A run records all the options that its release knew, so only these are missing from it.
"""

UNRECORDED_DEFAULTS: dict[str, dict[str, Any]] = {"neuhaus": {"rbns": "combined"}}
"""The defaults of the releases whose manifests have no `defaults`, where they have changed since.

Such a run does not tell the default of an option that its user set. Later runs record them all.
"""

type Manifest = Mapping[str, Any]


@dataclass(frozen=True)
class Correction:
    """A wrong result that runs before `edition` may hold."""

    edition: int
    text: str
    concerns: Callable[[Manifest], bool]
    """Whether a run has the models, options or files in which the fault could arise."""


def _options(manifest: Manifest) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The name and all the options of each model that a run fitted."""
    for line in manifest["lines"].values():
        for name, fit in line["fits"].items():
            yield name.partition(":")[0], fit["options"]


def _has_triangle_model(manifest: Manifest) -> bool:
    return any(name != "neuhaus" for name, _ in _options(manifest))


def _has_trend_and_prior(manifest: Manifest) -> bool:
    return any(
        options.get("trend") and options.get("loss_ratio") is not None
        for _, options in _options(manifest)
    )


def _has_tail_years(manifest: Manifest) -> bool:
    tails = (options.get("tail") for _, options in _options(manifest))
    return any(
        isinstance(tail, dict) and tail["factor"] and tail["years"] not in (1, 100)
        for tail in tails
    )


def _has_several_triangle_files(manifest: Manifest) -> bool:
    return sum(load["kind"] == "triangle" for load in manifest["loads"]) > 1


CORRECTIONS = (
    Correction(
        2,
        "Origins with only zeros, before a line began, no longer count in a triangle model.",
        _has_triangle_model,
    ),
    Correction(
        2, "trend now takes a loss_ratio back from the latest origin.", _has_trend_and_prior
    ),
    Correction(2, "A tail factor is now paid over its years.", _has_tail_years),
    Correction(
        2,
        "A lone diagonal within the year no longer makes its months steps of age.",
        _has_several_triangle_files,
    ),
)


def edition_of(manifest: Manifest) -> int:
    return int(manifest.get("edition", 1))


def options_then(model: str, recorded: Mapping[str, Any]) -> dict[str, Any]:
    """The options that repeat a stored fit, from those that its run `recorded`."""
    return BEFORE_THE_OPTION.get(model, {}) | dict(recorded)


def corrections_since(manifest: Manifest) -> list[str]:
    """What has been corrected since a run was made, and may concern it."""
    return [
        correction.text
        for correction in CORRECTIONS
        if correction.edition > edition_of(manifest) and correction.concerns(manifest)
    ]
