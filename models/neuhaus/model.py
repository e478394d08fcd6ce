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
from runoff.models.neuhaus import diagnostics, estimation_error, ibnr_moments, unexpired_risk
from runoff.models.neuhaus.claim_level import with_claim_regression
from runoff.models.neuhaus.counts import Counting, CountModel, overweighted
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.pattern import Pattern, unsupported
from runoff.models.neuhaus.rbns import methods as rbns_methods
from runoff.models.neuhaus.rbns.formulas import Cohorts
from runoff.models.neuhaus.rbns.prediction import ReportedClaims

IBNR_LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
FEW_DIAGONALS = 3


class Neuhaus(NeuhausOptions, Model):
    """Neuhaus's (2014) three-dimensional model, which needs claim records.

    It predicts the reported claims (RBNS) cohort by cohort, and the unreported ones (pure IBNR) as
    a number times a mean size.
    """

    def default_measure(self, available: tuple[Measure, ...]) -> Measure:
        return "incurred" if "incurred" in available else "paid"

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        if not isinstance(data, Cube):
            raise Refusal("neuhaus needs claim records, not a triangle. Use mack or csr.")
        cube, triangle = data, data.triangle()
        before, after, linked = links(triangle.amounts(measure))
        reasons = self.why_left_out(triangle, measure)
        unused = {"paid": self.why_left_out(triangle, "paid") != "", measure: reasons != ""}
        reported, by_book = rbns_methods.fit(cube, measure, self, unused)
        if self.rbns == "claim-level" and measure == "incurred" and reported.has_error:
            xi = by_book.sizes.mean(cube.accident, cube.delay)
            reported = with_claim_regression(cube, reported, xi, self)

        exposure, exposure_note = frequency_volume(cube, self.volume)
        counting = Counting.of(cube, self, exposure, self.why_left_out(triangle, None) != "")
        count_warnings = unsupported(cube.counts(), counting.left_out, "reporting")
        counts = counting.fit(cube.counts())
        if (counts.frequency.theta < -1e-9 * counts.frequency.tau).any():
            raise Refusal("The prior gives a negative frequency. Bring it nearer to the data.")

        origin = np.arange(cube.periods)[:, None]
        mean_sizes = reported.sizes.mean(origin, np.arange(cube.periods + 1))
        bootstrap_errors = counting.bootstrap(counts, mean_sizes, seed) if self.bootstrap else None

        # The book's errors come first. The full errors then replace them, and keep them as
        # diagnostics.
        with_formula_errors = replace(reported, mse=by_book.mse, one_year_mse=by_book.one_year_mse)
        forecast = _assemble(cube, measure, with_formula_errors, counts, bootstrap_errors)
        if reported.has_error and self.errors == "full":
            formula_errors = {
                "formula_se": forecast.total_se or 0.0,
                "formula_one_year_se": forecast.one_year_se or 0.0,
            }
            forecast = _assemble(cube, measure, reported, counts, bootstrap_errors)
            forecast = estimation_error.with_full_errors(
                forecast, cube, reported, counts, bool(bootstrap_errors), seed
            )
            forecast = replace(forecast, diagnostics={**forecast.diagnostics, **formula_errors})
        forecast = _with_ibnr_quantiles(forecast)

        assert forecast.parts is not None
        figures = diagnostics.figures(cube, exposure, counts, reported, forecast.parts)
        if self.seasonal:
            figures = {**figures, "seasonal_factor": diagnostics.seasons(cube, counts)}
        residuals = diagnostics.residuals(cube, measure, counts, by_book)
        residuals[unused[measure] | np.isnan(triangle.increments(measure))] = np.nan
        forecast = replace(
            forecast,
            ratios=Ratios(linked, ratio(after, before, otherwise=np.nan), reasons[:, 1:]),
            residuals=residuals if reported.has_error else None,
            diagnostics={**figures, **forecast.diagnostics},
            notes=(exposure_note, *self._notes(counts), *reported.notes, *forecast.notes),
            warnings=(
                *reported.warnings,
                *forecast.warnings,
                *count_warnings,
                *self._warnings(),
                *_credibility_warning(cube, counts),
            ),
        )
        return _with_unexpired(forecast, cube, exposure, counts, reported)

    def _warnings(self) -> list[str]:
        warning = (
            f"With last = {self.last} the patterns follow the few movements that also give their "
            "scatter, so the standard error may be far too small."
        )
        return [warning] if self.last and self.last < FEW_DIAGONALS else []

    def _notes(self, counts: CountModel) -> list[str]:
        notes = []
        if self.errors != "full":
            notes.append("The errors take the patterns and claim sizes as known.")
        if self.bootstrap:
            notes.append(
                f"The error of the counts is that of {self.bootstrap} simulations, each with its "
                "reporting pattern and frequencies estimated anew. The one-year error is not."
            )
        estimated = self.prior.variance is None and self.prior.mean is None
        classical = self.frequency in ("bornhuetter-ferguson", "chain-ladder")
        no_variance = counts.frequency.parameters["frequency_variance"] == 0
        if no_variance and estimated and not classical and self.frequency != "drifting":
            notes.append("Frequencies vary no more than chance explains: all periods share one.")
        return notes


def _assemble(
    cube: Cube,
    measure: Measure,
    reported: ReportedClaims,
    counts: CountModel,
    bootstrap_errors: tuple[Matrix, Matrix] | None,
) -> Forecast:
    """Add up the reported and the unreported claims, with the book's errors.

    The unreported claims' matrices are by origin and future period of reporting. Their cost is the
    expected number times xi. `bootstrap_errors`, of their number and of their cost, replace the
    estimation error of 5.7.
    """
    origin, ahead = np.arange(cube.periods)[:, None], np.arange(1, counts.exposed.shape[1] + 1)
    delay, sizes, late_group = origin[::-1] + ahead, reported.sizes, reported.groups[-1]
    xi, variance = sizes.mean(origin, delay), sizes.variance(origin, delay)
    second_moment, new_cost = xi**2 + variance, counts.new_claims * xi
    flows = _same_periods(
        new_claims=counts.new_claims,
        new_ultimate=new_cost,
        new_payments=_after_reporting(new_cost, late_group.timing),
        known_payments=cube.by_origin(reported.payments),
        new_cost=_after_reporting(new_cost, late_group.pattern),
        known_cost=cube.by_origin(reported.development),
    )
    number_error, cost_error = bootstrap_errors or (
        ibnr_moments.estimation_error(counts, np.ones_like(xi)),
        ibnr_moments.estimation_error(counts, xi),
    )
    by_incurred = measure == "incurred"
    parts = Parts(
        new_claims=flows["new_claims"],
        new_ultimate=flows["new_ultimate"],
        new_payments=flows["new_payments"],
        known_payments=flows["known_payments"],
        new_cost=flows["new_cost"] if by_incurred else None,
        known_cost=flows["known_cost"] if by_incurred else None,
        ibnr_claims_mse=number_error + ibnr_moments.process_variance(counts, 1.0),
        ibnr_mse=cost_error + ibnr_moments.process_variance(counts, second_moment),
        rbns_mse=np.diag(cube.by_origin(reported.mse)) if reported.has_error else None,
    )
    payments = parts.new_payments + parts.known_payments
    paid = cube.by_origin(cube.latest(cube.paid))
    share_in_tail = np.where(delay >= cube.periods, 1.0, late_group.pattern.tail)
    forecast = Forecast(
        origins=cube.origins,
        measure=measure,
        latest=cube.by_origin(cube.latest(cube.positions(measure))),
        paid=paid,
        ultimate=cube.by_origin(reported.ultimate) + new_cost.sum(axis=1),
        tail=cube.by_origin(reported.tail) + (new_cost * share_in_tail).sum(axis=1),
        development=flows["new_cost"] + flows["known_cost"] if by_incurred else payments,
        payments=payments,
        parts=parts,
    )
    third_moment = ibnr_moments.third_moment(
        counts, xi, second_moment, sizes.third_moment(origin, delay)
    )
    forecast = replace(
        forecast, diagnostics={"ibnr_skewness": _skewness(third_moment, parts.ibnr_mse)}
    )
    if parts.rbns_mse is None:
        return forecast

    # A cohort's error is taken to be as skew as the sum of its claims' sizes.
    third_moment += float(reported.mse**1.5 @ (sizes.skewness(cube.delay) / np.sqrt(cube.claims)))
    # A claim reported within the year is still an estimate at its end, so the one-year result
    # shows only the part of its variance that is resolved by then.
    age_in_a_year = np.broadcast_to(np.maximum(counts.periods_a_year - ahead, 0), xi.shape)
    one_claim = Cohorts(
        claims=np.ones_like(xi), age=age_in_a_year, position=0 * xi, xi=xi, variance=variance
    )
    mse_in_a_year = reported.late_model.predict(one_claim).mse
    ibnr_one_year = ibnr_moments.one_year(
        counts, xi, second_moment - np.minimum(mse_in_a_year, variance)
    )
    covariance = parts.rbns_mse + parts.ibnr_mse
    return replace(
        forecast,
        covariance=covariance,
        one_year_covariance=ibnr_one_year + np.diag(cube.by_origin(reported.one_year_mse)),
        skewness=_skewness(third_moment, covariance),
    )


def _with_ibnr_quantiles(forecast: Forecast) -> Forecast:
    """Add the quantiles of the pure IBNR alone, from its three moments, as a diagnostic."""
    parts, skewness = forecast.parts, forecast.diagnostics["ibnr_skewness"]
    assert parts is not None
    assert isinstance(skewness, float)
    ibnr_alone = replace(
        forecast,
        paid=0 * parts.ibnr,
        ultimate=parts.ibnr,
        covariance=parts.ibnr_mse,
        skewness=skewness,
        draws=None,
    )
    quantiles = ibnr_alone.quantiles(IBNR_LEVELS)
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
    forecast: Forecast, cube: Cube, exposure: Vector, counts: CountModel, reported: ReportedClaims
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
    xi = reported.sizes.mean(origin, delay)
    second_moment = xi**2 + reported.sizes.variance(origin, delay)
    return replace(forecast, unexpired=ibnr_moments.unexpired(counts, risk, xi, second_moment))


def _credibility_warning(cube: Cube, counts: CountModel) -> list[str]:
    origins = np.array(cube.origins)[overweighted(counts)][::-1].tolist()
    warning = (
        f"The claim counts of {listing(origins)} get more than twice their optimal credibility, "
        'so the mean frequency alone would predict them better. Try frequency = "buhlmann-straub".'
    )
    return [warning] if origins else []


def _skewness(third_moment: float, covariance: Matrix) -> float:
    return float(ratio(third_moment, max(covariance.sum(), 0.0) ** 1.5))


def _after_reporting(cost: Matrix, pattern: Pattern) -> Matrix:
    """Spread the cost of the claims reported in each future period by `pattern`."""
    return np.array([np.convolve(row, pattern.increments) for row in cost])


def _same_periods(**flows: Matrix) -> dict[str, Matrix]:
    """Give the matrices the same future periods, up to the last in which anything happens."""
    width = 1 + max(int(np.flatnonzero(f.any(axis=0)).max(initial=0)) for f in flows.values())
    return {name: widen(flow, width)[:, :width] for name, flow in flows.items()}
