"""The summary of a backtest on many triangles: how close the estimates came, and their coverage."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from runoff.models.diagnostics import scores

ALL = "all"
_MOST_GROUPS = 12


def groups_of(lines: list[str]) -> dict[str, str]:
    """Each line's group, which is its name up to the first hyphen.

    That must give 2 to 12 groups, with two lines or more on average. Otherwise all are one group.
    """
    groups = {line: line.partition("-")[0] for line in lines}
    names = set(groups.values())
    useful = 1 < len(names) <= min(_MOST_GROUPS, len(lines) / 2) and ALL not in names
    return groups if useful else dict.fromkeys(lines, ALL)


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each model and group. All but the counts and the tests are in percent.

    error_of_outcome = mean of |estimate - outcome| / outcome
    error_of_reserve = median of |estimate - outcome| / |outcome_reserve|
    crps = mean of CRPS / outcome

    These three leave out an outcome that is not positive. `cover_50` and `cover_90` are the shares
    of outcomes inside the central 50% and 90% prediction intervals.
    """
    rows = []
    for (model, measure), group, cases in by_model_and_group(table):
        scored = cases[cases["estimate"].notna()]
        sized = scored[scored["outcome"] > 0]
        error = (sized["estimate"] - sized["outcome"]).abs()
        reserve = sized["outcome_reserve"].abs()
        row = {
            "model": model,
            "measure": measure,
            "group": group,
            "scored": len(scored),
            "doubtful": int(scored["doubt"].notna().sum()),
            "refused": len(cases) - len(scored),
            **dict.fromkeys(("ks", "ks_limit", "ad", "ad_limit", "cover_50", "cover_90"), np.nan),
            "error_of_outcome": 100 * (error / sized["outcome"]).mean(),
            "error_of_reserve": 100 * (error / reserve)[reserve > 0].median(),
            "crps": 100 * (sized["crps"] / sized["outcome"]).mean(),
        }
        if len(percentiles := scored["percentile"].dropna().to_numpy()):
            row |= {
                "ks": scores.kolmogorov_smirnov(percentiles),
                "ks_limit": scores.kolmogorov_smirnov_limit(len(percentiles)),
                "ad": scores.anderson_darling(percentiles),
                "ad_limit": scores.ANDERSON_DARLING_LIMIT,
                "cover_50": 100 * np.mean(abs(percentiles - 50) <= 25),
                "cover_90": 100 * np.mean(abs(percentiles - 50) <= 45),
            }
        rows.append(row)
    return pd.DataFrame(rows)


def by_model_and_group(table: pd.DataFrame) -> Iterator[tuple[tuple[str, str], str, pd.DataFrame]]:
    """The scores of each model and measure: for each group, and then for all lines together."""
    for (model, measure), cases in table.groupby(["model", "measure"], sort=False):
        for group in sorted(set(table["group"]) - {ALL}):
            yield (str(model), str(measure)), group, cases[cases["group"] == group]
        yield (str(model), str(measure)), ALL, cases
