"""The one shape of every model: frozen options, data in, a forecast or a refusal out."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from runoff.models.base.option_help import WithOptionHelp
from runoff.models.core.arrays import Matrix, Vector, added, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import Options, no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.annual_origins import annualise, spread_back_with_payments
from runoff.models.development.exclusions import Excluding
from runoff.models.development.factors import DevelopmentFactors, FactorOptions
from runoff.models.development.interim import interim_warning
from runoff.models.development.partial_triangles import (
    has_volume,
    origins_before_losses,
    up_to_age,
    with_all_origins,
    without_oldest,
)
from runoff.models.development.patterns import after_last_age, by_paid_pattern, steps_a_year
from runoff.models.development.tail import AppliedTail, Tail, plain_factors, with_tail

DEFAULT_SEED = 2014
NEGATIVE_RESERVE = "The reserve is negative for"
"""The start of that warning, which valuation/recoveries.py rewords."""


class Model(Options, ABC, metaclass=WithOptionHelp):
    """The base of all models. A model's options are its fields, and each has a default."""

    usual_measure: ClassVar[Measure] = "paid"

    def default_measure(self, available: tuple[Measure, ...]) -> Measure:
        """The measure that is fitted when none is named, given those `available` in the data."""
        return self.usual_measure

    def fit(
        self, data: Cube | Triangle, measure: Measure | None = None, seed: int = DEFAULT_SEED
    ) -> Forecast:
        """Fit the model and forecast each origin's ultimate.

        Args:
            data: A triangle, or a cube. A triangle model adds a cube up to its triangle.
            measure: "paid" or "incurred". By default, the model's `default_measure`.
            seed: The seed of the random numbers, for a model that draws any.

        Returns:
            The forecast, with a warning for each option that had no effect.

        Raises:
            Refusal: The model cannot be fitted to these data. The message names the cause.
        """
        forecast = self._forecast(data, measure or self.default_measure(data.measures), seed)
        figures = (forecast.ultimate, forecast.payments, forecast.covariance)
        if not all(np.isfinite(figure).all() for figure in figures if figure is not None):
            raise Refusal("The forecast is not finite: the data are too erratic for this model.")
        forecast = replace(forecast, triangle=data.triangle())
        warnings = (*self.unused_options(data, forecast), *negative_reserve_warning(forecast))
        return replace(forecast, warnings=(*forecast.warnings, *warnings))

    def fit_together(self, triangles: Sequence[Triangle], measure: Measure) -> dict[int, Forecast]:
        """Fit many triangles at once, where the model has a quicker way than one `fit` each.

        The forecasts are by index in `triangles`, and hold only ultimates and their covariance. The
        caller fits the triangles that are missing from the result one by one.
        """
        return {}

    @abstractmethod
    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast: ...


class TriangleModel(Model):
    """A model of a triangle. A subclass implements `project`; the rules common to all are here.

    A fit leaves out the origins before the line began (`_forecast`), projects up to the age at
    which the tail attaches, cuts a part-elapsed origin back to the accidents so far (`_project`),
    adds the tail (`_with_tail`), and spreads the reserve over future periods (`_with_payments`).
    With `annual`, all but the first step is done on twelve-month origins (`_by_years`).
    """

    tail: Tail | None = None
    """Development beyond the last age: a factor, a list of factors, the name of a curve, or a
    table with the keys of `Tail`. By default `fit` adds none, and a close takes a paid tail from
    the case estimates; 1 turns that off.
    """
    annual: bool = False
    """Fit twelve-month origins that end at the valuation date, and spread the reserve back. The
    development periods of the other options are then years too.
    """

    @abstractmethod
    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """The model's own forecast of whole origins, without `payments` or the option's tail."""

    def ladder(self, triangle: Triangle, measure: Measure) -> DevelopmentFactors | None:
        """The development factors that a tail continues."""
        if self.tail and self.tail.curve:
            return FactorOptions().estimate(triangle, measure)
        return plain_factors(triangle, measure)

    def extension(self, triangle: Triangle, measure: Measure) -> AppliedTail | None:
        """The option `tail` as it applies to this triangle, or None without a tail."""
        if self.tail is None:
            return None
        return self.tail.extend(triangle, measure, self.ladder(triangle, measure))

    def adds_up_years(self, triangle: Triangle) -> bool:
        """Whether the triangle's periods are added up to twelve months for the fit."""
        return self.annual and triangle.step < 12

    def as_fitted(self, triangle: Triangle) -> Triangle:
        """The triangle by the periods that `project` is given."""
        return annualise(triangle)[0] if self.adds_up_years(triangle) else triangle

    def reads_volume(self) -> bool:
        """Whether the forecast depends on premium or exposure."""
        return True

    def tail_level(self, amounts: Vector, triangle: Triangle, measure: Measure) -> Vector:
        """The amounts that the tail factor applies to: by default, `amounts` at the last age."""
        return amounts

    def whole_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        """The cost of each full origin period, at the rate expected of the accidents yet to come.

        A part-elapsed origin is cut back by the unelapsed share of this amount.
        """
        return forecast.ultimate

    def _project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """Project the triangle, and keep only the accidents up to the valuation date."""
        forecast = self.project(triangle, measure, seed)
        if (triangle.elapsed == 1).all():
            return forecast
        return _elapsed_part(forecast, triangle, self.whole_level(forecast, triangle))

    def since_start(self, triangle: Triangle) -> Triangle:
        """The triangle without the origins before the line began, which hold nothing but zeros.

        For a model that reads premium or exposure, the line began with the first of those.
        """
        empty = origins_before_losses(triangle)
        if self.reads_volume() and (written := has_volume(triangle)[:empty]).any():
            empty = int(np.argmax(written))
        return without_oldest(triangle, empty)

    def before_tail(self, triangle: Triangle) -> Triangle:
        """The cells that the model fits: those up to the age at which its tail attaches."""
        return up_to_age(triangle, self.tail.attachment(triangle)) if self.tail else triangle

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        if self.tail:
            yield from self.tail.unused_options(data, forecast)
        if self.changed("annual") and data.triangle().step >= 12:
            yield no_effect("annual", "the triangle is annual already")

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        triangle = data.triangle()
        begun = self.since_start(triangle)
        if begun is triangle:
            return self._by_its_periods(triangle, measure, seed)
        names = listing(list(triangle.origins[: -len(begun.origins)]))
        try:
            forecast = self._for_part(begun, triangle)._by_its_periods(begun, measure, seed)
        except Unmatched:
            forecast = self._by_its_periods(triangle, measure, seed)
            warning = (
                f"There are only zeros for {names}. They stay in the fit, because an option names "
                "those origins or an age that only they have reached. The error may be too large."
            )
            return replace(forecast, warnings=(*forecast.warnings, warning))
        forecast = with_all_origins(forecast, begun, triangle, "before the line began")
        left_out = f"There are only zeros for {names}, which are left out: the line had not begun."
        if len(begun.ages) == len(triangle.ages) or forecast.tail.any():
            return replace(forecast, notes=(*forecast.notes, left_out))
        needs_tail = (
            f"No other is older than {begun.ages[-1]} months: later development needs a tail."
        )
        return replace(forecast, warnings=(*forecast.warnings, f"{left_out} {needs_tail}"))

    def _by_its_periods(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        fit = self._by_years if self.adds_up_years(triangle) else self._with_payments
        return fit(triangle, measure, seed)

    def _by_years(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """The whole forecast of the twelve-month origins, spread back over the triangle's own."""
        years, members = annualise(triangle)
        model = self._for_part(years, triangle)
        try:
            if len(years.ages) == 1 and not model.extension(years, measure):
                raise Refusal("A single age shows no development.")
            forecast = model._with_payments(years, measure, seed)
        except Refusal as refusal:
            cause = "The fit is by twelve-month origins, unless you set annual = false."
            raise type(refusal)(f"{refusal} {cause}") from None
        forecast = replace(forecast, warnings=(*forecast.warnings, *interim_warning(triangle)))
        return spread_back_with_payments(forecast, years, triangle, members)

    def _with_payments(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """The forecast with its tail, and its reserve spread over future periods as payments."""
        forecast, timing = self._with_tail(triangle, measure, seed)
        warnings = (
            *_stale_amount_warnings(triangle, measure),
            *self._volume_without_losses(triangle),
        )
        warnings += interim_warning(triangle)
        forecast = replace(forecast, warnings=(*forecast.warnings, *warnings))
        if forecast.paid is None:
            return forecast
        if measure == "paid" and forecast.development is not None:
            return replace(forecast, payments=forecast.development)
        # An incurred model's reserve is paid at all ages; a paid model's, up to its last fitted.
        paying = forecast.fitted if forecast.fitted and measure == "paid" else triangle
        older = len(triangle.origins) - len(paying.origins)
        payments = by_paid_pattern(paying, (forecast.reserve - forecast.tail)[older:])
        payments = np.pad(payments, [(older, 0), (0, 0)])
        if forecast.tail.any():
            steps = forecast.tail[:, None] * ratio(timing, timing.sum(axis=1, keepdims=True))
            payments = added(payments, after_last_age(forecast.before_tail(triangle), steps))
        return replace(forecast, payments=payments)

    def _with_tail(
        self, triangle: Triangle, measure: Measure, seed: int
    ) -> tuple[Forecast, Matrix]:
        """The forecast with its tail, and the tail's payment pattern by origin and period."""
        fitted = self.before_tail(triangle)
        model = (
            self if fitted is triangle else self._for_ages_before_tail(fitted, triangle, measure)
        )
        forecast = replace(model._project(fitted, measure, seed), fitted=fitted)
        if not (extension := self.extension(triangle, measure)):
            return forecast, np.ones((len(triangle.origins), steps_a_year(triangle)))
        if forecast.tail.any():
            raise Refusal("The model has a tail of its own. Leave out one of the two.")
        if fitted is not triangle:
            forecast = with_all_origins(forecast, fitted, triangle, "replaced by the tail")
        level, rows = forecast.ultimate / extension.growth_so_far, slice(-len(fitted.origins), None)
        level[rows] = model.tail_level(level[rows], fitted, measure)
        return with_tail(forecast, triangle, extension, seed, level), abs(extension.ahead)

    def _for_part(self, part: Triangle, triangle: Triangle) -> Self:
        """This model without those exclusions whose link ratios all lie outside `part`."""
        if not isinstance(self, Excluding):
            return self
        kept = [rule for rule in self.exclude if rule.matches(part) or not rule.matches(triangle)]
        return self.model_copy(update={"exclude": tuple(kept)})

    def _for_ages_before_tail(self, fitted: Triangle, triangle: Triangle, measure: Measure) -> Self:
        """This model with a plain tail factor, less the selections that the tail replaces."""
        extension = self.extension(triangle, measure)
        assert extension is not None
        changes: dict[str, object] = {"tail": Tail(factor=extension.factor)}
        if isinstance(self, FactorOptions):
            changes["factors"] = {a: f for a, f in self.factors.items() if a < fitted.ages[-1]}
        return self._for_part(fitted, triangle).model_copy(update=changes)

    def _volume_without_losses(self, triangle: Triangle) -> Iterator[str]:
        if self.reads_volume() and (empty := origins_before_losses(triangle)):
            yield (
                f"There is premium or exposure for {listing(list(triangle.origins[:empty]))}, so "
                "the zeros there count as experience. If the line had not begun, make it zero."
            )


class ExcludingModel(TriangleModel, Excluding):
    """A model that can exclude incremental amounts. The factors behind its tail omit them too."""

    def ladder(self, triangle: Triangle, measure: Measure) -> DevelopmentFactors | None:
        if self.exclude:
            return FactorOptions(exclude=self.exclude).estimate(triangle, measure)
        return super().ladder(triangle, measure)

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        assert forecast.fitted is not None
        if not (self.tail and self.tail.curve):
            for rule in self.exclusions_of(forecast.measure):
                if not rule.matches(forecast.fitted):
                    yield no_effect(f"exclude ({rule})", "those link ratios are outside the fit")


def negative_reserve_warning(forecast: Forecast) -> tuple[str, ...]:
    negative = np.array(forecast.origins)[forecast.reserve < -1e-9 * abs(forecast.ultimate)]
    return (f"{NEGATIVE_RESERVE} {listing(negative.tolist())}.",) if negative.size else ()


def _stale_amount_warnings(triangle: Triangle, measure: Measure) -> Iterator[str]:
    """Warn of origins whose amount at the valuation date is unknown."""
    for measure_read in dict.fromkeys([measure, triangle.measures[0]]):
        if (stale := (triangle.ahead(measure_read) & ~triangle.future).any(axis=1)).any():
            yield (
                f"The {measure_read} amount at {triangle.as_of} is unknown for "
                f"{listing(np.array(triangle.origins)[stale].tolist())}. The reserve there starts "
                "from an earlier one, and includes what has moved since."
            )


def _elapsed_part(forecast: Forecast, triangle: Triangle, level: Vector) -> Forecast:
    """Cut a part-elapsed origin back to the accidents that have happened.

    The pattern grosses it up to a full period, so (1 - share elapsed) * `level` is taken off. Of an
    underwriting period, the written part of that is kept as `unearned`.
    """
    share = triangle.elapsed
    ultimate = forecast.ultimate - (1 - share) * level
    scale = ratio(ultimate - forecast.latest, forecast.ultimate - forecast.latest, otherwise=1.0)
    development = forecast.development
    if development is not None and np.allclose(development[share < 1], 0):
        development = None
    unearned = (triangle.written - share) * (level - forecast.tail)
    note = (
        f"Origin {triangle.origins[-1]} is {share[-1]:.0%} elapsed. The accidents yet to come are "
        "left out, and any premium or exposure is taken to be that of the whole origin."
    )
    return forecast.moved(
        ultimate,
        np.diag(share),
        tail=share * forecast.tail,
        budgeted=None if forecast.budgeted is None else forecast.budgeted * scale,
        development=None if development is None else development * scale[:, None],
        notes=forecast.notes if triangle.earning else (*forecast.notes, note),
        unearned=unearned if triangle.earning else None,
    )


def derive_seed(seed: int, line: str, model: str) -> int:
    """The seed of one fit. It depends on no other line, so a line alone gives the same draws."""
    return int.from_bytes(hashlib.sha256(f"{seed}\0{line}\0{model}".encode()).digest()[:4])
