"""A backtest's scores as a summary, and as p-p plots."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from runoff.models.diagnostics import scores

ALL = "all"
_MOST_GROUPS = 12


def groups_of(lines: list[str]) -> dict[str, str]:
    """A line's group is its name up to the first hyphen, if that makes a few groups of several."""
    groups = {line: line.partition("-")[0] for line in lines}
    names = set(groups.values())
    useful = 1 < len(names) <= min(_MOST_GROUPS, len(lines) / 2) and ALL not in names
    return groups if useful else dict.fromkeys(lines, ALL)


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """A row per model and group. Cover, errors and CRPS are in percent."""
    rows = []
    for (model, measure), group, own in _parts(table):
        scored = own[own["estimate"].notna()]
        sized = scored[scored["outcome"] > 0]
        error = (sized["estimate"] - sized["outcome"]).abs()
        reserve = sized["outcome_reserve"].abs()
        row = {
            "model": model,
            "measure": measure,
            "group": group,
            "scored": len(scored),
            "doubtful": int(scored["doubt"].notna().sum()),
            "refused": len(own) - len(scored),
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


def draw_pp_plots(table: pd.DataFrame, path: Path) -> None:
    """A row of plots for each model: the sorted percentiles against those of a uniform sample."""
    from matplotlib.figure import Figure

    parts = list(_parts(table))
    models = len({model for model, _, _ in parts})
    columns = len(parts) // models
    figure = Figure(figsize=(2.7 * columns + 0.6, 2.8 * models + 0.5), layout="constrained")
    grid = figure.subplots(models, columns, sharex=True, sharey=True, squeeze=False)
    for axes, (model, group, own) in zip(grid.flat, parts, strict=True):
        ordered = np.sort(own["percentile"].dropna().to_numpy())
        axes.set(xlim=(0, 100), ylim=(0, 100), aspect="equal")
        axes.set_title(f"{':'.join(model)}, {group}", fontsize=10, parse_math=False)
        axes.plot([0, 100], [0, 100], color="0.5", linewidth=0.8)
        if not len(ordered):
            axes.text(4, 96, "no ranges to test", va="top", fontsize=8)
            continue
        distance = scores.kolmogorov_smirnov(ordered)
        limit = scores.kolmogorov_smirnov_limit(len(ordered))
        axes.fill_between([0, 100], [-limit, 100 - limit], [limit, 100 + limit], color="0.92")
        uniform = 100 * np.arange(1, len(ordered) + 1) / (len(ordered) + 1)
        axes.plot(
            uniform, ordered, ".", markersize=4, color="#0072b2" if distance <= limit else "#d55e00"
        )
        verdict = "holds" if distance <= limit else "rejected"
        axes.text(4, 96, f"K-S {distance:.1f}: {verdict}\nn = {len(ordered)}", va="top", fontsize=8)
    figure.supxlabel("Percentile if the ranges hold (grey: the 5% K-S band)", fontsize=9)
    figure.supylabel("Percentile of the outcome", fontsize=9)
    figure.savefig(path, dpi=110)


def _parts(table: pd.DataFrame) -> Iterator[tuple[tuple[str, str], str, pd.DataFrame]]:
    """Each model's rows: by group, and then all together."""
    for (model, measure), own in table.groupby(["model", "measure"], sort=False):
        for group in sorted(set(table["group"]) - {ALL}):
            yield (str(model), str(measure)), group, own[own["group"] == group]
        yield (str(model), str(measure)), ALL, own
