"""From whole claims to segments: by their dimensions, and into parts by amount and layer.

The schema `segments` has the claim-level tables again, with a part in place of each claim and a
segment in place of each line. It stays empty in a project that has no dimensions.
"""

from collections.abc import Collection
from itertools import product

from runoff.warehouse.config.base import section_of
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, insert, records, script
from runoff.warehouse.errors import InputError, choose_line
from runoff.warehouse.segments import (
    AMOUNT,
    ANY,
    CAPPED,
    EXCESS,
    LAYER,
    PARTS,
    Segment,
    Segments,
    line_of,
    under,
)
from runoff.warehouse.staging.claim_snapshots import MOST_LINES
from runoff.warehouse.staging.history import dimensions

SEGMENTS_TABLE = """
    select name as line, line as whole_line, dimensions[place] as dimension,
        dimension_values[place] as value, is_subtracted
    from (select *, generate_subscripts(dimensions, 1) as place from segment_values)
    order by name, place"""


def use_segments(db: Connection) -> None:
    """From now on `claims`, `cube` and the like are those of the segments."""
    db.execute("set search_path = 'segments,main'")


def use_whole_claims(db: Connection) -> None:
    db.execute("set search_path = 'main'")


def has_dimensions(settings: Settings) -> bool:
    claims, sections = settings.claims, (settings.reserving, *settings.lines.values())
    return bool(claims.dimension_headings or claims.amounts) or any(
        section.large or section.split for section in sections
    )


def split(db: Connection, settings: Settings, lines: Collection[str]) -> Segments:
    """Fill the schema `segments` up to its `claims`, `history` and `periods`."""
    db.execute("""
        create schema segments;
        create table segment_values (
            name text, line text, dimensions text[], dimension_values text[], is_subtracted bool
        )""")
    if not has_dimensions(settings):
        return {}
    dimensions.register_claims(db, [*settings.claims.dimension_headings])
    splits = _register_splits(db, settings)
    _require_few_segments(db, splits, len(lines))
    of_amount = "held.amounts[amount]" if settings.claims.amounts else "held"
    db.execute(f"create macro amount_of(held, amount) as {of_amount}")
    db.execute(script(__package__, "parts"))
    use_segments(db)
    db.execute(script(__package__, "segments"))
    members = records(db, "from members where line <> whole_line order by line")
    use_whole_claims(db)
    _require_distinct_names([(row["line"], row["whole_line"]) for row in members], lines)
    subtracted = _subtracted_amounts(db, settings)
    rows = [
        (
            row["line"],
            row["whole_line"],
            splits[row["whole_line"]],
            row["segment_values"],
            row["amount"] in subtracted,
        )
        for row in members
    ]
    insert(db, "segment_values", rows)
    return segments_of(db)


def segments_of(db: Connection) -> Segments:
    """The segments of a database in which the cube has been built."""
    return {
        row["name"]: Segment(
            row["line"],
            dict(zip(row["dimensions"], row["dimension_values"], strict=True)),
            row["is_subtracted"],
        )
        for row in records(db, "from segment_values order by name")
    }


def choose_lines(name: str | None, lines: Collection[str], segments: Segments) -> list[str]:
    """Those of `lines` that the user's name of a line, a branch or a segment stands for."""
    whole_lines = sorted({line_of(line, segments) for line in lines})
    name = choose_line(None, whole_lines) if name is None else str(name)
    members = {*under(name, segments), name}.intersection(lines)
    if name in whole_lines:  # It could also be the name of another line's branch.
        members = {member for member in members if line_of(member, segments) == name}
    return sorted(members) or [choose_line(name, sorted({*whole_lines, *lines}))]


def _register_splits(db: Connection, settings: Settings) -> dict[str, list[str]]:
    """Create `splits`, with a row for each line and part of a claim. Returns each line's `split`.

    Grouped claims are not split.
    """
    names = [*settings.claims.dimension_headings, *PARTS]
    lines = records(
        db, "select line, line in (select line from cohorts) as is_grouped from abilities"
    )
    splits, rows = {}, []
    for line, is_grouped in (row.values() for row in lines):
        of_line = settings.of_line(line)
        splits[line] = split = [] if is_grouped else of_line.split
        if LAYER in split and of_line.large is None:
            raise InputError(
                f"runoff.toml: {line} is split by layer, which needs the size of a large claim. "
                f"Give it as large = 250_000 under [{section_of(line)}] or [reserving]."
            )
        amounts = [*enumerate(settings.claims.amounts, 1)] if AMOUNT in split else [(None, None)]
        layers = [CAPPED, EXCESS] if LAYER in split else [None]
        places = [names.index(name) + 1 for name in split]
        rows += [
            (line, places, *it, layer, of_line.large) for it, layer in product(amounts, layers)
        ]
    db.execute("""create table splits (
        line text, places int[], amount int, amount_name text, layer text, large double)""")
    insert(db, "splits", rows)
    return splits


def _require_few_segments(db: Connection, splits: dict[str, list[str]], line_count: int) -> None:
    """Refuse too many segments before any is built, and name the dimension with most values."""
    counts = records(
        db,
        """with sorts as (
            select distinct line, dimension_values from claims join claim_dimensions using (claim)
        )
        select distinct line, list_select(dimension_values || [amount_name, layer], places) as named
        from sorts join splits using (line)""",
    )
    values: dict[tuple[str, str], set[str]] = {}
    for row in counts:
        for dimension, value in zip(splits[row["line"]], row["named"], strict=True):
            values.setdefault((row["line"], dimension), set()).add(value)
    if (total := len(counts) + line_count - len(splits)) > MOST_LINES:
        (line, dimension), most = max(sorted(values.items()), key=lambda item: len(item[1]))
        raise InputError(
            f"The split would make {total:,} segments, and a close takes up to {MOST_LINES:,}. In "
            f'{line}, the dimension "{dimension}" has {len(most):,} values, such as {min(most)}. '
            f"Take it out of split: runoff reserves --by {dimension} shows it all the same."
        )
    for (line, dimension), stated in sorted(values.items()):
        if ANY in stated:
            raise InputError(
                f'Claims of {line} have the {dimension} "{ANY}", which in runoff.toml stands for '
                "every one. Give them another value."
            )


def _require_distinct_names(segments: list[tuple[str, str]], lines: Collection[str]) -> None:
    """`segments` has the name and the line of each."""
    taken = set(lines)
    for name, line in segments:
        if name in taken:
            raise InputError(
                f'"{name}" is the name of a segment of {line}, and of another line or segment. '
                "Rename one in the files, or change the order of split."
            )
        taken.add(name)


def _subtracted_amounts(db: Connection, settings: Settings) -> set[int]:
    """The numbers of the amounts that are subtracted, or that the files give as negative."""
    negative = "select amount from segments.members group by amount having sum(incurred) < 0"
    stated = set(settings.claims.subtracted_amounts)
    return (stated | {row["amount"] for row in records(db, negative)}) - {None}
