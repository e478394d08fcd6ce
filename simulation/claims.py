"""Individual claims with their whole future: reports, revisions, payments and reopenings."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector
from runoff.models.core.claim_histories import YEARS_KEPT, ClaimHistories
from runoff.models.core.cube import Cube, States
from runoff.models.core.periods import Calendar

_PAYMENTS = 4
_REVISIONS = 3
_DAYS_A_YEAR = 365.25


@dataclass(frozen=True, kw_only=True)
class Line:
    """How a line of business behaves. Times are in years, amounts in the first year's money."""

    name: str
    claims_a_year: float
    growth: float = 0.0
    """The yearly growth of the exposure."""
    reporting_delay: float = 0.1
    """The mean time from accident to report."""
    settlement: float = 1.0
    """The mean time from report to settlement of an ordinary claim. Larger ones take longer."""
    median_size: float = 2_000.0
    size_spread: float = 1.0
    """The standard deviation of the logarithm of a claim's size."""
    late_claims_cost: float = 0.0
    """How much more a claim costs for each year that it is reported late."""
    large_share: float = 0.005
    """The share of claims that are large: Pareto from twenty times the median."""
    nil_share: float = 0.1
    """The share of claims that are settled without payment."""
    adequacy: float = 0.9
    """A first case estimate as a share of the true cost, on average."""
    reopening_share: float = 0.02
    inflation: float = 0.03
    frequency_trend: float = 0.0
    """The yearly growth of the number of claims that the exposure does not show."""
    inflation_trend: float = 0.0
    """What each year adds to the rate of inflation."""
    settlement_trend: float = 0.0
    """The yearly growth of the time to settlement, by date of report."""
    adequacy_trend: float = 0.0
    """The yearly growth of `adequacy`, by the date on which an estimate is made."""
    estimate_spread: float = 0.6
    """The standard deviation of the logarithm of a first estimate, given the true cost."""
    foresight: float = 1.0
    """Under 1, early estimates lie nearer to the median size, so large claims emerge late."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Claims:
    """The claims of one line. Times are days since 1970, so that they compare with dates."""

    line: Line
    exposure: dict[int, float]
    """The expected number of claims in each accident year."""
    accident: Vector
    reported: Vector
    settled: Vector
    reopened: Vector
    """Infinite for a claim that stays closed."""
    payment_days: Matrix
    payments: Matrix
    """By claim and payment. The last is made when a reopened claim closes again."""
    revision_days: Matrix
    estimates: Matrix
    """The handler's view of the total cost: at first, and after each revision."""

    def snapshot(self, day: date) -> pa.Table:
        """The extract at the end of `day`, in the standard columns."""
        now = day_number(day)
        paid, case, is_open, is_reopened = self._balances(now)
        known = np.flatnonzero(self.reported <= now)
        status = np.select([is_open, is_reopened], [0, 1], 2)[known]
        return pa.table(
            {
                "valuation_date": pa.repeat(day, len(known)),
                "accident_date": as_dates(self.accident[known]),
                "reporting_date": as_dates(self.reported[known]),
                "claim_id": np.char.add(f"{self.line.name}-", (known + 1).astype(str)),
                "line": pa.repeat(self.line.name, len(known)),
                "status": pa.array(["open", "reopened", "closed"]).take(status),
                "paid": paid[known].round(2),
                "case_estimate": case[known].round(2),
            }
        )

    def cube(self, calendar: Calendar, day: date) -> Cube:
        """What a close at `day` would sum from the snapshots of every period end."""
        first = (min(self.exposure) * 12) // calendar.months
        ends = [day_number(calendar.end(first))]
        while ends[-1] < day_number(day):
            ends.append(day_number(calendar.end(first + len(ends))))
        periods, seen = len(ends), self.reported <= ends[-1]
        accident = np.searchsorted(ends, self.accident[seen])
        report = np.searchsorted(ends, self.reported[seen])
        # A cohort is the claims that share an accident period and a reporting period.
        keys, cohort = np.unique(accident * periods + report, return_inverse=True)
        cohort_accident, cohort_report = np.divmod(keys, periods)

        # Each quantity's sums, by cohort and periods since the report.
        sums: dict[str, Matrix] = defaultdict(lambda: np.full((len(keys), periods), np.nan))
        was_closed = np.zeros(len(report), bool)
        reopenings, paid_after_closing, paid_before = np.zeros((3, len(report)))
        recent = []
        for period, now in enumerate(ends):
            paid, case, is_open, is_reopened = self._balances(now)
            paid, case = paid[seen].round(2), case[seen].round(2)
            closed = ~(is_open | is_reopened)[seen]
            reopenings += was_closed & ~closed
            paid_after_closing += was_closed * (paid - paid_before)
            by_claim = {
                "paid": paid,
                "paid_squares": paid**2,
                "incurred": paid + case,
                "incurred_squares": (paid + case) ** 2,
                "open_claims": ~closed,
                "nil_claims": closed & (paid == 0),
                "reopenings": reopenings,
                "paid_after_closing": paid_after_closing,
            }
            rows = np.flatnonzero(cohort_report <= period)
            for name, values in by_claim.items():
                by_cohort = np.bincount(cohort, np.asarray(values, float))
                sums[name][rows, period - cohort_report[rows]] = by_cohort[rows]
            if periods - 1 - period <= YEARS_KEPT * 12 // calendar.months:
                recent.append((paid, case, ~closed & (report <= period), paid != paid_before))
            was_closed, paid_before = closed & (report <= period), paid

        yearly_exposure = [
            self.exposure.get(calendar.end(first + period).year, 0.0) for period in range(periods)
        ]
        return Cube(
            calendar=calendar,
            first_period=first,
            known=np.ones(periods, bool),
            accident=cohort_accident,
            delay=cohort_report - cohort_accident,
            claims=np.bincount(cohort).astype(float),
            paid=sums["paid"],
            paid_squares=sums["paid_squares"],
            incurred=sums["incurred"],
            incurred_squares=sums["incurred_squares"],
            states=States(
                open_claims=sums["open_claims"],
                nil_claims=sums["nil_claims"],
                reopenings=sums["reopenings"],
                paid_after_closing=sums["paid_after_closing"],
            ),
            exposure=np.array(yearly_exposure) * calendar.months / 12,
            histories=_histories(
                cohort, periods - 1 - report, *np.array(recent).transpose(1, 2, 0)
            ),
        )

    def true_rbns(self, day: date) -> float:
        """What will be paid after `day` on the claims reported by then."""
        now = day_number(day)
        return float((self.payments.sum(axis=1) - self._paid(now))[self.reported <= now].sum())

    def true_ibnr(self, day: date) -> float:
        """The cost of the accidents up to `day` that are reported after it."""
        now = day_number(day)
        return float(self.payments[(self.accident <= now) & (self.reported > now)].sum())

    def _balances(self, now: int) -> tuple[Vector, Vector, Mask, Mask]:
        """Each claim's payments and case estimate, and whether it is open or reopened."""
        paid = self._paid(now)
        is_reopened = (self.reopened <= now) & (now < self.payment_days[:, -1])
        is_open = now < self.settled
        revisions = (self.revision_days <= now).sum(axis=1)
        estimate = self.estimates[np.arange(len(paid)), revisions]
        case = np.where(is_open, np.maximum(estimate - paid, 0.1 * estimate), 0.0)
        case = np.where(is_reopened, self.line.adequacy * self.payments[:, -1], case)
        return paid, case, is_open, is_reopened

    def _paid(self, now: int) -> Vector:
        return np.asarray((self.payments * (self.payment_days <= now)).sum(axis=1))


def simulate(line: Line, years: range, seed: int) -> Claims:
    """Simulate the claims of the accidents in `years`. The same seed and line name repeat them."""
    rng = np.random.default_rng([seed, *line.name.encode()])
    exposure = {
        year: line.claims_a_year * (1 + line.growth) ** index for index, year in enumerate(years)
    }
    accident = np.sort(
        np.concatenate(
            [
                rng.integers(
                    day_number(date(year, 1, 1)),
                    day_number(date(year + 1, 1, 1)),
                    rng.poisson(expected_claims * (1 + line.frequency_trend) ** (year - years[0])),
                )
                for year, expected_claims in exposure.items()
            ]
        )
    ).astype(float)
    count = len(accident)

    def days(in_years: Vector) -> Vector:
        return np.floor(in_years * _DAYS_A_YEAR)

    def elapsed(day: Matrix) -> Matrix:
        """Years since the start of the first accident year."""
        return np.nan_to_num(day - day_number(date(years[0], 1, 1)), posinf=0.0) / _DAYS_A_YEAR

    # Reporting, size, settlement and reopening.
    delay = rng.gamma(0.6, line.reporting_delay / 0.6, count)
    reported = accident + days(delay)
    is_large = rng.random(count) < line.large_share
    relative_size = np.where(
        is_large, 20 * (1 + rng.pareto(2.5, count)), rng.lognormal(0, line.size_spread, count)
    )
    size = line.median_size * relative_size * (1 + line.late_claims_cost * delay)
    slowness = relative_size**0.2 * (1 + line.settlement_trend) ** elapsed(reported)
    duration = 1 + days(rng.gamma(2.5, line.settlement / 2.5, count) * slowness)
    settled = reported + duration
    is_nil = rng.random(count) < line.nil_share
    reopens = rng.random(count) < line.reopening_share
    reopened = np.where(reopens, settled + 1 + days(rng.exponential(0.5, count)), np.inf)

    def while_open(events: int) -> Matrix:
        """Random days between each claim's report and its settlement, in order."""
        shares = np.sort(rng.random((count, events)), axis=1)
        return np.asarray(reported[:, None] + np.floor(shares * duration[:, None]))

    # The payments, each at the prices of its date.
    closed_again = reopened + 1 + days(rng.exponential(line.settlement / 2, count))
    payment_days = np.column_stack([while_open(_PAYMENTS - 1), settled, closed_again])
    shares = rng.dirichlet([1.0] * (_PAYMENTS - 1) + [3.0], count)
    reopened_cost_share = np.where(reopens, rng.uniform(0.05, 0.4, count), 0.0)
    time = elapsed(payment_days)
    trend_years = np.minimum(time, len(years))  # After the last accident year the rate stays.
    prices = (1 + line.inflation) ** time * np.exp(
        line.inflation_trend * trend_years * (time - trend_years / 2)
    )
    costs = size[:, None] * np.column_stack([shares, reopened_cost_share]) * prices

    # Each revision removes part of the bias and of the noise of the first estimate.
    remaining_error = np.linspace(1.0, 0.1, _REVISIONS + 1)
    spread = line.estimate_spread * remaining_error
    noise = np.exp(spread * rng.standard_normal((count, 1)) - spread**2 / 2)
    revision_days = while_open(_REVISIONS)
    estimate_times = elapsed(np.column_stack([reported, revision_days]))
    adequacy = line.adequacy * (1 + line.adequacy_trend) ** estimate_times
    adequacy *= relative_size[:, None] ** (line.foresight - 1)
    estimates = costs[:, :-1].sum(axis=1, keepdims=True) * adequacy**remaining_error * noise
    costs[is_nil, :-1] = 0.0
    return Claims(
        line=line,
        exposure=exposure,
        accident=accident,
        reported=reported,
        settled=settled,
        reopened=reopened,
        payment_days=payment_days,
        payments=costs.round(2),
        revision_days=revision_days,
        estimates=estimates,
    )


def _histories(
    cohort: Integers, age: Integers, paid: Matrix, case: Matrix, is_open: Matrix, has_paid: Matrix
) -> ClaimHistories:
    """The records of matrices by claim and recent period end. `age` is each claim's at the last."""
    was_open = np.pad(is_open, [(0, 0), (1, 0)])[:, :-1]
    claim, period = np.nonzero((is_open + was_open + has_paid) * is_open.cumsum(axis=1))
    return ClaimHistories(
        cohort=cohort[claim],
        age=age[claim] - (paid.shape[1] - 1 - period),
        paid=paid[claim, period],
        case_estimate=case[claim, period],
        is_open=is_open[claim, period] > 0,
        is_latest=np.diff(claim, append=-1) != 0,
    )


def day_number(day: date) -> int:
    """A date as the times of `Claims` have it. `as_dates` is the way back."""
    return (day - date(1970, 1, 1)).days


def as_dates(days: Vector) -> NDArray[np.datetime64]:
    return days.astype("int64").astype("datetime64[D]")
