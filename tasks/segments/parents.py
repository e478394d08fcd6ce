"""The wider sets of claims from which a segment borrows, read from the staged cube."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.models.core.cube import Cube
from runoff.models.core.periods import Calendar
from runoff.tasks.job import Job
from runoff.warehouse.disk import Stamp
from runoff.warehouse.segments import AMOUNT, ANY, EVENT, PARTS, Segment, under
from runoff.warehouse.staging.read_cube import build_in, read_cube

ENOUGH_CLAIMS = 300
"""With this many claims that have an amount, a segment or a parent does not want for data."""


@dataclass(frozen=True)
class Size:
    """How much experience some segments hold."""

    claims: int
    """Those that have an amount, or may yet get one. None count if their sum is not positive."""
    months: int
    """From the oldest accident period to the valuation date."""
    months_ended: int
    """From the end of the latest accident period that has a claim to the valuation date."""
    has_case_estimates: bool


@dataclass(frozen=True)
class Parent:
    """The claims of some segments together."""

    name: str
    segments: tuple[str, ...] = field(repr=False)
    excluded_claims: tuple[str, ...] = ()
    data: str = ""
    """A hash of their cube."""

    def read(self, job: Job) -> Cube:
        return _cube(
            build_in(job.staged), self.segments, self.excluded_claims, job.settings.periods
        )

    def size(self, job: Job) -> Size:
        return size_of(job, self.segments)


def size_of(job: Job, segments: Collection[str]) -> Size:
    sums, periods, _ = _summary(build_in(job.staged))
    rows = [sums[name] for name in segments]
    has_case_estimates = any(row["case_moves"] for row in rows)
    claims = sum(
        row["claims"] - row["nil"] - row["open"] * (not has_case_estimates) for row in rows
    )
    sign = -1 if job.settings.segments[next(iter(segments))].is_subtracted else 1
    return Size(
        claims=round(claims) if sign * sum(row["incurred"] for row in rows) > 0.005 else 0,
        months=max(periods[name] for name in segments) * job.settings.calendar.months,
        months_ended=round(min(row["later_periods"] for row in rows))
        * job.settings.calendar.months,
        has_case_estimates=has_case_estimates,
    )


def has_case_estimates(job: Job, segment: Segment) -> bool:
    """Whether any claim of the line has ever had a case estimate of the segment's amount."""
    branch = _branch(segment, free=segment.values.keys() - {AMOUNT})
    return branch == segment.line or _parent(job, branch).size(job).has_case_estimates


def parents_of(job: Job, segment: Segment) -> Iterator[Parent]:
    """The segment itself, and then ever wider sets of claims with its amount and layer.

    The dimensions go from the last of the split to the first. Ordinary claims are never pooled with
    events, and an event's first parent has all claims, with or without one.
    """
    free = [EVENT] if segment.event else []
    yield _parent(job, _branch(segment, free))
    for dimension in reversed([name for name in segment.values if name not in (*PARTS, EVENT)]):
        free.append(dimension)
        yield _parent(job, _branch(segment, free))


def widest_parent(job: Job, segment: Segment) -> Parent:
    return list(parents_of(job, segment))[-1]


def nearest_parent(job: Job, segment: Segment) -> Parent:
    """The next wider set with enough claims and about all the history, or else the widest."""
    *nearer, widest = parents_of(job, segment)
    for parent in nearer:
        size = parent.size(job)
        is_enough = size.claims >= ENOUGH_CLAIMS and size.months + 12 > widest.size(job).months
        if is_enough and parent.segments != (segment.name,):
            return parent
    return widest


def without_excluded(job: Job, parent: Parent, line: str, of_line: Collection[str]) -> Parent:
    """The parent less the claims that its other segments exclude, and those `of_line`."""
    *_, excluded = _summary(build_in(job.staged))
    others = {claim for name, claim in excluded if name in parent.segments and name != line}
    return replace(parent, excluded_claims=tuple(sorted({*others, *of_line})))


def _branch(segment: Segment, free: Collection[str]) -> str:
    values = [ANY if name in free else value for name, value in segment.values.items()]
    while values[-1:] == [ANY]:
        values.pop()
    return "/".join([segment.line, *values])


def _parent(job: Job, branch: str) -> Parent:
    by_branch = _members(build_in(job.staged))
    if branch not in by_branch:
        by_branch[branch] = tuple(under(branch, job.settings.segments))
    return Parent(branch, by_branch[branch])


@lru_cache(maxsize=2)
def _members(build: Stamp) -> dict[str, tuple[str, ...]]:
    """The segments of each branch that has been asked for."""
    return {}


@lru_cache(maxsize=16)
def _cube(
    build: Stamp, segments: tuple[str, ...], without: tuple[str, ...], calendar: Calendar
) -> Cube:
    """Many segments share a parent, so its cube is kept."""
    return read_cube(build.path.parent, segments, calendar, without)


@lru_cache(maxsize=2)
def _summary(
    build: Stamp,
) -> tuple[dict[str, dict[str, float]], dict[str, int], set[tuple[str, str]]]:
    """Each line's sums of the cube, its number of periods, and its excluded claims."""
    cube, periods, excluded = (
        pq.read_table(build.path.parent / f"{name}.parquet", partitioning=None)
        for name in ("cube", "periods", "excluded_claims")
    )
    paid, case, claims, nil, still_open = (
        cube[name].cast("float64", safe=False).fill_null(0.0)
        for name in ("paid", "case_change", "claims", "nil_change", "open_change")
    )
    columns = {"claims": claims, "nil": nil, "open": still_open, "case_moves": pc.abs(case)}
    cells = cube.select(["line"]).append_column("incurred", pc.add(paid, case))
    for name, column in columns.items():
        cells = cells.append_column(name, column)
    sums, origins = cells.to_pandas().groupby("line").sum(), periods.to_pandas()
    ends = dict(zip(origins["period"], origins["period_end"], strict=True))
    with_claims = cube.select(["line", "accident_period"]).to_pandas().drop_duplicates()
    latest = with_claims["accident_period"].map(ends).groupby(with_claims["line"]).max()
    of_claims = origins[origins["line"].isin(latest.index)]
    is_later = of_claims["period_end"] > of_claims["line"].map(latest)
    return (
        sums.assign(later_periods=is_later.groupby(of_claims["line"]).sum()).to_dict("index"),
        origins["line"].value_counts().to_dict(),
        set(zip(excluded["line"].to_pylist(), excluded["claim_id"].to_pylist(), strict=True)),
    )
