"""What each table of a file holds: its line and, for a triangle, its measure."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import cast

from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.formats.input_schemas import AMOUNTS, EXTRAS, Amount, Count
from runoff.warehouse.questions import Answer, Question, toml
from runoff.warehouse.readers import count_tables, file_names
from runoff.warehouse.readers.blocks import Block
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.file_names import Role

_BY_NAME = "by its name it holds neither payments, incurred nor case estimates"
_BASES = re.compile(r"(?i)\b(gross|net|ceded|brutto|netto)\b")


def sheet_key(label: str, setting: str) -> str:
    return f"triangles.sheets.{toml(label)}.{setting}"


def role_answers(label: str, roles: Sequence[Role] = (*AMOUNTS, "none")) -> list[Answer]:
    return [{sheet_key(label, "measure"): role} for role in roles]


def require_named_sheets(named: Collection[str], labels: Collection[str]) -> None:
    """Refuse settings for a table that no file has."""
    for name in named:
        if name not in labels:
            raise InputError(
                f'The settings name the sheet "{name}" under sheets, but there is none. '
                f"{suggestion(name, labels)}"
            )


def with_roles(tables: list[MatchedTable], leave_out: Callable[[str], None]) -> list[MatchedTable]:
    """The tables of one file that are read, each with its measure and its line."""
    counts, others = [], []
    for matched, count in zip(tables, count_tables.counts_of(tables), strict=True):
        if count or (matched.holds_only_counts and matched.stated("measure") != "none"):
            counts.append(replace(matched, measure=count))
        else:
            others.append(matched)
    amounts = _of_amounts(others, len(tables) > 1, leave_out)
    if not amounts and not counts and not tables[0].stated("measure"):
        raise Question(
            f"{tables[0].table.name} is all that its file holds, and {_BY_NAME}. "
            "What does it hold?",
            role_answers(tables[0].table.label, ["none", *AMOUNTS]),
        )
    named = [(_line_by_name(it, amounts), it) for it in amounts if "line" not in it.columns]
    return [*amounts, *count_tables.with_lines(counts, named, leave_out)]


def _of_amounts(
    tables: list[MatchedTable], among_others: bool, leave_out: Callable[[str], None]
) -> list[MatchedTable]:
    kept, roles = [], [_role(matched, among_others) for matched in tables]
    short = [file_names.short_role_in(matched.table.sheet or "") for matched in tables]
    if {"paid", "incurred"} <= {role or guess for role, guess in zip(roles, short, strict=True)}:
        roles = [
            role or (guess if matched.has_one_measure else None)
            for matched, role, guess in zip(tables, roles, short, strict=True)
        ]
    for matched, role in zip(tables, roles, strict=True):
        if role == "none":
            cause = "the settings leave it out" if matched.stated("measure") else _BY_NAME
            leave_out(f"{matched.table.name} is not read: {cause}.")
        else:
            kept.append(replace(matched, measure=role))
    _require_clear_measures(kept)
    _require_one_unit(kept)
    return _with_lines(
        [
            replace(matched, measure=matched.measure or _measure_by_file_name(matched))
            for matched in kept
        ]
    )


def _role(matched: MatchedTable, among_others: bool) -> Role | None:
    """What a triangle holds: by the settings, or else by its title and its sheet's name."""
    table = matched.table
    if stated := cast(Role | None, matched.stated("measure")):
        return stated if matched.has_one_measure or stated == "none" else None
    if not matched.has_one_measure:
        return None
    corner = matched.header.names[matched.columns["origin"][0]]
    is_block = isinstance(table, Block)
    titles = (
        file_names.role_in_title(title, is_block) for title in [corner, *matched.header.titles]
    )
    by_title = next(filter(None, titles), None)
    by_sheet = file_names.role_in(table.sheet or "", among_others)
    if isinstance(table, Block):
        return by_title or (by_sheet if table.is_first else None)
    if by_title == "case_estimate" and (by_sheet or not among_others):
        by_title = None  # "Outstanding claims" is also what a valuation is called.
    if by_title and by_sheet and by_title != by_sheet:
        raise Question(
            f"{table.name} holds {_in_words(by_sheet)} by its name, but {_in_words(by_title)} by "
            "its title. Which is it?",
            role_answers(table.label, [by_title, by_sheet]),
        )
    return by_title or by_sheet


def _in_words(role: Role) -> str:
    return {"none": "no amounts", "case_estimate": "case estimates"}.get(role, role)


def _require_clear_measures(tables: list[MatchedTable]) -> None:
    """If one table of a file names its measure, ask about any other rather than use the default."""
    unclear = [matched for matched in tables if matched.has_one_measure and not matched.measure]
    is_stacked = sum(isinstance(matched.table, Block) for matched in unclear) > 1
    is_short = any(
        file_names.short_role_in(matched.table.sheet or "") == "incurred" for matched in unclear
    )
    if unclear and (is_stacked or is_short or any(matched.measure for matched in tables)):
        table = unclear[0].table
        raise Question(
            f"Nothing says what {table.name} holds. Is it payments, incurred, case estimates, or "
            "none of them and to be left out?",
            role_answers(table.label),
        )


def _require_one_unit(tables: list[MatchedTable]) -> None:
    titled = [
        matched for matched in tables if matched.layout.section is None and matched.header.titles
    ]
    units = {file_names.scale_in(matched.header.titles): matched for matched in titled}
    if len(units) > 1 and "unit" not in titled[0].options.confirmed:
        said = " and ".join(f"{matched.table.name} in {unit}" for unit, matched in units.items())
        raise Question(
            f"By their titles, the amounts are not in one unit: {said}. Give them all in one. Or "
            "are they already?",
            confirm=("triangles", "unit"),
        )


def _with_lines(tables: list[MatchedTable]) -> list[MatchedTable]:
    """Give the tables without a line column a line by their names, if those names differ."""
    lineless = [
        matched
        for matched in tables
        if "line" not in matched.columns and "currency" in EXTRAS.get(matched.layout.section, ())
    ]
    lines = {matched.table.name: _line_by_name(matched, tables) for matched in lineless}
    lines = _on_one_basis(lineless, lines)
    paying = {lines[matched.table.name] for matched in lineless if matched.measure == "paid"}
    for matched in lineless:  # A name that did not say its measure need not say its line either.
        if len(paying) == 1 and matched.stated("measure") in ("incurred", "case_estimate"):
            [lines[matched.table.name]] = paying
    if len({line.casefold() for line in lines.values() if line}) < 2:
        lines = {}
    spellings: dict[str, str] = {}
    lines = {table: spellings.setdefault(line.casefold(), line) for table, line in lines.items()}
    lines |= {
        matched.table.name: stated for matched in lineless if (stated := matched.stated("line"))
    }
    for matched in lineless:
        if any(lines.values()) and not lines.get(matched.table.name) and matched.has_one_measure:
            raise Question(
                f"Nothing says of which line {matched.table.name} is. Is it one, or a total that "
                "is to be left out?",
                [
                    *role_answers(matched.table.label, ["none"]),
                    {sheet_key(matched.table.label, "line"): "its name"},
                ],
            )
    return [
        replace(matched, fixed_values={**matched.fixed_values, "line": line})
        if (line := lines.get(matched.table.name))
        else matched
        for matched in tables
    ]


def _measure_by_file_name(matched: MatchedTable) -> Amount | Count | None:
    role = file_names.role_in_path(matched.table.name.partition(", sheet ")[0])
    if matched.has_one_measure and role == "none":
        raise Question(
            f"By its name, {matched.table.name} holds neither payments, incurred nor case "
            "estimates. What does it hold?",
            role_answers(matched.table.label, ["none", *AMOUNTS]),
        )
    return role if matched.has_one_measure and role != "none" else None


def _line_by_name(matched: MatchedTable, tables: list[MatchedTable]) -> str:
    """The line in its sheet's name, plus that in its title if the sheet repeats a measure."""
    table = matched.table
    line = file_names.line_in(table.sheet or "", matched.measure)
    on_sheet = [neighbour.measure for neighbour in tables if neighbour.table.sheet == table.sheet]
    if isinstance(table, Block) and len(set(on_sheet)) < len(on_sheet):
        return f"{line} {file_names.line_in(table.title, matched.measure)}".strip()
    return line


def _on_one_basis(tables: list[MatchedTable], lines: dict[str, str]) -> dict[str, str]:
    """Ask about a net or ceded table beside the gross one: they are not two lines."""
    triangles = [matched for matched in tables if matched.layout.section is None]
    bare = {name: " ".join(_BASES.sub("", line).split()) for name, line in lines.items()}
    lines = dict(lines)
    for line in {bare[matched.table.name].casefold() for matched in triangles}:
        alike = [matched for matched in triangles if bare[matched.table.name].casefold() == line]
        if len({lines[matched.table.name].casefold() for matched in alike}) < 2:
            continue
        for matched in alike:
            if re.search(r"(?i)\b(net|netto|ceded)\b", lines[matched.table.name]):
                if not matched.stated("line"):
                    raise Question(
                        f"{matched.table.name} seems to hold the same business as another table, "
                        "on another basis. Is it to be left out, or a line of its own to be added?",
                        [
                            *role_answers(matched.table.label, ["none"]),
                            {sheet_key(matched.table.label, "line"): lines[matched.table.name]},
                        ],
                    )
            else:
                lines[matched.table.name] = bare[matched.table.name]
    return lines
