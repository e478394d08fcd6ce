"""The priors that are chosen: an average of past loss ratios, and figures typed by origin."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from runoff.app.choices.averages import dropped_in_words
from runoff.models.core.triangle import Triangle, span_of
from runoff.models.expected_loss.past_ultimates import PastUltimates
from runoff.models.expected_loss.priors import ALL_ORIGINS

LEVEL, PRIORS = "trend and rates", "priors"
TOPICS = {
    LEVEL: ("trend", "rate_changes", "policy_months", "on_level"),
    PRIORS: ("loss_ratio", "prior_ultimate", "prior_from"),
}
"""The options of each entry of the draft."""

CAPE_COD = PastUltimates(average="used-up")
_AVERAGES = {"volume": "Volume", "simple": "Simple", "used-up": "Used-up premium"}


def offered(
    windows: Sequence[int], developed: float, in_use: PastUltimates | None
) -> list[PastUltimates]:
    """The usual averages over the origins that are so far `developed`, and the one in use."""
    usual: list[dict[str, Any]] = [{"years": years} for years in (None, *windows)]
    usual += [{"average": "simple", "years": years} for years in (None, *windows[:1])]
    dropped = {"drop_high": 1, "drop_low": 1}
    usual += [dropped, dropped | {"average": "simple", "years": max(windows, default=None)}]
    averages = [PastUltimates(**options, developed=developed) for options in usual]
    return list(dict.fromkeys([*averages, CAPE_COD, in_use or CAPE_COD]))


def title(average: PastUltimates) -> str:
    if average == CAPE_COD:
        return "Cape Cod"
    words = [_AVERAGES[average.average], *([average.origins] if average.origins else [])]
    if average.years or not average.origins:
        words.append(f"last {average.years} yr" if average.years else "all")
    words += dropped_in_words(average.drop_high, average.drop_low)
    if average.developed:
        words.append(f"\N{GREATER-THAN OR EQUAL TO} {100 * average.developed:.4g}%")
    return ", ".join(words)


def as_option(average: PastUltimates) -> str | dict[str, Any]:
    """The shortest value of `prior_from`."""
    keys = average.model_dump(mode="json", exclude_defaults=True)
    return average.average if keys.keys() <= {"average"} else keys


def entries_by_origin(table: Mapping[str, float], triangle: Triangle) -> dict[int, float]:
    """The value of each origin that a table by period names."""
    return {row: value for span, value in table.items() for row in _rows(span, triangle)}


def retyped(
    table: Mapping[str, float], typed: Mapping[int, float | None], triangle: Triangle
) -> dict[str, float]:
    """The table with those origins typed over, or taken out by None. Other ranges stay."""

    def kept() -> Iterator[tuple[str, float]]:
        for span, value in table.items():
            rows = _rows(span, triangle)
            others = [row for row in rows if row not in typed]
            is_cut = any(typed.get(row, value) is None for row in rows)
            if is_cut or (rows and not others and not span.endswith("..")):
                yield from ((span_of(triangle, [row]), value) for row in others)
            else:
                yield span, value

    new = {
        span_of(triangle, [row]): value for row, value in sorted(typed.items()) if value is not None
    }
    return dict(kept()) | new


def _rows(span: str, triangle: Triangle) -> list[int]:
    return np.flatnonzero(triangle.within(span)).tolist()


def split_loss_ratio(loss_ratio: Any) -> tuple[float | None, dict[str, float]]:
    """The single ratio, and the table by period."""
    table = dict(loss_ratio) if isinstance(loss_ratio, dict) else {ALL_ORIGINS: loss_ratio}
    return table.pop(ALL_ORIGINS, None), table


def joined_loss_ratio(single: float | None, table: Mapping[str, float]) -> Any:
    return ({} if single is None else {ALL_ORIGINS: single}) | dict(table) if table else single
