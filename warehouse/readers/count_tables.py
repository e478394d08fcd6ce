"""The tables and columns of counts in a triangle file. No fault in them stops the amounts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import AMOUNTS, CLAIM_COUNTS, Count
from runoff.warehouse.readers import file_names
from runoff.warehouse.readers.blocks import Block
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.count_names import count_in, counts_among, line_of


def counts_of(tables: Sequence[MatchedTable]) -> list[Count | None]:
    """The count that each whole table of a file holds, by the settings or else by its names."""
    names = [_name(matched) if matched.has_one_measure else "" for matched in tables]
    has_amounts = any(
        file_names.role_in(name) in AMOUNTS and not count_in(name, may_be_vague=True)
        for name in names
    )
    file = PurePosixPath(tables[0].table.name.partition(", sheet ")[0]).name
    counts: list[Count | None] = []
    for matched, name, count in zip(tables, names, counts_among(names), strict=True):
        if not matched.has_one_measure:
            counts.append(None)
        elif stated := matched.stated("measure"):
            counts.append(next((it for it in CLAIM_COUNTS if it == stated), None))
        else:
            is_by_file = not has_amounts and count_in(file)
            counts.append(count or (count_in(f"{file} {name}") if is_by_file else None))
    return counts


def _name(matched: MatchedTable) -> str:
    """The sheet's name and the nearest title that says what the table holds."""
    table, is_block = matched.table, isinstance(matched.table, Block)
    titles = [matched.header.names[matched.columns["origin"][0]], *matched.header.titles]
    telling = (
        title
        for title in titles
        if file_names.role_in_title(title, is_block) or count_in(title, may_be_vague=True)
    )
    title, sheet = next(telling, ""), table.sheet or ""
    if is_block and title and (count_in(title) or not count_in(sheet)):
        return title
    if not is_block and file_names.role_in(sheet) in AMOUNTS and not count_in(title):
        return sheet
    return f"{sheet} {title}".strip()


def with_lines(
    counts: Sequence[MatchedTable],
    amounts: Sequence[tuple[str, MatchedTable]],
    leave_out: Callable[[str], None],
) -> Iterator[MatchedTable]:
    """Give each table of counts the line of the `amounts` whose name says the same line."""
    lines = {name.casefold(): it.fixed_values.get("line", "") for name, it in amounts}
    if len(set(lines.values())) == 1:
        lines.setdefault("", *set(lines.values()))
    names = [_line_by_name(matched) for matched in counts]
    if not amounts:
        are_several = len({name.casefold() for name in names}) > 1
        lines = {name.casefold(): name if are_several else "" for name in names}
    for matched, name in zip(counts, names, strict=True):
        line = matched.stated("line") or lines.get(name.casefold())
        if "line" in matched.columns or line == "":
            yield matched
        elif line:
            yield replace(matched, fixed_values={**matched.fixed_values, "line": line})
        else:
            leave_out(
                f"{matched.table.name} is not read: it counts claims, but its name is of no line "
                "that has amounts. Name it as their sheet is named, or set its line under sheets."
            )


def _line_by_name(matched: MatchedTable) -> str:
    """A name that did not say what is counted need not say the line either."""
    table = matched.table
    name = f"{table.sheet or ''} {table.title if isinstance(table, Block) else ''}"
    return line_of(name) if count_in(name, may_be_vague=True) else ""


def when_counts_are_asked_for(tables: list[MatchedTable]) -> list[MatchedTable]:
    """Beside named counts an unnamed table holds amounts. A lone table's vague name is a count."""
    if any(matched.holds_only_counts or matched.count_columns for matched in tables):
        return [
            it if it.measure or not it.has_one_measure else replace(it, measure="paid")
            for it in tables
        ]
    if len(tables) == 1 and tables[0].has_one_measure and not tables[0].stated("measure"):
        count = count_in(f"{tables[0].table.label} {_name(tables[0])}", may_be_vague=True)
        return [replace(tables[0], measure=count or tables[0].measure)]
    return tables


def sparing_amounts[Result](
    matched: MatchedTable, read: Callable[[MatchedTable], Result], leave_out: Callable[[str], None]
) -> Result | None:
    """`read` the table. If only its counts are at fault, leave those out and say why."""
    try:
        return read(matched)
    except InputError as error:
        if not (matched.count_columns or matched.holds_only_counts):
            raise
        rest = {name: at for name, at in matched.columns.items() if name not in CLAIM_COUNTS}
        result = None if matched.holds_only_counts else read(replace(matched, columns=rest))
        leave_out(not_read(matched.table.name, error))
        return result


def not_read(place: str, problem: object) -> str:
    return f"The counts of claims in {place} are not read. {problem}"
