"""Triangles drawn from the pooled models' own assumptions, and those models' misses on them."""

import numpy as np

from runoff.models import get_model

from support import triangle

PI = np.array([0.3, 0.25, 0.17, 0.12, 0.08, 0.05, 0.02, 0.01])
P = 1000 * np.tile([1.0, 2.0, 4.0], 4)
DIAGONAL = np.add.outer(np.arange(12), np.arange(8))


def true_covariances(alpha):
    """Of each origin's increments: twice a Poisson count, by a gamma rate and a random pattern."""
    products = np.outer(PI, PI)
    patterns = (alpha * products + np.diag(PI)) / (alpha + 1) if alpha else products
    between = (0.7**2 + 0.0049) * patterns - 0.7**2 * products
    return np.array([p**2 * between + np.diag(2 * 0.7 * p * PI) for p in P])


def mean_square(misses, increments, alpha):
    """The misses' true mean square, to 2% where their own mean square would have 5 to 10%.

    A regression on the increments explains nearly all of a miss, and that part's variance is known
    exactly. Only the rest is sampled, less what it adds to the slopes as noise.
    """
    deviations = (increments - 0.7 * np.outer(P, PI)).reshape(len(misses), -1)
    slopes, [squares], cells, _ = np.linalg.lstsq(deviations, misses)
    slopes, freedom = slopes.reshape(12, 8), len(misses) - cells
    linear = np.einsum("ij,ijk,ik", slopes, true_covariances(alpha), slopes)
    return linear + squares / freedom * (1 - cells / (freedom - 1))


def assert_unbiased_with_stated_errors(name, options, alpha, runs, least, most):
    """The stated squared errors, over the true ones, lie between `least` and `most`."""
    rng, model = np.random.default_rng(7), get_model(name, **options)
    rates = rng.gamma(100, 0.007, (runs, 12))
    patterns = rng.dirichlet(alpha * PI, (runs, 12)) if alpha else PI
    increments = 2.0 * rng.poisson((P * rates)[..., None] * patterns / 2.0)
    # A year on only the ultimate is read, which is quicker without the error of tau.
    later = get_model(name, **options, tau_error="ignored") if alpha else model
    rows = []
    for square in increments.cumsum(axis=2):
        now, a_year_on = (
            fitted.project(triangle(np.where(known, square, np.nan), premium=P), "paid", 0)
            for fitted, known in ((model, DIAGONAL < 12), (later, DIAGONAL < 13))
        )
        misses = np.array([square[:, -1], a_year_on.ultimate]).sum(axis=1) - now.ultimate.sum()
        rows.append([*misses, now.total_se**2, now.one_year_se**2])
    misses, stated = np.hsplit(np.array(rows), 2)
    assert (abs(misses.mean(axis=0)) < 3 * misses.std(axis=0) / runs**0.5).all()
    shares = stated.mean(axis=0) / [mean_square(miss, increments, alpha) for miss in misses.T]
    assert least < shares.min() <= shares.max() < most
