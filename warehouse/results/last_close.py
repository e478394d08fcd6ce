"""A line's ultimates as its last close booked them, for the models that hold or start from them.

The last close is the one that the run-off starts from, and its figures are at today's exchange
rates, so an origin that is held has no run-off result but that of the rates.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from runoff.models.core.arrays import Mask, Vector
from runoff.models.core.periods import Calendar, day_before, month_of
from runoff.models.core.text import listing
from runoff.models.core.triangle import Triangle, span_of
from runoff.models.valuation.last_close import LastClose
from runoff.models.valuation.recoveries import opposite
from runoff.warehouse.config.judgements import Add
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.results.comparison import closing_tables
from runoff.warehouse.results.comparison.earlier import Closing
from runoff.warehouse.results.comparison.exchange import Exchange, Move
from runoff.warehouse.results.comparison.levels import Level
from runoff.warehouse.results.comparison.origins import Origin, common_origins, origin_of
from runoff.warehouse.results.comparison.pools import Rows
from runoff.warehouse.results.comparison.priors import PriorClose, comparisons
from runoff.warehouse.segments import line_of, under
from runoff.warehouse.store import ledger
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run


@dataclass(frozen=True)
class LastUltimates:
    """What the last close booked for one line, signed as it is stored."""

    title: str = "the last close"
    as_of: date | None = None
    ultimates: Mapping[Origin, float] = field(default_factory=dict)
    on_top: Mapping[Origin, float] = field(default_factory=dict)
    """The management adjustments that those include."""
    is_complete: bool = False
    """Whether an origin that it lacks had no claims then. Booked figures may just omit one."""
    why_none: str | None = None

    def table(self, triangle: Triangle, grossed_up: bool) -> dict[str, float]:
        """The ultimates by period, as `prior_ultimate` takes them.

        An origin whose accidents had not all occurred by the last close is left out, or else
        `grossed_up` to the whole origin in proportion.
        """
        if self.as_of is None:
            return {}
        elapsed = triangle.earned_by((month_of(self.as_of) + 1 - triangle.starts).clip(0))
        table = {}
        for span, origins, amount in self._by_period(triangle, self.ultimates):
            share = float(elapsed[origins].mean())
            if share > 1 - 1e-9 or (grossed_up and share > 0):
                table[span] = amount / share
        if self.is_complete:
            is_empty = ~np.any([triangle.latest(it) for it in triangle.measures], axis=0)
            for place in np.flatnonzero(is_empty & (elapsed == 1) & ~_covered(table, triangle)):
                table[span_of(triangle, [int(place)])] = 0.0
        return table

    def by_origin(self, triangle: Triangle) -> Vector:
        """Each origin's ultimate as it was booked, or NaN. A longer period is shared as in a hold.

        An origin whose accidents had not all occurred has the ultimate of those that had.
        """
        ultimates = np.where(self.can_hold(triangle), 0.0, np.nan)  # Some had no claims.
        for span, origins, amount in self._by_period(triangle, self.ultimates):
            ultimates[origins] = amount
            if origins.sum() > 1:
                sign, positive = (-1, opposite(triangle)) if amount < 0 else (1, triangle)
                shared = LastClose(prior_ultimate={span: sign * amount}).prior_ultimates(positive)
                ultimates[origins] = sign * shared[origins]
        return ultimates

    def can_hold(self, triangle: Triangle) -> Mask:
        """The origins that the last close had, with all their accidents."""
        return _covered(self.table(triangle, grossed_up=False), triangle)

    def lacks(
        self, triangle: Triangle, weighted: Mask, given: Iterable[str] | None = None
    ) -> str | None:
        """Why the `weighted` origins cannot all be held, at these or at the periods `given`."""
        table = self.table(triangle, grossed_up=False) if given is None else given
        if not (lacking := weighted & ~_covered(table, triangle)).any():
            return None
        running = lacking & _covered(self.table(triangle, grossed_up=True), triangle)
        remedy = "Give the weight there to another model."
        if given is not None:
            why = "which its prior_ultimate lacks"
        elif self.why_none:
            why = f"but {self.why_none}"
        elif (lacking & ~running).any():
            lacking, why = lacking & ~running, f"which {self.title} did not have"
        else:
            why = f"of which {self.title} had only the accidents up to {self.as_of}"
            remedy += ' expected-loss with prior_ultimate = "last-close" grosses that up.'
        origins = listing(np.array(triangle.origins)[lacking].tolist())
        return f"runoff.toml: last-close has a weight in {origins}, {why}. {remedy}"

    def counted_twice(self, triangle: Triangle, weighted: Mask, adds: list[Add]) -> str | None:
        """The warning, if an amount is added to held ultimates that include one already."""
        on_top = self._by_period(triangle, self.on_top)
        included = _covered((span for span, _, amount in on_top if round(amount, 2)), triangle)
        twice = weighted & included & _covered((add.origin for add in adds), triangle)
        if not twice.any():
            return None
        return (
            f"The held ultimates of {listing(np.array(triangle.origins)[twice].tolist())} include "
            f"the management adjustments in {self.title}, and today's are added to them. If those "
            "are the same amounts, keep today's to the other origins."
        )

    def _by_period(
        self, triangle: Triangle, amounts: Mapping[Origin, float]
    ) -> Iterator[tuple[str, Mask, float]]:
        """The amounts by the shortest periods that their origins and the triangle's both fill."""
        todays = [
            Origin(f"now {label}", start, day_before(start + triangle.origin_months))
            for label, start in zip(triangle.origins, triangle.starts.tolist(), strict=True)
        ]
        common, sums = common_origins([*todays, *amounts]), defaultdict[Origin, float](float)
        for origin, amount in amounts.items():
            sums[common[origin.label]] += amount
        for period in sorted(sums, key=lambda period: period.first_month):
            if (origins := np.array([common[origin.label] == period for origin in todays])).any():
                yield span_of(triangle, origins), origins, sums[period]


def _covered(spans: Iterable[str], triangle: Triangle) -> Mask:
    return np.any([np.zeros(len(triangle.origins), bool), *map(triangle.within, spans)], axis=0)


def last_ultimates(
    project: Project,
    settings: Settings,
    folder: Path,
    line: str,
    as_of: date,
    is_replayed: bool = False,
    reproduces: Run | None = None,
) -> LastUltimates:
    """Those of `line`, for the close whose tables are in `folder`.

    A run that is reproduced has the runs and the approvals that there were when it was made.
    """
    whole = line_of(line, settings.segments)
    levels = tuple(
        (name, Level.of(name, settings.segments, settings.of_line(name).large))
        for name in under(whole, settings.segments) or [line]
    )
    events = ledger.size(project)
    run_id = reproduces.id if reproduces else None
    keys = (project.root, folder, levels, as_of, settings.periods, is_replayed, run_id, events)
    return _of_whole_line(*keys)[line]


@lru_cache(maxsize=64)
def _of_whole_line(
    root: Path,
    folder: Path,
    levels: tuple[tuple[str, Level], ...],
    as_of: date,
    calendar: Calendar,
    is_replayed: bool,
    run_id: str | None,
    events: int,
) -> dict[str, LastUltimates]:
    """For each segment. `events` is the ledger's size, which a new run or approval changes."""
    project = Project.open(root)
    run_index = RunIndex.of(project)
    if run_id:
        run_index = RunIndex.after(project, run_index.find(run_id))
    names, figures = [name for name, _ in levels], closing_tables.booked_figures(folder)
    closing = Closing(as_of, dict(levels), names, figures, is_rerun=True, is_replayed=is_replayed)
    exchange = closing_tables.exchange_of(folder)
    by_line = dict.fromkeys(names, LastUltimates(why_none="the line has no earlier close"))
    for name, prior in comparisons(run_index, closing).items():
        lines = prior.closing_lines(name)
        if lines and (why_none := _why_none(name, prior, calendar)):
            by_line |= dict.fromkeys(lines, LastUltimates(prior.title, why_none=why_none))
        elif lines:
            by_line[lines[0]] = _read(name, prior, exchange, figures)
    return by_line


def _why_none(name: str, prior: PriorClose, calendar: Calendar) -> str | None:
    if prior.run and prior.run.calendar != calendar:
        return f"{prior.title} has another calendar"
    if len(prior.closing_lines(name)) > 1:
        return f"in {prior.title} there is only {name} as a whole, and not this segment"
    if prior.pool and prior.pool.lacking:
        return f"there is no result for {listing(list(prior.pool.lacking))}"
    return None


def _read(name: str, prior: PriorClose, exchange: Exchange, figures: Rows) -> LastUltimates:
    ultimates, on_top = defaultdict[Origin, float](float), defaultdict[Origin, float](float)
    for line, run in prior.opening_lines(name).items():
        if run is None:
            continue
        moves = exchange.of_run(run, line)
        for row in exchange.tables.rows(run, "reserves", line, pc.field("selected")):
            move = moves.get(row["origin"], Move())
            ultimates[origin_of(row)] += row["ultimate"] + move.paid + move.reserve
            on_top[origin_of(row)] += row["adjustment"] or 0.0
    for figure in prior.pool.booked_rows(figures) if prior.pool and not prior.run else ():
        move = exchange.of_booked(figure)
        ultimates[origin_of(figure, prior.as_of)] += figure["ultimate"] + move.paid + move.reserve
    title = prior.title if prior.run else f"the booking at {prior.as_of}"
    return LastUltimates(title, prior.as_of, ultimates, on_top, is_complete=bool(prior.run))
