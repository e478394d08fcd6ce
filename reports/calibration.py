"""The p-p plots of a backtest."""

from pathlib import Path

import numpy as np
import pandas as pd

from runoff.models.diagnostics import scores
from runoff.models.diagnostics.calibration import by_model_and_group
from runoff.reports.style import GAIN, LOSS


def save_pp_plots(table: pd.DataFrame, path: Path) -> None:
    """A row of plots for each model: the sorted percentiles against those of a uniform sample."""
    from matplotlib.figure import Figure

    parts = list(by_model_and_group(table))
    models = len({model for model, _, _ in parts})
    columns = len(parts) // models
    figure = Figure(figsize=(2.7 * columns + 0.6, 2.8 * models + 0.5), layout="constrained")
    grid = figure.subplots(models, columns, sharex=True, sharey=True, squeeze=False)
    for axes, (model, group, cases) in zip(grid.flat, parts, strict=True):
        ordered = np.sort(cases["percentile"].dropna().to_numpy())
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
        axes.plot(uniform, ordered, ".", markersize=4, color=GAIN if distance <= limit else LOSS)
        verdict = "not rejected" if distance <= limit else "rejected"
        axes.text(4, 96, f"K-S {distance:.1f}: {verdict}\nn = {len(ordered)}", va="top", fontsize=8)
    figure.supxlabel("Percentile if well calibrated (grey: the 5% K-S band)", fontsize=9)
    figure.supylabel("Percentile of the outcome", fontsize=9)
    figure.savefig(path, dpi=110)
