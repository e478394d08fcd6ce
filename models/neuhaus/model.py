"""Reported claims first, then the number and the cost of unreported ones (Neuhaus 3.2)."""

from dataclasses import replace

import numpy as np

from runoff.models.base.exposure_base import frequency_volume
from runoff.models.base.model import Model
from runoff.models.core.arrays import Matrix, Vector, ratio, widen
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import MOST_SKEWNESS, Forecast, Parts, Ratios
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.patterns import links
from runoff.models.neuhaus import diagnostics, estimation_error, ibnr_moments, rbns, unexpired_risk
from runoff.models.neuhaus.counts import Counts, counting, overweighted
from runoff.models.neuhaus.options import Choices
from runoff.models.neuhaus.pattern import Pattern, unsupported
from runoff.models.neuhaus.rbns_formulas import Cohorts

IBNR_LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
FEW_DIAGONALS = 3


class Neuhaus(Choices, Model):
    def default_measure(self, available: tuple[Measure, ...]) -> Measure:
        return "incurred" if "incurred" in available else "paid"

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        if not isinstance(data, Cube):
            raise Refusal("neuhaus needs claim records, not a triangle. Use mack or csr.")
        cube, triangle = data, data.triangle()
        before, after, linked = links(triangle.amounts(measure))
        reasons = self.unused(triangle, measure)
        unused = {"paid": self.unused(triangle, "paid") != "", measure: reasons != ""}
        known, plain = rbns.fit(cube, measure, self, unused)
        exposure, exposure_note = frequency_volume(cube, self.volume)
        counter = counting(cube, self, exposure, self.unused(triangle, None) != "")
        gaps = unsupported(cube.counts(), counter.left_out, "reporting")
        counts = counter.fit(cube.counts())
        if (counts.frequency.theta < -1e-9 * counts.frequency.tau).any():
            raise Refusal("The prior gives a negative frequency. Bring it nearer to the data.")

        origin = np.arange(cube.periods)[:, None]
        every_size = known.sizes.mean(origin, np.arange(cube.periods + 1))
        errors = counter.bootstrap(counts, every_size, seed) if self.bootstrap else None
        by_formula = replace(known, mse=plain.mse, one_year=plain.one_year)
        forecast = _assemble(cube, measure, by_formula, counts, errors)
        if known.has_error and self.errors == "full":
            formula = {
                "formula_se": forecast.total_se or 0.0,
                "formula_one_year_se": forecast.one_year_se or 0.0,
            }
            forecast = _assemble(cube, measure, known, counts, errors)
            forecast = estimation_error.with_full_errors(
                forecast, cube, known, counts, bool(errors), seed
            )
            forecast = replace(forecast, diagnostics={**forecast.diagnostics, **formula})
        forecast = _with_ibnr_quantiles(forecast)
        assert forecast.parts is not None
        figures = diagnostics.figures(cube, exposure, counts, known, forecast.parts)
        if self.seasonal:
            figures = {**figures, "seasonal_factor": diagnostics.seasons(cube, counts)}
        residuals = diagnostics.residuals(cube, measure, counts, plain)
        residuals[unused[measure] | np.isnan(triangle.increments(measure))] = np.nan
        forecast = replace(
            forecast,
            ratios=Ratios(linked, ratio(after, before, otherwise=np.nan), reasons[:, 1:]),
            residuals=residuals if known.has_error else None,
            diagnostics={**figures, **forecast.diagnostics},
            notes=(exposure_note, *self._notes(counts), *known.notes, *forecast.notes),
            warnings=(
                *known.warnings,
                *forecast.warnings,
                *gaps,
                *self._warnings(),
                *_credibility_warning(cube, counts),
            ),
        )
        return _with_unexpired(forecast, cube, exposure, counts, known)

    def _warnings(self) -> list[str]:
        warning = (
            f"With last = {self.last} the patterns follow the few movements that also give their "
            "scatter, so the standard error may be far too small."
        )
        return [warning] if self.last and self.last < FEW_DIAGONALS else []

    def _notes(self, counts: Counts) -> list[str]:
        notes = ["The errors take the patterns and claim sizes as known."] * (self.errors != "full")
        if self.bootstrap:
            notes.append(
                f"The error of the counts is that of {self.bootstrap} simulations, each with its "
                "reporting pattern and frequencies estimated anew. The one-year error is not."
            )
        estimated = self.prior.variance is None and self.prior.mean is None
        classical = self.frequency in ("bornhuetter-ferguson", "chain-ladder")
        level = counts.frequency.parameters["frequency_variance"] == 0
        if level and estimated and not classical and self.frequency != "drifting":
            notes.append("Frequencies vary no more than chance explains: all periods share one.")
        return notes


def _assemble(
    cube: Cube,
    measure: Measure,
    known: rbns.Known,
    counts: Counts,
    errors: tuple[Matrix, Matrix] | None,
) -> Forecast:
    """Add up the reported and the unreported claims. `errors` are the bootstrap's."""
    origin, ahead = np.arange(cube.periods)[:, None], np.arange(1, counts.exposed.shape[1] + 1)
    delay, sizes, late = origin[::-1] + ahead, known.sizes, known.groups[-1]
    xi, variance = sizes.mean(origin, delay), sizes.variance(origin, delay)
    square, new_cost = xi**2 + variance, counts.new_claims * xi
    flows = _one_width(
        new_claims=counts.new_claims,
        new_ultimate=new_cost,
        new_payments=_after_reporting(new_cost, late.timing),
        known_payments=cube.by_origin(known.payments),
        new_cost=_after_reporting(new_cost, late.pattern),
        known_cost=cube.by_origin(known.development),
    )
    of_number, of_cost = errors or (ibnr_moments.estimation_error(counts, m) for m in (xi**0, xi))
    by_incurred = measure == "incurred"
    parts = Parts(
        new_claims=flows["new_claims"],
        new_ultimate=flows["new_ultimate"],
        new_payments=flows["new_payments"],
        known_payments=flows["known_payments"],
        new_cost=flows["new_cost"] if by_incurred else None,
        known_cost=flows["known_cost"] if by_incurred else None,
        ibnr_claims_mse=of_number + ibnr_moments.process_variance(counts, 1.0),
        ibnr_mse=of_cost + ibnr_moments.process_variance(counts, square),
        rbns_mse=np.diag(cube.by_origin(known.mse)) if known.has_error else None,
    )
    payments, paid = (
        parts.new_payments + parts.known_payments,
        cube.by_origin(cube.latest(cube.paid)),
    )
    beyond = np.where(delay >= cube.periods, 1.0, late.pattern.tail)
    forecast = Forecast(
        origins=cube.origins,
        measure=measure,
        latest=cube.by_origin(cube.latest(cube.positions(measure))),
        paid=paid,
        ultimate=cube.by_origin(known.ultimate) + new_cost.sum(axis=1),
        tail=cube.by_origin(known.tail) + (new_cost * beyond).sum(axis=1),
        development=flows["new_cost"] + flows["known_cost"] if by_incurred else payments,
        payments=payments,
        parts=parts,
    )
    third = ibnr_moments.third_moment(counts, xi, square, sizes.third_moment(origin, delay))
    forecast = replace(forecast, diagnostics={"ibnr_skewness": _skewness(third, parts.ibnr_mse)})
    if parts.rbns_mse is None:
        return forecast

    # A cohort's error is taken to be as skew as the sum of its claims' sizes.
    third += float(known.mse**1.5 @ (sizes.skewness(cube.delay) / np.sqrt(cube.claims)))
    age = np.broadcast_to(np.maximum(counts.year - ahead, 0), xi.shape)
    still_unknown = known.late.predict(Cohorts(xi**0, age, 0 * xi, xi, variance)).mse
    new_result = ibnr_moments.one_year(counts, xi, square - np.minimum(still_unknown, variance))
    covariance = parts.rbns_mse + parts.ibnr_mse
    return replace(
        forecast,
        covariance=covariance,
        one_year_covariance=new_result + np.diag(cube.by_origin(known.one_year)),
        skewness=_skewness(third, covariance),
    )


def _with_ibnr_quantiles(forecast: Forecast) -> Forecast:
    parts, skewness = forecast.parts, forecast.diagnostics["ibnr_skewness"]
    assert parts is not None
    assert isinstance(skewness, float)
    alone = replace(
        forecast,
        paid=0 * parts.ibnr,
        ultimate=parts.ibnr,
        covariance=parts.ibnr_mse,
        skewness=skewness,
        draws=None,
    )
    quantiles = alone.quantiles(IBNR_LEVELS)
    assert quantiles is not None
    note = "The IBNR is too skew for the normal-power approximation: its quantiles are lognormal."
    return replace(
        forecast,
        diagnostics={
            **forecast.diagnostics,
            "ibnr_quantile": dict(zip(map(str, IBNR_LEVELS), quantiles.tolist(), strict=True)),
        },
        notes=(note,) if skewness > MOST_SKEWNESS else (),
    )


def _with_unexpired(
    forecast: Forecast, cube: Cube, exposure: Vector, counts: Counts, known: rbns.Known
) -> Forecast:
    if cube.unexpired is None:
        return forecast
    risk = unexpired_risk.unexpired(cube, exposure)
    if risk is None or cube.unexpired < 0:
        warning = (
            "The unexpired risk is not valued: it must be zero or more, and needs the exposure or "
            "the premium of every period. Correct the exposure file."
        )
        return replace(forecast, warnings=(*forecast.warnings, warning))
    origin, delay = cube.periods + np.arange(len(risk))[:, None], np.arange(len(counts.pi.reached))
    xi = known.sizes.mean(origin, delay)
    square = xi**2 + known.sizes.variance(origin, delay)
    return replace(forecast, unexpired=ibnr_moments.unexpired(counts, risk, xi, square))


def _credibility_warning(cube: Cube, counts: Counts) -> list[str]:
    origins = np.array(cube.origins)[overweighted(counts)][::-1].tolist()
    warning = (
        f"The claim counts of {listing(origins)} get more than twice their optimal credibility, "
        'so the mean frequency alone would predict them better. Try frequency = "buhlmann-straub".'
    )
    return [warning] if origins else []


def _skewness(third: float, covariance: Matrix) -> float:
    return float(ratio(third, max(covariance.sum(), 0.0) ** 1.5))


def _after_reporting(cost: Matrix, pattern: Pattern) -> Matrix:
    """Spread the cost of the claims reported in each future period by `pattern`."""
    return np.array([np.convolve(row, pattern.increments) for row in cost])


def _one_width(**flows: Matrix) -> dict[str, Matrix]:
    """Give the matrices the same future periods, up to the last in which anything happens."""
    width = 1 + max(int(np.flatnonzero(f.any(axis=0)).max(initial=0)) for f in flows.values())
    return {name: widen(flow, width)[:, :width] for name, flow in flows.items()}
