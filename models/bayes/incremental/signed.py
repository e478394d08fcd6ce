"""What the models of increments of any sign share: their cells, origin levels and safeguards."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from runoff.models.base.exposure_base import level_volume
from runoff.models.bayes.model import IncrementModel, Prediction
from runoff.models.bayes.preparation import no_business
from runoff.models.bayes.sampler.native import Tensor
from runoff.models.core.arrays import Array, Integers, Mask, Matrix, Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle

LEAST_MOVEMENTS, ENOUGH_MOVEMENTS = 3, 10
"""With fewer non-zero increments than the first a fit is refused; than the second, doubtful."""
MOST_LOSS_RATIO = 3.0
"""An origin's volume is raised until its loss ratio is at most this multiple of the triangle's."""
MOST_OF_VARIANCE = 0.25
"""There is a warning if one draw makes more than this share of the variance."""


@dataclass(frozen=True)
class SignedIncrements:
    """The increments of the origins with business, up to the last age that those have reached."""

    triangle: Triangle
    measure: Measure
    fitted: Mask
    values: Matrix
    """In multiples of `unit` at the average volume, and NaN where unknown or future."""
    unit: float
    """The median size of the increments that are not zero."""
    volumes: Vector
    """The origins' volumes, relative to their average."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]

    @property
    def coords(self) -> dict[str, list[str] | list[int]]:
        return {
            "origin": np.array(self.triangle.origins)[self.fitted].tolist(),
            "age": self.triangle.ages[: self.values.shape[1]].tolist(),
        }

    def prediction(self, draws: Array, means: Array) -> Prediction:
        """From draws of `values`, and their means given each draw's parameters."""

        def amounts(values: Array) -> Array:
            all_cells = np.zeros((len(values), *self.triangle.future.shape))
            all_cells[:, self.fitted, : values.shape[2]] = (
                values * self.unit * self.volumes[:, None]
            )
            return all_cells

        return Prediction.of_increments(self.triangle, self.measure, amounts(draws), amounts(means))


class SignedModel(IncrementModel):
    """A log-linear model with a level `alpha` for each origin, whose spread is estimated."""

    draws: int = Field(default=1500, ge=10)
    """Draws kept from each of the four chains."""
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    """The sampler's target acceptance rate. A higher one takes shorter, safer steps."""
    alpha_spread: float = Field(default=0.5, gt=0)
    """Scale of the half-normal prior of the alphas' standard deviation."""
    least_sigma: float = Field(default=0.01, ge=1e-5)
    """A floor under sigma. Without one, increments that fit exactly have no posterior."""

    @classmethod
    def row_variance(cls, data: dict[str, Tensor], of_cells: Tensor) -> Tensor:
        """The variance of each of the `rows`, given that of the cells among them."""
        import pymc as pm

        spread = pm.HalfNormal("alpha_sd", data["alpha_spread"])
        return data["fixed_variance"] + data["is_cell"] * of_cells + data["is_alpha"] * spread**2

    def rows(
        self, cells: Matrix, priors: Matrix, prior_sd: Vector, origins: int
    ) -> dict[str, Array | Integers | float]:
        """A linear model for `integrate_out`, from the design of its cells and of its priors.

        The first priors are those of the alphas, to whose variance the estimated one is added.
        """
        dense, row = np.vstack([cells, priors]), np.arange(-len(cells), len(priors))
        width = np.count_nonzero(dense, axis=1).max()
        columns = np.argsort(dense == 0, axis=1, kind="stable")[:, :width].astype(np.int64)
        return {
            "columns": columns,
            "design": np.take_along_axis(dense, columns, axis=1),
            "fixed_variance": np.append(np.full(len(cells), self.least_sigma), prior_sd) ** 2,
            "is_cell": (row < 0).astype(float),
            "is_alpha": ((row >= 0) & (row < origins)).astype(float),
            "alpha_spread": self.alpha_spread,
        }

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        forecast = super().project(triangle, measure, seed)
        return replace(forecast, warnings=(*forecast.warnings, *_unsteady_error(forecast)))


def signed_increments(triangle: Triangle, measure: Measure) -> SignedIncrements:
    """Every observed increment, zeros and negatives included, or a refusal if they are too few."""
    amounts, names = np.nan_to_num(triangle.amounts(measure)), np.array(triangle.origins)
    peak, values = abs(amounts).max(axis=1), triangle.increments(measure)
    values = np.where(abs(values) <= 1e-12 * peak[:, None], 0.0, values)
    fitted, developing = _has_business(triangle), triangle.ahead(measure).any(axis=1)
    if not peak.any():
        raise Refusal(f"Every {measure} amount is zero, so there is nothing to fit.")
    reached = triangle.latest_age(measure)[fitted]
    values = values[fitted, : reached.max() + 1]
    movements = _check(triangle, measure, values, int(reached.min()))

    volume = level_volume(triangle, fitted & (peak > 0))
    sizes, notes = volume.amounts[fitted], list(volume.notes)
    sizes = np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
    least = peak[fitted] * sizes.sum() / peak.sum() / MOST_LOSS_RATIO
    if (least > sizes).any():
        raised = listing(names[fitted][least > sizes].tolist())
        notes.append(f"The volume of {raised} is far too small for the losses, and is raised.")
    sizes = np.maximum(sizes, least)
    sizes /= sizes.mean()
    values = values / sizes[:, None]
    unit = float(np.median(abs(values[abs(values) > 0])))

    warnings, doubts = [*no_business(triangle, developing & ~fitted)], []
    if (empty := developing & fitted & (peak == 0)).any():
        warnings.append(
            f"Nothing is {measure} yet for {listing(names[empty].tolist())}, which is projected as "
            "business like the rest. If there was none, give it a premium of zero."
        )
    if (without_increments := developing[fitted] & np.isnan(values).all(axis=1)).any():
        origins = listing(names[fitted][without_increments].tolist())
        warnings.append(
            f"No single period's increment is known for {origins}, which is projected at the other "
            "origins' level for its volume."
        )
    if values.shape[1] < len(triangle.ages):
        warnings.append(
            f"No origin with business is older than {triangle.ages[reached.max()]} months, so "
            "nothing is developed beyond that age."
        )
    if movements < ENOUGH_MOVEMENTS:
        doubts.append(
            f"Only {movements} increments are not zero, so the priors decide the mean and the "
            "error. Use chain-ladder, or pool this business with more."
        )
    messages = tuple(notes), tuple(warnings), tuple(doubts)
    return SignedIncrements(
        triangle, measure, fitted, on_grid(values / unit), unit, sizes, *messages
    )


def on_grid(values: Array | float) -> Array:
    """What `rounded` is to the other families, in binary. Stored runs rest on these very bits."""
    return np.asarray(np.round(np.asarray(values) * 2**24) / 2**24 + 0.0)


def two_way(origins: int, ages: int) -> Array:
    """The design of a level for each origin and for each age, by origin, age and level."""
    w, d = np.indices((origins, ages))
    return np.concatenate([np.eye(origins)[w], np.eye(ages)[d]], axis=2)


def _has_business(triangle: Triangle) -> Mask:
    """The origins with a loss or a volume. Where none is given, all from the first loss on."""
    losses = np.any([(abs(triangle.amounts(m)) > 0).any(axis=1) for m in triangle.measures], axis=0)
    volumes = [v for v in (triangle.premium, triangle.exposure) if v is not None and (v > 0).any()]
    stated = np.any([~np.isnan(v) for v in volumes], axis=0)
    written = np.any([v > 0 for v in volumes], axis=0)
    return np.asarray(losses | np.where(stated, written, np.cumsum(losses) > 0))


def _check(triangle: Triangle, measure: Measure, values: Matrix, youngest: int) -> int:
    """Refuse increments that cannot support a fit, and count those that are not zero."""
    seen, movements = ~np.isnan(values), int((abs(values) > 0).sum())
    unseen = np.flatnonzero(~seen.any(axis=0))
    if (unseen > youngest).any():
        raise Refusal(
            f"No increment up to age {triangle.ages[unseen[-1]]} months is known, for want of two "
            "valuations a period apart. Add the missing ones, or use csr or chain-ladder."
        )
    if seen.sum() < seen.any(axis=0).sum() + seen.any(axis=1).sum():
        raise Refusal(
            f"The origins with business have too few known {measure} increments ({seen.sum()}): "
            "the levels of the origins and ages leave none to measure the error. Add valuations, "
            "or use chain-ladder."
        )
    if movements < LEAST_MOVEMENTS:
        raise Refusal(
            f"All but {movements} of the {measure} increments are zero, which is too few to tell "
            "their sizes. Use chain-ladder, or pool this business with more."
        )
    return movements


def _unsteady_error(forecast: Forecast) -> list[str]:
    """The warning, if any, that a single draw makes much of the variance."""
    assert forecast.draws is not None
    squares = (forecast.draws - forecast.ultimate).sum(axis=1) ** 2
    if squares.max() <= MOST_OF_VARIANCE * squares.sum():
        return []
    return [
        f"One draw makes {squares.max() / squares.sum():.0%} of the variance, so the standard "
        "error will change from seed to seed. Read the quantiles."
    ]
