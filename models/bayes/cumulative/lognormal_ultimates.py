"""The ultimates of Meyers' cumulative models: their draws, and their moments.

Given sigma, gamma and rho, the log ultimates are jointly normal. The moments are the lognormal's,
averaged over the draws of those few parameters, so that no single extreme ultimate moves them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.bayes.cumulative.lognormal_rows import Origins, Part
from runoff.models.bayes.model import Prediction
from runoff.models.core.arrays import Array, Mask, Matrix, Vector, ratio

MOST_RESCALING = 0.05
"""How far an origin's draws are scaled to make their average the reported mean."""


@dataclass(frozen=True)
class _Levels:
    """By posterior draw: a normal vector, and the mean and covariance that it was drawn with."""

    drawn: Matrix
    mean: Matrix
    covariance: Array

    def mapped(self, weights: Array, shift: Matrix | float = 0.0) -> Self:
        return type(self)(
            np.einsum("nij,nj->ni", weights, self.drawn) + shift,
            np.einsum("nij,nj->ni", weights, self.mean) + shift,
            weights @ self.covariance @ weights.mT,
        )


@dataclass(frozen=True)
class LastAge:
    """One measure at its last usable age. Vectors are by origin of the triangle unless noted."""

    part: Part
    suffix: str
    """Of the part's variables in the posterior."""
    origins: Origins
    logs: Vector
    """By fitted origin, and NaN where there is none."""
    fitted: Mask
    developing: Mask
    scale: Vector
    """The amount at which the log is zero."""
    latest: Vector
    outstanding: Vector
    """The share still to come, for the origins that are not fitted."""

    def predict(self, posterior: Mapping[str, Array], rng: np.random.Generator) -> Prediction:
        levels, process, noise = self._logs(posterior, rng)
        half_process = np.diagonal(process, axis1=1, axis2=2) / 2
        half_level = np.diagonal(levels.covariance, axis1=1, axis2=2) / 2
        moving, scale = self.developing[self.fitted], self.scale[self.fitted]

        def amounts(logs: Matrix) -> Matrix:
            return np.where(moving, scale * np.exp(logs), self.latest[self.fitted])

        expected = amounts(levels.mean + half_level + half_process)
        varying, between = expected * moving, np.cov(expected, rowvar=False)

        def covariance(of_logs: Array) -> Matrix:
            within = np.einsum("ni,nij,nj->ij", varying, np.expm1(of_logs), varying)
            return np.asarray((within / len(varying) + between) * np.outer(moving, moving))

        mean = np.where(moving, expected.mean(axis=0), expected[0])
        return self._of_all_origins(
            amounts(levels.drawn + noise),
            amounts(levels.drawn + half_process),
            mean,
            covariance(levels.covariance + process),
            covariance(levels.covariance),
            rng,
        )

    def _logs(
        self, posterior: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[_Levels, Array, Matrix]:
        """The means of the logs, the covariance of the logs about them, and a draw with that."""
        levels = _Levels(posterior["_levels"], posterior["_mean"], posterior["_covariance"])
        sigma = posterior[f"sigma{self.suffix}"][:, -1:]
        count, size = len(sigma), len(self.logs)
        noise, shape = rng.standard_normal((count, size)), np.eye(size)
        if levels.mean.shape[1] > size:
            weights = np.tile(np.eye(size, size + 1), (count, 1, 1))
            if self.part.free_last:
                weights[:, :, -1] = (1 - posterior["gamma"][:, None]) ** self.origins.years
            levels = levels.mapped(weights)
        if self.part.correlated:
            seen = ~np.isnan(self.logs)
            joint = _moving_average(posterior["rho"], self.origins.adjacent)
            gain = np.zeros_like(joint)
            gain[:, :, seen] = np.linalg.solve(joint[:, seen][:, :, seen], joint[:, seen]).mT
            levels = levels.mapped(shape - gain, gain @ np.nan_to_num(self.logs))
            # The seen origins do not develop. Their ones only keep the matrix positive definite.
            shape = joint - gain @ joint + np.diag(seen)
            noise = np.einsum("nij,nj->ni", np.linalg.cholesky(shape), noise)
        return levels, sigma[:, :, None] ** 2 * shape, sigma * noise

    def _of_all_origins(
        self,
        draws: Matrix,
        means: Matrix,
        mean: Vector,
        covariance: Matrix,
        parameter_covariance: Matrix,
        rng: np.random.Generator,
    ) -> Prediction:
        """Add the origins without a usable cell. Each borrows the loss ratio of a fitted one."""
        scale, start = self.scale[self.fitted], np.where(self.fitted, 0.0, self.latest)
        borrowed = np.where(self.developing & ~self.fitted, self.outstanding * self.scale, 0.0)
        weights = np.eye(len(start))[self.fitted] + borrowed / scale.sum()
        chances = scale / scale.sum()
        all_draws = np.tile(start, (len(draws), 1))
        all_draws[:, self.fitted] = draws
        for w in np.flatnonzero(borrowed):
            lender = rng.choice(len(scale), len(draws), p=chances)
            all_draws[:, w] += borrowed[w] * draws[np.arange(len(draws)), lender] / scale[lender]
        squares = covariance + np.outer(mean, mean)
        of_choice = chances @ (np.diag(squares) / scale**2) - squares.sum() / scale.sum() ** 2

        ultimate = start + mean @ weights
        rescaling = np.where(self.developing, ratio(ultimate, all_draws.mean(axis=0), 1.0), 1.0)
        moments = {
            "ultimate": ultimate,
            "covariance": weights.T @ covariance @ weights
            + np.diag(borrowed**2 * max(of_choice, 0.0)),
            "parameter_covariance": weights.T @ parameter_covariance @ weights,
        }
        all_draws *= np.clip(rescaling, 1 - MOST_RESCALING, 1 + MOST_RESCALING)
        return Prediction(all_draws, start + means @ weights, moments)


def _moving_average(rho: Vector, adjacent: Mask) -> Array:
    """By draw, the covariance of e[w] + rho * e[w - 1] over sigma^2. The first has e alone."""
    size, rho = len(adjacent), rho[:, None, None]
    links = np.diag(adjacent[1:].astype(float), 1)
    variances = np.eye(size) + rho**2 * np.diag(np.arange(size) > 0)
    return np.asarray(variances + rho * (links + links.T))
