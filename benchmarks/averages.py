"""Whether the standard errors hold under each average: the stated error over the actual one.

Each figure is the root of the mean stated variance over that of the mean squared miss, to ultimate
and over one year. The triangles of 10 years are simulated by the model that each method assumes.

    uv run python benchmarks/averages.py
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from runoff.models import get_model
from runoff.models.core.arrays import Matrix
from runoff.models.core.triangle import Triangle

SIZE, RUNS = 10, 1000
STEPS = np.arange(SIZE - 1)
FACTORS, PREMIUM = 1 + 0.8 * 0.6**STEPS, np.geomspace(1000, 5000, SIZE)
SHARES = np.diff(np.cumprod([1, *FACTORS]) / FACTORS.prod(), prepend=0)
MIXED = {"average": ["simple", "regression", "volume", "simple", "regression"]}
MEDIAL = {"drop_high": 1, "drop_low": 1}

type Simulator = Callable[[np.random.Generator], Matrix]


def chain(*powers: int, skewed: bool = False) -> Simulator:
    """Mack's model, in which a link ratio's variance is sigma2 / C^power."""

    def square(rng: np.random.Generator) -> Matrix:
        amounts = np.outer(PREMIUM, np.ones(SIZE))
        for step, power in zip(STEPS, np.take(powers, STEPS, mode="clip"), strict=True):
            noise = rng.exponential(size=SIZE) - 1 if skewed else rng.normal(size=SIZE)
            spread = 0.1 * 0.7**step * (3000 / amounts[:, step]) ** (power / 2)
            amounts[:, step + 1] = amounts[:, step] * (FACTORS[step] + spread * noise)
        return amounts

    return square


def increments(rng: np.random.Generator) -> Matrix:
    """Independent increments, with a variance in proportion to their mean."""
    return rng.gamma(np.outer(0.7 * PREMIUM, SHARES) / 2, 2).cumsum(axis=1)


def known(square: Matrix, years: int) -> Triangle:
    periods = np.arange(SIZE)
    return Triangle(
        origins=tuple(str(2001 + period) for period in periods),
        starts=12 * (2001 + periods),
        origin_months=12,
        ages=12 * (periods + 1),
        step=12,
        valuation=12 * (2001 + years),
        paid=np.where(np.add.outer(periods, periods) < years, square, np.nan),
        premium=PREMIUM,
    )


def stated_over_actual(name: str, options: dict[str, Any], simulate: Simulator) -> str:
    rng, model, rows = np.random.default_rng(1), get_model(name, **options), []
    for _ in range(RUNS):
        square = simulate(rng)
        now, then = (model.fit(known(square, years)) for years in (SIZE, SIZE + 1))
        misses = np.array([square[:, -1], then.ultimate]).sum(axis=1) - now.ultimate.sum()
        rows.append([*misses, now.total_se, now.one_year_se])
    ultimate, one_year, se, one_year_se = np.sqrt(np.mean(np.square(rows), axis=0))
    bias = -np.mean(rows, axis=0)[0] / se
    return f"{se / ultimate:.2f}, one year {one_year_se / one_year:.2f}, bias {bias:+.2f} errors"


if __name__ == "__main__":
    for label, name, options, simulate in [
        ("volume", "mack", {}, chain(1)),
        ("regression", "mack", {"average": "regression"}, chain(2)),
        ("by age", "mack", MIXED, chain(0, 2, 1, 0, 2)),
        ("without high and low", "mack", MEDIAL, chain(1)),
        ("the same of the last 5", "mack", MEDIAL | {"last": 5}, chain(1)),
        ("without high and low, skewed", "mack", MEDIAL, chain(1, skewed=True)),
        ("without high", "mack", {"drop_high": 1}, chain(1)),
        ("volume", "cape-cod", {}, increments),
        ("by age", "cape-cod", MIXED, increments),
        ("without high and low", "cape-cod", MEDIAL, increments),
    ]:
        print(f"{name}, {label}: {stated_over_actual(name, options, simulate)}")
