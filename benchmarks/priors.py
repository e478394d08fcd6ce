"""The stated errors of priors and held ultimates against the true ones, on simulated triangles."""

import sys
from pathlib import Path

import numpy as np

from runoff.models import get_model

TESTS = Path(__file__).parents[1] / "tests"
sys.path[:0] = [str(TESTS), str(TESTS / "models" / "expected_loss")]

from test_pooled import DIAGONAL, PI, P, mean_square  # noqa: E402

from support import triangle  # noqa: E402

RUNS = 300
FIVE_YEARS = {"years": 5, "developed": 0.5}
CASES = [
    ("expected-loss", {"loss_ratio": 0.7}),
    ("expected-loss", {"loss_ratio": 0.77}),
    ("expected-loss", {"prior_from": FIVE_YEARS}),
    ("bornhuetter-ferguson", {"prior_from": "volume"}),
    (
        "bornhuetter-ferguson",
        {"prior_from": FIVE_YEARS | {"average": "simple", "drop_high": 1, "drop_low": 1}},
    ),
    ("bornhuetter-ferguson", {"prior_ultimate": "last-close"}),
    ("last-close", {"prior_ultimate": "last-close"}),
]


def miss_and_variance(name, options, square):
    """The last close is the chain ladder a year before. `last-close` lacks the newest origin."""
    known = triangle(np.where(DIAGONAL < 12, square, np.nan), premium=P)
    if "prior_ultimate" in options:
        last = get_model("chain-ladder").fit(known.at(known.valuation - 12))
        options = {"prior_ultimate": dict(zip(last.origins, last.ultimate, strict=True))}
    forecast = get_model(name, **options).fit(known)
    misses = (square[:, -1] - forecast.ultimate)[: 11 if name == "last-close" else 12]
    return misses.sum(), forecast.total_se**2


def main():
    rng = np.random.default_rng(7)
    rates = rng.gamma(100, 0.007, (RUNS, 12))
    increments = 2.0 * rng.poisson((P * rates)[..., None] * PI / 2)
    for name, options in CASES:
        rows = [miss_and_variance(name, options, square) for square in increments.cumsum(axis=2)]
        misses, stated = np.array(rows).T
        true = mean_square(misses - misses.mean(), increments, None) + misses.mean() ** 2
        print(f"{stated.mean() / true:5.0%}  {name} {options}")


if __name__ == "__main__":
    main()
