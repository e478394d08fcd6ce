"""Applies the rules to every line and segment, and puts the most serious points first."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from runoff.reports.attention.change_rules import (
    change_of_method,
    claims_handling,
    ended_line,
    large_claims,
    unexpected_run_off,
)
from runoff.reports.attention.point import MATERIAL_SHARE, Point, Rank, reserve_size
from runoff.reports.attention.result_rules import (
    disagreement,
    failures,
    judgements,
    unreliable_results,
    warnings,
)
from runoff.reports.data.trail import Trail
from runoff.reports.line_data import LineData
from runoff.reports.style import Style
from runoff.reports.tree.line_sum import EndedSegment, LineSum
from runoff.warehouse.config.judgements import Accept
from runoff.warehouse.results import like_messages
from runoff.warehouse.rows import Row, grouped
from runoff.warehouse.segments import Segments, line_of


def points(
    lines: Sequence[LineData], absent: Sequence[str], ended: Sequence[Row], style: Style
) -> list[Point]:
    """Apply every rule to every line of business, and sort the points by rank and then by amount.

    `absent` names the lines that have not been closed at this date. `ended` has the bridge of each
    line that the prior close had and the data no longer have.
    """
    text = "The line has not been closed at this date, and the totals leave it out."
    raised = [Point(Rank.NO_RESULT, line, text) for line in absent]
    raised += [point for line in lines for point in failures(line)]
    raised += [ended_line(bridge, style) for bridge in ended]
    rules = (
        unexpected_run_off,
        change_of_method,
        large_claims,
        claims_handling,
        disagreement,
        unreliable_results,
        judgements,
        warnings,
    )
    for line in lines:
        if isinstance(line, LineSum):
            raised += _of_split_line(line, style)
        elif line.reserve is not None:
            raised += [point for rule in rules for point in rule(line, style)]
    # Drop amounts that round to zero: beside a nil reserve, even rounding noise looks material.
    measured = (Rank.OUTSIDE_RANGE, Rank.MATERIAL)
    raised = [
        point for point in raised if point.rank not in measured or round(point.amount, style.digits)
    ]
    return sorted(raised, key=lambda point: (point.rank, -abs(point.amount)))


def disagreements(lines: Sequence[LineData], style: Style) -> list[Point]:
    """Only the material points of `disagreement`, the largest first, for a close to print.

    `lines` are the segments and the lines without a split that have a reserve.
    """
    raised = []
    for members in grouped(lines, lambda it: line_of(it.name, it.portfolio.segments)).values():
        reserve = sum(member.reserve or 0.0 for member in members)
        raised += [
            point
            for member in members
            for point in disagreement(member, style)
            if not _is_small(point, abs(reserve)) and round(point.amount, style.digits)
        ]
    return sorted(raised, key=lambda point: -abs(point.amount))


def said_once(raised: Sequence[Point], segments: Segments) -> list[Point]:
    """The points, with one under the line's name for what several of its segments share.

    Material points must be the same to the letter. Others may differ in their figures.
    """

    def gist(point: Point) -> object:
        is_material = point.rank in (Rank.OUTSIDE_RANGE, Rank.MATERIAL)
        text = point.text if is_material else like_messages.wording(point.line, point.text)
        return point.rank, text

    merged = []
    for first, *others in like_messages.repeats(raised, segments, lambda point: point.line, gist):
        if not others:
            merged.append(first)
            continue
        text = like_messages.said_once([(point.line, point.text) for point in (first, *others)])
        amount = sum(abs(point.amount) for point in (first, *others))
        trail = replace(first.trail, line=first.trail.line or first.line)
        merged.append(Point(first.rank, segments[first.line].line, text, amount, trail))
    return sorted(merged, key=lambda point: (point.rank, -abs(point.amount)))


def _of_split_line(line: LineSum, style: Style) -> Iterator[Point]:
    """The points of a line as a whole, and then those of its segments.

    A segment's point is only a warning if its amount is not material to the line.
    """
    if line.reserve is None:
        return
    of_line = [*judgements(line, style)]
    rules = [large_claims, claims_handling, disagreement, unreliable_results, warnings]
    rules += [] if of_line else [judgements]
    yield from (*of_line, *unexpected_run_off(line, style), *warnings(line, style))
    checks = [check for member in line.reserved for check in member.failed_checks]
    yield from change_of_method(line, style, checks)
    raised = [point for member in line.reserved for rule in rules for point in rule(member, style)]
    for part in line.parts:
        if isinstance(part, EndedSegment):
            opening = sum(row["reserve"] for row in part.opening)
            text = (
                f"The segment had a reserve of {style.amount(opening)}, and has no claims now. "
                "That is restated data in its line's run-off."
            )
            raised.append(Point(Rank.MATERIAL, part.name, text, opening, Trail(line=line.name)))
        elif len(line.parts) > 1:
            raised += unexpected_run_off(part, style)
        if part.members:
            raised += large_claims(part, style)
    for point in raised:
        is_small = _is_small(point, reserve_size(line))
        if not is_small or point.rank == Rank.WARNING or point.text.startswith(Accept.PREFIX):
            yield point
        elif round(point.amount, style.digits):
            yield replace(point, rank=Rank.WARNING)


def _is_small(point: Point, whole_lines_reserve: float) -> bool:
    return abs(point.amount) <= MATERIAL_SHARE * whole_lines_reserve
