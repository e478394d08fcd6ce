"""The number of unreported claims (Neuhaus, chapter 4)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.base.credibility import credibility_matrix
from runoff.models.core.arrays import Mask, Matrix, Vector, matrix_root, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.periods import parse_span
from runoff.models.development.patterns import developed, low_volume_threshold
from runoff.models.neuhaus import frequency
from runoff.models.neuhaus.frequency import Frequency
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.pattern import Pattern, extrapolate, split, with_tail


@dataclass(frozen=True, eq=False)
class CountModel:
    """A fitted model of the counts. Vectors run on through the next twelve months."""

    periods: int
    exposure: Vector
    """The exposure p times the seasonal factor. The coming year repeats the latest."""
    season: Vector
    pi: Pattern
    """The reporting pattern."""
    share_as_volume: float
    """The share of the claims that serves as the volume, and so says nothing of frequency."""
    frequency: Frequency

    @property
    def periods_a_year(self) -> int:
        return len(self.exposure) - self.periods

    @property
    def exposed(self) -> Matrix:
        """p times pi, by accident period and future period."""
        return self.exposure[: self.periods, None] * self.pi.after(np.arange(self.periods)[::-1])

    @property
    def new_claims(self) -> Matrix:
        """The expected unreported claims, theta p pi, by accident period and future period."""
        return self.frequency.theta[: self.periods, None] * self.exposed

    @property
    def volume_in_a_year(self) -> Vector:
        """The exposure times the share that will be reported twelve months from now."""
        return self.exposure * (
            self.pi.at(np.arange(len(self.exposure))[::-1]) - self.share_as_volume
        )


@dataclass(frozen=True, eq=False)
class Counting:
    """How a triangle of cumulative counts is fitted, whether real or simulated."""

    choices: NeuhausOptions
    months: int
    exposure: Vector
    left_out: Mask
    mean: Vector | None = None
    """The prior mean frequencies that the actuary has given, and NaN for the others."""

    @classmethod
    def of(cls, cube: Cube, choices: NeuhausOptions, exposure: Vector, left_out: Mask) -> Self:
        seasons = cube.calendar.periods_a_year
        if choices.seasonal and (seasons == 1 or np.count_nonzero(exposure) < 2 * seasons):
            raise Refusal(
                "Seasonal factors need periods shorter than a year, and two years of them. "
                "Set seasonal = false."
            )
        return cls(choices, cube.calendar.months, exposure, left_out, _given_mean(cube, choices))

    @property
    def immediate_claims_are_volume(self) -> bool:
        return self.choices.volume == "immediate-claims"

    def fit(self, counts: Matrix) -> CountModel:
        """Estimate the reporting pattern, then any seasonal factors, then the frequencies."""
        choices, periods, periods_a_year = self.choices, len(counts), 12 // self.months
        reported = np.fliplr(counts).diagonal()
        pi, share_as_volume = self._pattern(counts, reported, self.exposure), 0.0
        season = np.ones(periods + periods_a_year)
        if choices.seasonal:
            volume = self.exposure * pi.reached[periods - 1 :: -1]
            factors = frequency.seasonal_factors(reported, volume, periods_a_year)
            season = np.resize(factors, len(season))
            pi = self._pattern(counts, reported, self.exposure * season[:periods])
        if (
            self.immediate_claims_are_volume
            and choices.frequency != "chain-ladder"
            and pi.reached[0] < pi.at(periods - 1)
        ):
            reported, share_as_volume = reported - counts[:, 0], float(pi.reached[0])
        coming_year = np.resize(self.exposure[-periods_a_year:], periods_a_year)
        exposure = season * np.append(self.exposure, coming_year)
        volume = exposure[:periods] * (pi.reached[periods - 1 :: -1] - share_as_volume)
        if not reported[volume > 0].any():
            raise Refusal(
                "The movements that are used hold no claims. Exclude less, or raise last."
            )
        frequencies = frequency.estimate(
            choices.frequency,
            np.pad(reported, (0, periods_a_year)),
            np.pad(volume, (0, periods_a_year)),
            self.mean,
            choices.prior.variance,
            choices.prior.autocorrelation,
        )
        return CountModel(periods, exposure, season, pi, share_as_volume, frequencies)

    def _pattern(self, counts: Matrix, reported: Vector, exposure: Vector) -> Pattern:
        """Pi, from the chain ladder (4.17) or from the frequency of each delay (4.7)."""
        pieces, least_volume = split(counts, self.left_out)[0], low_volume_threshold(reported)
        shares = developed(pieces, least_volume)
        if self.choices.frequency == "bornhuetter-ferguson":
            new_claims = np.where(self.left_out, np.nan, np.diff(counts, prepend=0.0))
            exposed = np.maximum(exposure @ ~np.isnan(new_claims), low_volume_threshold(exposure))
            theta = np.nansum(new_claims, axis=0) / exposed
            shares = ratio(theta.cumsum(), theta.cumsum()[-1])
        tail, decay = extrapolate(pieces, self.months, least_volume)
        return with_tail(shares, tail if self.choices.tail else 0.0, decay)

    def bootstrap(self, fitted: CountModel, sizes: Matrix, seed: int) -> tuple[Matrix, Matrix]:
        """The estimation error of the unreported number and cost, by parametric bootstrap (4.5).

        Each run draws the frequencies around their estimates (the chain ladder takes them as
        fixed), simulates Poisson counts, fits again, and compares the prediction with its true
        mean. `sizes` is by origin and delay; its last column serves all longer delays.
        """
        rng, n, runs = np.random.default_rng(seed), fitted.periods, self.choices.bootstrap or 0
        frequency_error = fitted.frequency.error[:n, :n] * (
            self.choices.frequency != "chain-ladder"
        )
        deviations = rng.standard_normal((runs, n)) @ matrix_root(frequency_error)
        thetas = np.maximum(fitted.frequency.theta[:n] + deviations, 0)
        age = np.arange(n)[::-1, None]

        def totals(claims: Matrix) -> Matrix:
            delay = np.minimum(age + np.arange(1, claims.shape[1] + 1), sizes.shape[1] - 1)
            cost = claims * np.take_along_axis(sizes, delay, axis=1)
            return np.array([claims.sum(axis=1), cost.sum(axis=1)])

        errors, per_unit_frequency = [], totals(fitted.exposed)
        for theta in thetas:
            new_claims = rng.poisson(
                np.outer(fitted.exposure[:n] * theta, abs(fitted.pi.increments[:n]))
            )
            if fitted.share_as_volume:
                new_claims[:, 0] = self.exposure
            counts = np.where(np.arange(n) <= age, new_claims.cumsum(axis=1), np.nan)
            try:
                predicted = totals(self.fit(counts).new_claims)
            except Refusal:  # Without a claim to go by, none is predicted.
                predicted = np.zeros_like(per_unit_frequency)
            errors.append(predicted - theta * per_unit_frequency)
        number, cost = np.moveaxis(np.array(errors), 1, 0)
        return number.T @ number / runs, cost.T @ cost / runs


def overweighted(counts: CountModel) -> Mask:
    """The origins whose credibility is more than twice the one that the data call for (11.6)."""
    used = best = counts.frequency
    if used.method == "general":
        best = frequency.estimate("general", used.reported, used.volume, used.tau)
    optimal = credibility_matrix(ratio(best.volume, best.tau), best.covariance).diagonal()
    return (used.z.diagonal() > 2 * optimal + 1e-9)[: counts.periods] & counts.exposed.any(axis=1)


def _given_mean(cube: Cube, choices: NeuhausOptions) -> Vector | None:
    """The prior means, NaN where none is given. The coming year continues the latest origin's."""
    prior_mean, months, n = choices.prior.mean, cube.calendar.months, cube.periods
    periods = np.arange(n + cube.calendar.periods_a_year)
    starts = cube.calendar.start(cube.first_period) + months * periods
    if not isinstance(prior_mean, dict):
        return None if prior_mean is None else np.full(len(starts), prior_mean)
    mean = np.full(len(starts), np.nan)
    for text, value in prior_mean.items():
        span = parse_span(text, cube.calendar.year_end)
        inside = (starts >= span.start) & (starts + months <= span.stop)
        if not inside.any() or not np.isnan(mean[inside]).all():
            raise Unmatched(
                f"The prior mean for {text} covers no whole origin, or one that another covers. "
                f"The origins run from {cube.origins[0]} to {cube.origins[-1]}."
            )
        mean[inside] = value
    mean[n:] = np.where(np.isnan(mean[n:]), mean[n - 1], mean[n:])
    return mean
