"""From whole claims to segments: each claim's dimensions, and its parts by amount and layer.

The schema `segments` has the claim-level tables again, with a part in place of each claim and a
segment in place of each line. It stays empty in a project that has no dimensions.
"""

from collections.abc import Collection, Sequence
from itertools import product

from runoff.warehouse.config.base import section_of
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, identifier, insert, literal, records, script
from runoff.warehouse.errors import InputError, choose_line
from runoff.warehouse.formats.options import dimension_column
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.segments import (
    AMOUNT,
    ANY,
    CAPPED,
    EVENT,
    EXCESS,
    LAYER,
    NO_EVENT,
    PARTS,
    UNKNOWN,
    Segment,
    Segments,
    line_of,
    under,
)
from runoff.warehouse.staging.claim_snapshots import MOST_LINES
from runoff.warehouse.staging.ingest import Load, claim_loads

SEGMENTS_TABLE = """
    select name as line, line as whole_line, dimensions[place] as dimension,
        dimension_values[place] as value, is_subtracted
    from (select *, generate_subscripts(dimensions, 1) as place from segment_values)
    order by name, place"""
_NO_EVENT_CODES = (NO_EVENT, "no", "n", "false", "null", "n/a", "na", "-", "0")
_ROWS_KNOWN = """
    from dimension_rows where day <= as_of()
    union all
    -- A claim that is reported, and has no transaction yet, has the values of its first.
    select later.* from (from dimension_rows where day > as_of() and reported <= as_of()) as later
    anti join (from dimension_rows where day <= as_of()) as known
        on known.claim_id = later.claim_id and id_scope_of(known.line) = id_scope_of(later.line)
    qualify rank() over (partition by id_scope_of(line), claim_id order by day) = 1"""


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


def split(
    db: Connection, loads: Sequence[Load], settings: Settings, lines: Collection[str]
) -> Segments:
    """Fill the schema `segments` up to its `claims`, `history` and `periods`."""
    db.execute("""
        create schema segments;
        create table segment_values (
            name text, line text, dimensions text[], dimension_values text[], is_subtracted bool
        )""")
    if not has_dimensions(settings):
        return {}
    _register_dimensions(db, loads, settings)
    _require_one_value_per_date(db, [*settings.claims.dimension_headings])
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


def _register_dimensions(db: Connection, loads: Sequence[Load], settings: Settings) -> None:
    """Create `claim_dimensions`: each claim's latest stated values, and which of them have changed.

    An empty cell states nothing, except that in a snapshot it says that there is no event.
    """
    names = list(settings.claims.dimension_headings)
    with_events = [
        number
        for number, load in enumerate(claim_loads(loads))
        if load.kind == "claims" and dimension_column(EVENT) in describe(load.path).columns
    ]

    def stated(name: str) -> str:
        column = identifier(dimension_column(name))
        if name != EVENT:
            return column
        is_none = (
            f"lower({column}) in {_NO_EVENT_CODES} or ({column} is null and load in {with_events})"
        )
        return f"if({is_none}, '{NO_EVENT}', {column})"

    values = "".join(f", {stated(name)} as value_{n}" for n, name in enumerate(names))
    latest = ", ".join(
        f"coalesce(arg_max(value_{n}, address), '{NO_EVENT if name == EVENT else UNKNOWN}')"
        for n, name in enumerate(names)
    )
    changed = ", ".join(f"min(value_{n}) <> max(value_{n})" for n in range(len(names)))
    db.execute(f"""
        create macro dimension_names() as [{", ".join(map(literal, names))}]::text[];
        create view dimension_rows as
        select line, claim_id, valuation_date as day, null::date as reported, load,
            row_index{values}
        from dated_claims
        where line is not null and valuation_date = end_of(period_of(valuation_date))
        union all
        select line, claim_id, coalesce(transaction_date, reporting_date), reporting_date, load,
            row_index{values}
        from stated_transactions where line is not null;
        create table claim_dimensions as
        select claim, [{latest}]::text[] as dimension_values, [{changed}]::bool[] as has_changed
        from identities left join (
            select *, id_scope_of(line) as id_scope,
                ((day - date '1900-01-01')::hugeint << 48) + address(0, load, row_index) as address
            from ({_ROWS_KNOWN})
        ) using (id_scope, claim_id)
        group by claim""")


def _require_one_value_per_date(db: Connection, names: Sequence[str]) -> None:
    """Refuse two snapshots of a claim and date that are alike but for a dimension."""
    changed = "from claim_dimensions join identities using (claim) where has_changed[{}]"
    for number, name in enumerate(names):
        if not records(db, f"{changed.format(number + 1)} limit 1"):
            continue
        value, place = f"value_{number}", "place(file, row_index + first_row)"
        query = f"""
            select claim_id, day, arg_min({place}, {value}) as one,
                arg_max({place}, {value}) as other
            from (select *, id_scope_of(line) as id_scope from dimension_rows)
            semi join ({changed.format(number + 1)}) using (id_scope, claim_id)
            join files using (load)
            where day <= as_of() and reported is null
            group by id_scope, claim_id, day having min({value}) <> max({value})
            order by all limit 1"""
        for row in records(db, query):
            raise InputError(
                f"{row['one']} and {row['other']} disagree on the {name} of claim "
                f"{row['claim_id']} at {row['day']}. Keep one row for each claim and date. If they "
                "are different claims, list that column too in columns.claim_id under [claims]."
            )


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
        splits[line] = dimensions = [] if is_grouped else of_line.split
        if LAYER in dimensions and of_line.large is None:
            raise InputError(
                f"runoff.toml: {line} is split by layer, which needs the size of a large claim. "
                f"Give it as large = 250_000 under [{section_of(line)}] or [reserving]."
            )
        amounts = (
            [*enumerate(settings.claims.amounts, 1)] if AMOUNT in dimensions else [(None, None)]
        )
        layers = [CAPPED, EXCESS] if LAYER in dimensions else [None]
        places = [names.index(name) + 1 for name in dimensions]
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
    stated = {n for n, amount in enumerate(settings.claims.amounts.values(), 1) if amount.subtract}
    return (stated | {row["amount"] for row in records(db, negative)}) - {None}
