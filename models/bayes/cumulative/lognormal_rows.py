"""Meyers' cumulative models as the rows of one linear model, for `integrate_out`.

The coefficients are the alphas, each part's betas from its oldest age down, the unobserved
residuals that a correlated cell leans on, and logelr. A row lists a beta or logelr, then alphas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from runoff.models.core.arrays import Array, Integers, Mask, Matrix, Vector
from runoff.models.core.triangle import Measure


@dataclass(frozen=True)
class Part:
    """How a model treats one measure."""

    measure: Measure
    paced: bool = False
    """Its betas change from origin to origin, by gamma."""
    correlated: bool = False
    """Its cells follow the residuals of the origin before, by rho."""
    free_last: bool = False
    """Its last age has a beta, because another measure fixes the levels."""

    def betas(self, ages: int) -> int:
        return ages if self.free_last else ages - 1


@dataclass(frozen=True)
class Origins:
    """The origins that have a level in the model."""

    years: Vector
    """From the oldest of them."""
    adjacent: Mask
    """Whether the one before it in this list is the one before it in the calendar."""


@dataclass
class _Row:
    columns: list[int]
    fixed: list[float]
    paced: float = 0.0
    response: float = 0.0
    years: float = 0.0
    age: int = -1
    """Which sigma it has, counting on through the parts. A prior has its own instead."""
    prior_sd: float = 0.0
    earlier_betas: list[float] = field(default_factory=list)
    earlier_logs: list[float] = field(default_factory=list)


def linear_model(
    logs: Sequence[tuple[Part, Matrix]],
    origins: Origins,
    alpha_sd: Vector,
    beta_sd: float,
    logelr_sd: float,
) -> tuple[dict[str, Array | Integers], int]:
    """The data of a row for each cell and each prior, and the number of coefficients."""
    count = len(origins.years)
    first_unseen = count + sum(part.betas(values.shape[1]) for part, values in logs)
    rows: list[_Row] = []
    unseen: list[_Row] = []
    end, first_age = count, 0
    for part, values in logs:
        betas = part.betas(values.shape[1])
        end += betas
        for d, column in enumerate(values.T):
            beta, age = float(d < betas), first_age + d
            paced = beta if part.paced else 0.0
            for w in np.flatnonzero(~np.isnan(column)).tolist():
                row = _Row([end - 1 - d, w], [beta - paced, 1.0], paced, column[w], age=age)
                row.years = origins.years[w]
                if part.correlated and w > 0:
                    if origins.adjacent[w] and not np.isnan(column[w - 1]):
                        _lean_on(row, rows[-1], beta)
                    else:
                        unseen.append(_Row([first_unseen + len(unseen)], [1.0], age=age))
                        row.columns += unseen[-1].columns
                        row.fixed += unseen[-1].fixed
                rows.append(row)
        first_age += values.shape[1]

    logelr = first_unseen + len(unseen)
    rows += unseen
    rows += [_Row([logelr, w], [-1.0, 1.0], prior_sd=sd) for w, sd in enumerate(alpha_sd)]
    rows += [_Row([k], [1.0], prior_sd=beta_sd) for k in range(count, first_unseen)]
    rows.append(_Row([logelr], [1.0], prior_sd=logelr_sd))
    return _arrays(rows), logelr + 1


def _lean_on(row: _Row, before: _Row, beta: float) -> None:
    """A residual is the cell's own deviation less rho times the residual before it.

    So the row takes on all the terms of the row before, each one place further along. The model
    multiplies each place by its power of -rho.
    """
    row.columns += before.columns[1:]
    row.fixed += before.fixed[1:]
    row.earlier_betas = [beta, *before.earlier_betas]
    row.earlier_logs = [before.response, *before.earlier_logs]


def _arrays(rows: list[_Row]) -> dict[str, Array | Integers]:
    width = max(len(row.columns) for row in rows)

    def padded(lists: Sequence[Sequence[float]], fill: float = 0.0) -> Matrix:
        return np.array([[*values, *[fill] * (width - len(values))] for values in lists], float)

    ages = np.array([row.age for row in rows], np.int64)
    return {
        "columns": padded([row.columns for row in rows], -1).astype(np.int64),
        "fixed": padded([row.fixed for row in rows]),
        "paced": padded([[row.paced] for row in rows]),
        "response": np.array([row.response for row in rows]),
        "years": np.array([row.years for row in rows]),
        "row_age": np.maximum(ages, 0),
        "is_cell": (ages >= 0).astype(float),
        "prior_variance": np.array([row.prior_sd for row in rows]) ** 2,
        "lags": np.maximum(np.arange(width) - 1.0, 0.0),
        "earlier_betas": padded([[0.0, 0.0, *row.earlier_betas] for row in rows]),
        "earlier_logs": padded([[0.0, 0.0, *row.earlier_logs] for row in rows]),
    }
