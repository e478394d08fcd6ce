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
from scipy import optimize, special, stats

from runoff.models import Refusal, Triangle, get_model
from runoff.models.blend import additive, model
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
]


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
    """The error, the development to come and the two variances, in units of the outcome."""
    rows = []
    for known, outcome in cases(squares, used):
        pool = model.Pool.of(known, used[0], model.own_members(known))
        mean, latest = pool.ultimate.sum() / outcome, known.latest(used[0]).sum() / outcome
        variances = [each.sum() / outcome**2 for each in (pool.within(), pool.between)]
        rows.append([1 - mean, mean - latest, *variances])
    return np.array(rows).T


def spread(sets: list[np.ndarray]) -> np.ndarray:
    """The greatest likelihood, with the same weight for each set."""
    z, chances = np.polynomial.hermite_e.hermegauss(61)

    def misfit(logs: np.ndarray) -> float:
        noise, sigma = np.exp(logs[0]), np.sqrt(np.log1p(np.exp(2 * logs[1])))
        total = 0.0
        for error, to_come, within, between in sets:
            scale = np.sqrt((noise * within + between + 1e-8) * (1 - 2 / model.FREEDOM))
            centres = np.outer(np.expm1(sigma * z - sigma**2 / 2), to_come)
            density = stats.t.logpdf(error, model.FREEDOM, centres, scale)
            total -= special.logsumexp(density, axis=0, b=chances[:, None]).mean()
        return total

    return np.exp(optimize.minimize(misfit, [0.0, -2.0]).x)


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
        "cover_50": 100 * np.mean(abs(percentiles - 50) <= 25),
        "error": 100 * errors.mean(),
        "crps": 100 * crps.mean(),
    }


def main() -> None:
    sets, rows = training(), []
    bare = {key: [replace(one, premium=None) for one in each] for key, each in sets.items()}
    for module, name, values in CHOICES:
        chosen = (bare if name == "CLEAR_TREND" else sets).items()
        for value in values:
            with patch.object(module, name, value):
                errors = {key: 100 * abs(moments(each)[0]).mean() for key, each in chosen}
            rows.append({"mean absolute error with": f"{name} = {value}", **errors})
    print(pd.DataFrame(rows).to_markdown(index=False, floatfmt=".2f"), end="\n\n")

    for used in model.SPREADS:
        noise, shared = spread([moments(each, used) for each in sets.values()])
        print(f"{used}: Spread(noise={noise:.2f}, shared={shared:.2f})")

    rows = [
        {"model": name, "from": " and ".join(used), "set": key, **scored(name, each, used)}
        for name, used in [*(("blend", used) for used in model.SPREADS), ("mack", ("paid",))]
        for key, each in sets.items()
    ]
    print(f"\n{pd.DataFrame(rows).to_markdown(index=False, floatfmt='.1f')}")


if __name__ == "__main__":
    main()
