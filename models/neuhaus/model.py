"""Reported claims first, then the number and the cost of unreported ones (Neuhaus 3.2)."""

import numpy as np
from pydantic import Field

from runoff.models.arrays import Matrix, Vector, widen
from runoff.models.cube import Cube
from runoff.models.forecast import Forecast, Parts
from runoff.models.model import Model
from runoff.models.neuhaus import counts, rbns
from runoff.models.neuhaus.pattern import Pattern
from runoff.models.patterns import spread
from runoff.models.refusal import Refusal
from runoff.models.triangle import Measure, Triangle


class Neuhaus(Model):
    frequency: counts.Method = "buhlmann-straub"
    """How far an accident period's own claims set its frequency."""
    severity_trend: float | None = Field(default=None, gt=-1)
    """The yearly growth of claim size, such as 0.03. By default it is estimated."""
    tail: bool = True
    """Extend the patterns beyond the longest delay seen."""

    def default_measure(self, available: tuple[Measure, ...]) -> Measure:
        return "incurred" if "incurred" in available else "paid"

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        if not isinstance(data, Cube):
            raise Refusal("neuhaus needs claim records, not a triangle. Use mack or csr.")
        cube, known = data, rbns.fit(data, measure, self.severity_trend, self.tail)
        exposure, exposure_note = counts.exposure(cube)
        pi = counts.reporting_pattern(cube, exposure, self.frequency, self.tail)
        theta = counts.frequency(cube.by_origin(cube.claims), exposure, pi, self.frequency)

        origin = np.arange(cube.periods)
        exposed = exposure[:, None] * pi.after(origin[::-1])
        delay = origin[::-1, None] + np.arange(1, exposed.shape[1] + 1)
        xi = known.sizes.mean(origin[:, None], delay)
        new_claims = theta.theta[:, None] * exposed
        new_cost = new_claims * xi
        one = np.ones_like(xi)

        paid = cube.latest(cube.paid)
        known_payments = spread(
            known.prediction.ultimate - paid,
            np.maximum(known.timing.after(cube.age), 0.0),
            12 // cube.calendar.months,
        )
        known_cost = known.prediction.level[:, None] * known.pattern.after(cube.age)
        flows = _one_width(
            new_claims=new_claims,
            new_payments=_after_reporting(new_cost, known.timing),
            known_payments=cube.by_origin(known_payments),
            new_cost=_after_reporting(new_cost, known.pattern),
            known_cost=cube.by_origin(known_cost),
        )
        by_incurred = measure == "incurred"
        parts = Parts(
            new_claims=flows["new_claims"],
            new_payments=flows["new_payments"],
            known_payments=flows["known_payments"],
            new_cost=flows["new_cost"] if by_incurred else None,
            known_cost=flows["known_cost"] if by_incurred else None,
            ibnr_claims_mse=np.diag(counts.unreported_mse(exposed, theta, one, one)),
            ibnr_mse=np.diag(
                counts.unreported_mse(exposed, theta, xi, (1 + known.sizes.variation) * xi**2)
            ),
            rbns_mse=np.diag(cube.by_origin(known.prediction.mse)) if known.has_error else None,
        )
        payments = parts.new_payments + parts.known_payments
        late = np.where(delay >= cube.periods, 1.0, known.pattern.tail)
        notes = [exposure_note, "The errors take the patterns and claim sizes as known."]
        if theta.lam == 0 and self.frequency == "buhlmann-straub":
            notes.append("Frequencies vary no more than chance explains: all periods share one.")
        return Forecast(
            origins=cube.origins,
            measure=measure,
            latest=cube.by_origin(cube.latest(cube.positions(measure))),
            paid=cube.by_origin(paid),
            ultimate=cube.by_origin(known.prediction.ultimate) + new_cost.sum(axis=1),
            tail=cube.by_origin(known.prediction.level) * known.pattern.tail
            + (new_cost * late).sum(axis=1),
            development=flows["new_cost"] + flows["known_cost"] if by_incurred else payments,
            payments=payments,
            covariance=None if parts.rbns_mse is None else parts.rbns_mse + parts.ibnr_mse,
            parts=parts,
            diagnostics={
                "mean_frequency": theta.tau,
                "frequency_variance": theta.lam,
                "frequency": dict(zip(cube.origins, theta.theta.tolist(), strict=True)),
                "frequency_credibility": dict(zip(cube.origins, theta.z.tolist(), strict=True)),
                "share_reported": _by_delay(pi.reached[: pi.observed]),
                "share_developed": _by_delay(known.pattern.reached[: known.pattern.observed]),
                "share_paid": _by_delay(known.timing.reached[: known.timing.observed]),
                "severity": _by_delay(known.sizes.by_delay[:-1]),
                "severity_trend": known.sizes.trend,
                "severity_variation": float(np.sqrt(known.sizes.variation)),
            },
            notes=tuple(notes),
            warnings=known.warnings,
        )


def _after_reporting(cost: Matrix, pattern: Pattern) -> Matrix:
    """Spread the cost of the claims reported in each future period by `pattern`."""
    return np.array([np.convolve(row, pattern.increments) for row in cost])


def _one_width(**flows: Matrix) -> dict[str, Matrix]:
    """Give the matrices the same future periods, up to the last in which anything happens."""
    width = 1 + max(int(np.flatnonzero(f.any(axis=0)).max(initial=0)) for f in flows.values())
    return {name: widen(flow, width)[:, :width] for name, flow in flows.items()}


def _by_delay(values: Vector) -> dict[str, float]:
    return {str(delay): float(value) for delay, value in enumerate(values)}
