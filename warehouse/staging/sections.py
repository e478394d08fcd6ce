"""Tests that each section under [lines] names a line of the data, or a branch of one."""

from collections.abc import Collection

from runoff.warehouse.config.base import section_of
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.segments import AMOUNT, CAPPED, EVENT, EXCESS, LAYER, NO_EVENT, UNKNOWN
from runoff.warehouse.staging.history.dimensions import values_at_any_date

_OF_WHOLE_CLAIMS = ("split", "large", "claims_made", "tolerance")
"""The settings that act before a line is split."""


def require_lines(settings: Settings, lines: Collection[str]) -> None:
    """Refuse a section that is neither a line's, nor under a line that has a `split`."""
    for name in sorted(settings.lines.keys() - set(lines)):
        if not _split_lines_above(name, settings, lines):
            raise _unknown(name, lines)


def check_branches(db: Connection, settings: Settings, lines: Collection[str]) -> set[str]:
    """Test the sections of branches, and the portfolio's pairs. Returns the names of all branches.

    A branch may be empty at the valuation date, if its values are in the files at another.
    """
    branches = {name for segment in settings.segments.values() for name in segment.branches}
    for line in sorted(lines):
        for name, segment in settings.segments.items():
            if line != segment.line and line in segment.branches:
                raise InputError(
                    f'"{line}" is a line, and also the branch of {segment.line} that holds {name}. '
                    "Rename one in the files, or change the order of split."
                )
    paired = {name for pair in settings.portfolio.pair for name in pair.lines}
    for name in sorted({*settings.lines, *paired} - set(lines) - branches):
        above = _split_lines_above(name, settings, lines)
        if any(_has_values(db, settings, line, name.removeprefix(f"{line}/")) for line in above):
            branches.add(name)
    for name in sorted(settings.lines.keys() - set(lines)):
        if name not in branches:
            raise _unknown(name, {*lines, *branches})
        if keys := sorted(settings.lines[name].model_fields_set.intersection(_OF_WHOLE_CLAIMS)):
            raise InputError(
                f"runoff.toml, {section_of(name)}: {keys[0]} holds for a whole line. Give it in "
                "the line's own section."
            )
    unsplit = set(lines) - {segment.line for segment in settings.segments.values()}
    settings.portfolio.check(unsplit | settings.segments.keys(), settings.segments, branches)
    return branches


def _split_lines_above(name: str, settings: Settings, lines: Collection[str]) -> list[str]:
    return [line for line in lines if name.startswith(f"{line}/") and settings.of_line(line).split]


def _has_values(db: Connection, settings: Settings, line: str, path: str) -> bool:
    """Whether a path such as north/expense names values that the files have at any date."""
    sorting, rests = list(settings.claims.dimension_headings), {f"{path}/"}
    for dimension in settings.of_line(line).split:
        values = {AMOUNT: [*settings.claims.amounts], LAYER: [CAPPED, EXCESS]}.get(dimension)
        if values is None:
            values = [NO_EVENT if dimension == EVENT else UNKNOWN]
            values += values_at_any_date(db, sorting.index(dimension))
        starts = [f"{value}/" for value in [*values, "*"]]
        rests = {rest.removeprefix(it) for rest in rests for it in starts if rest.startswith(it)}
        if "" in rests:
            return True
    return False


def _unknown(name: str, known: Collection[str]) -> InputError:
    return InputError(
        f'runoff.toml, lines.{name}: no claim is in a line "{name}". {suggestion(name, known)}'
    )
