"""The constants of `blend`, from the CAS triangles of 1988-97 without the panel's outcomes.

    uv run python benchmarks/blend.py

It needs RUNOFF_REFERENCE_DATA. It prints what other weights would score, then derives the spreads,
and then scores the model as it stands on the same triangles.
"""

import os
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import optimize

from runoff.models import Refusal, Triangle, get_model
from runoff.models.blend import additive, experience, model, ranges
from runoff.models.core.arrays import ratio
from runoff.models.diagnostics import scores

CAS = Path(os.environ["RUNOFF_REFERENCE_DATA"], "cas")
KNOWN = np.add.outer(np.arange(10), np.arange(10)) < 10
CHOICES = [
    (model, "PAID_WEIGHT", (0.2, 0.4, 0.6)),
    (model, "MOST_MACK_WEIGHT", (0.0, 0.2, 0.4)),
    (additive, "MEMORY", (0.5, 0.7, 1.0)),
    (additive, "POOLING", (0.0, 0.5, 0.8)),
    (additive, "DECAYS", ((0.4,), (0.7,), (1.0,), additive.DECAYS)),
    (additive, "CLEAR_TREND", (0.0, 4.0, 100.0)),
    (experience, "SPEED_SD", (1e-6, 0.01, 0.02, 0.05)),
]
RANGE_CHOICES = {
    "SIZE_POWER": (0.0, 0.25, 0.5),
    "CALENDAR_WEIGHT": (0.0, 0.5, 1.0),
    "WIDTH_SIGMA": (0.7, 0.9, 1.1),
}


def square(rows: pd.DataFrame, size: int, first: int = 0) -> Triangle:
    """The square of `size` origins and ages from the origin `first` on."""
    cells = {
        name: rows[name].to_numpy(float).reshape(10, 10)[first : first + size, :size]
        for name in ("paid", "incurred", "premium")
    }
    years = 1988 + first + np.arange(size)
    return Triangle(
        origins=tuple(map(str, years)),
        starts=12 * years,
        origin_months=12,
        ages=12 * np.arange(1, size + 1),
        step=12,
        valuation=12 * (years[-1] + size),
        **cells | {"premium": cells["premium"][:, 0]},
    )


def training() -> dict[str, list[Triangle]]:
    """Screened on the cells up to 1997. The panel's squares of five years end by 1997."""
    panel = set(pd.read_csv(CAS / "panel-200.csv", usecols=["line"])["line"])
    data = pd.read_csv(CAS / "all-779.csv.gz").sort_values(["line", "origin", "age"])
    sets: dict[str, list[Triangle]] = {"large": [], "small": [], "panel to 1997": []}
    for line, rows in data.groupby("line"):
        known = rows[KNOWN.ravel()]
        if line in panel:
            sets["panel to 1997"] += [square(rows, 5, first) for first in (0, 1)]
        elif (known[["paid", "incurred", "premium"]] > 0).all(axis=None):
            paid = known.groupby("origin")["paid"].last().sum()
            sets["large" if paid > 5000 else "small"].append(square(rows, 10))
    return sets


def cases(squares: list[Triangle], used: tuple = ("paid", "incurred")):
    """What was known at the end of the youngest origin, and the outcome."""
    for whole in squares:
        known = whole.at(int(whole.starts[-1]) + 12)
        hidden = dict.fromkeys({"paid", "incurred"} - set(used))
        if (outcome := whole.amounts(used[0])[:, -1].sum()) > 0:
            yield replace(known, **hidden), outcome


def moments(squares: list[Triangle], used: tuple = ("paid", "incurred")) -> np.ndarray:
    """The error, the development to come, the two variances and the past calendar-year error.

    Amounts are in units of the outcome.
    """
    rows, blend = [], get_model("blend")
    for known, outcome in cases(squares, used):
        pool = model.WeightedMembers.of(known, used[0], blend)
        error = 1 - pool.ultimate.sum() / outcome
        to_come = abs(pool.ultimate - known.latest(used[0])).sum() / outcome
        variances = [each.sum() / outcome**2 for each in (pool.within(), pool.between)]
        rows.append([error, to_come, *variances, additive.calendar_error(pool.level)])
    return np.array(rows).T


def most_likely(sets: list[np.ndarray]) -> tuple[ranges.Spread, float]:
    """The most likely spread and its mean log likelihood, with the same weight for each set."""
    widths = ranges.width_quantiles(200, ranges.WIDTH_SIGMA)[:, None]

    def misfit(constants: np.ndarray) -> float:
        spread, total = ranges.Spread(*constants), 0.0
        for error, to_come, within, between, calendar in sets:
            shared = spread.width(ratio(np.sqrt(within), to_come), calendar) * to_come
            se = np.sqrt(spread.noise * within + between + shared**2 + 1e-7)
            centres = se * spread.skew * (widths - 1) / widths.std()
            scales = se * np.sqrt((1 - spread.skew**2) * widths)
            density = np.exp(-(((error - centres) / scales) ** 2) / 2) / scales
            total -= np.log(density.mean(axis=0) / np.sqrt(2 * np.pi) + 1e-6).mean()
        return total / len(sets)

    best = optimize.minimize(misfit, [1.0, 0.3, 0.2], bounds=[(0, 9), (0, 9), (-0.9, 0.9)])
    return ranges.Spread(*best.x.round(2).tolist()), -best.fun


def scored(name: str, squares: list[Triangle], used: tuple) -> dict[str, float]:
    rows = []
    for known, outcome in cases(squares, used):
        try:
            score = scores.score(get_model(name).fit(known), known.elapsed == 1, outcome)
        except Refusal:
            continue
        rows.append([score.percentile, abs(score.estimate / outcome - 1), score.crps / outcome])
    percentiles, errors, crps = np.array(rows).T
    return {
        "scored": len(rows),
        "ks": scores.kolmogorov_smirnov(percentiles),
        "below_5": 100 * np.mean(percentiles < 5),
        "above_95": 100 * np.mean(percentiles > 95),
        "above_99.5": np.sum(percentiles > 99.5),
        "cover_50": 100 * np.mean(abs(percentiles - 50) <= 25),
        "error": 100 * errors.mean(),
        "crps": 100 * crps.mean(),
    }


def main() -> None:
    sets, rows = training(), []
    bare = {key: [replace(one, premium=None) for one in each] for key, each in sets.items()}
    for module, name, values in CHOICES:
        chosen = (bare if name == "CLEAR_TREND" else sets).items()
        used = ("paid",) if name == "SPEED_SD" else ("paid", "incurred")
        for value in values:
            with patch.object(module, name, value):
                errors = {key: 100 * abs(moments(each, used)[0]).mean() for key, each in chosen}
            rows.append({"mean absolute error with": f"{name} = {value}", **errors})
    print(pd.DataFrame(rows).to_markdown(index=False, floatfmt=".2f"), end="\n\n")

    found = {used: [moments(each, used) for each in sets.values()] for used in ranges.SPREADS}
    for used, each in found.items():
        print(f"{used}: {most_likely(each)[0]}")

    rows = []
    for name, values in RANGE_CHOICES.items():
        for value in values:
            with patch.object(ranges, name, value):
                fits = {" and ".join(used): most_likely(each)[1] for used, each in found.items()}
            rows.append({"log likelihood with": f"{name} = {value}", **fits})
    print(f"\n{pd.DataFrame(rows).to_markdown(index=False, floatfmt='.3f')}")

    rows = [
        {"model": name, "from": " and ".join(used), "set": key, **scored(name, each, used)}
        for name, used in [*(("blend", used) for used in ranges.SPREADS), ("mack", ("paid",))]
        for key, each in sets.items()
    ]
    print(f"\n{pd.DataFrame(rows).to_markdown(index=False, floatfmt='.1f')}")


if __name__ == "__main__":
    main()
