"""The chain ladder (Neuhaus 7.4)."""

import numpy as np

from runoff.models.arrays import Matrix, Vector
from runoff.models.forecast import Forecast
from runoff.models.model import TriangleModel, listing
from runoff.models.patterns import bridged_links, bridged_steps, factors, workable_grain
from runoff.models.refusal import Refusal
from runoff.models.triangle import Measure, Triangle


class ChainLadder(TriangleModel):
    """Volume-weighted factors applied to each origin's latest position. It gives no error."""

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        delta, square = complete(triangle, measure)
        empty = (triangle.latest(measure) == 0) & triangle.ahead(measure).any(axis=1)
        warnings = []
        if empty.any():
            names = listing(np.array(triangle.origins)[empty].tolist())
            warnings.append(
                f"Nothing is {measure} yet for {names}, so the chain ladder projects nothing there."
            )
        if steps := bridged_steps(triangle.amounts(measure)):
            warnings.append(f"{steps} factors are interpolated across unknown periods.")
        return Forecast.of(
            triangle,
            measure,
            square[:, -1],
            development=triangle.by_period(np.diff(square, prepend=0.0), measure),
            diagnostics={"factor": by_step(triangle, delta)},
            warnings=tuple(warnings),
        )


def complete(triangle: Triangle, measure: Measure) -> tuple[Vector, Matrix]:
    """The development factors, and the triangle with the cells ahead filled in by them."""
    amounts, ahead = triangle.amounts(measure), triangle.ahead(measure)
    before, after, linked = bridged_links(amounts)
    delta, square = factors(amounts), amounts.copy()
    for step, factor in enumerate(delta):
        rows = ahead[:, step + 1]
        ages = f"from age {triangle.ages[step]} to {triangle.ages[step + 1]} months"
        if rows.any() and not linked[:, step].any():
            observed = triangle.observed(measure)
            dates = (triangle.starts[:, None] + triangle.ages)[observed]
            raise Refusal(f"No origin is observed {ages}. {workable_grain(dates, triangle.step)}")
        if square[rows, step].any() and before[:, step].sum() == 0 != after[:, step].sum():
            raise Refusal(
                f"There is no factor {ages}: the {measure} amounts it would start from add up to "
                "zero. Use longer periods or the other measure."
            )
        square[rows, step + 1] = square[rows, step] * factor
    return delta, square


def by_step(triangle: Triangle, values: Vector) -> dict[str, float]:
    """Label a value for each step of age, as in "12-24"."""
    ages = triangle.ages
    return {f"{ages[k]}-{ages[k + 1]}": float(value) for k, value in enumerate(values)}
