"""What each table of a file holds: which line, and of a triangle which measure."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import cast

from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.formats.input_schemas import AMOUNTS, EXTRAS, Amount
from runoff.warehouse.questions import Answer, Question, toml
from runoff.warehouse.readers import file_names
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
    kept, roles = [], [_role(found, among_others=len(tables) > 1) for found in tables]
    short = [file_names.short_role_in(found.table.sheet or "") for found in tables]
    if {"paid", "incurred"} <= {role or guess for role, guess in zip(roles, short, strict=True)}:
        roles = [
            role or (guess if found.has_one_measure else None)
            for found, role, guess in zip(tables, roles, short, strict=True)
        ]
    for found, role in zip(tables, roles, strict=True):
        if role == "none":
            cause = "the settings leave it out" if _stated(found, "measure") else _BY_NAME
            leave_out(f"{found.table.name} is not read: {cause}.")
        else:
            kept.append(replace(found, measure=role))
    _require_clear_measures(kept)
    _require_one_unit(kept)
    if not kept and not _stated(tables[0], "measure"):
        raise Question(
            f"{tables[0].table.name} is all that its file holds, and {_BY_NAME}. "
            "What does it hold?",
            role_answers(tables[0].table.label, ["none", *AMOUNTS]),
        )
    return _with_lines([replace(f, measure=f.measure or _by_file(f)) for f in kept])


def _stated(found: MatchedTable, setting: str) -> str | None:
    return found.reading.sheets.get(found.table.label, {}).get(setting)


def _role(found: MatchedTable, among_others: bool) -> Role | None:
    """By the settings, or else by its title and its sheet's name."""
    table = found.table
    if stated := cast(Role | None, _stated(found, "measure")):
        return stated if found.has_one_measure or stated == "none" else None
    if not found.has_one_measure:
        return None
    corner = found.header.names[found.columns["origin"][0]]
    is_block = isinstance(table, Block)
    titles = (file_names.role_in_title(title, is_block) for title in [corner, *found.header.titles])
    by_title = next(filter(None, titles), None)
    by_sheet = file_names.role_in(table.sheet or "", among_others)
    if isinstance(table, Block):
        return by_title or (by_sheet if table.is_first else None)
    if by_title == "case_estimate" and (by_sheet or not among_others):
        by_title = None  # "Outstanding claims" is also what a valuation is called.
    if by_title and by_sheet and by_title != by_sheet:
        raise Question(
            f"{table.name} holds {_said(by_sheet)} by its name, but {_said(by_title)} by its "
            "title. Which is it?",
            role_answers(table.label, [by_title, by_sheet]),
        )
    return by_title or by_sheet


def _said(role: Role) -> str:
    return {"none": "no amounts", "case_estimate": "case estimates"}.get(role, role)


def _require_clear_measures(tables: list[MatchedTable]) -> None:
    """Where one table of a file says what it holds, the default cannot stand for another."""
    unclear = [found for found in tables if found.has_one_measure and not found.measure]
    is_stacked = sum(isinstance(found.table, Block) for found in unclear) > 1
    is_short = any(file_names.short_role_in(f.table.sheet or "") == "incurred" for f in unclear)
    if unclear and (is_stacked or is_short or any(found.measure for found in tables)):
        table = unclear[0].table
        raise Question(
            f"Nothing says what {table.name} holds. Is it payments, incurred, case estimates, or "
            "none of them and to be left out?",
            role_answers(table.label),
        )


def _require_one_unit(tables: list[MatchedTable]) -> None:
    titled = [found for found in tables if found.layout.section is None and found.header.titles]
    units = {file_names.scale_in(found.header.titles): found for found in titled}
    if len(units) > 1 and "unit" not in titled[0].reading.confirmed:
        said = " and ".join(f"{found.table.name} in {unit}" for unit, found in units.items())
        raise Question(
            f"By their titles, the amounts are not in one unit: {said}. Give them all in one. Or "
            "are they already?",
            confirm=("triangles", "unit"),
        )


def _with_lines(tables: list[MatchedTable]) -> list[MatchedTable]:
    """Tables that have no line column, and are named for different things, are those lines."""
    lineless = [
        found
        for found in tables
        if "line" not in found.columns and "currency" in EXTRAS.get(found.layout.section, ())
    ]
    lines = {found.table.name: _line_by_name(found, tables) for found in lineless}
    lines = _on_one_basis(lineless, lines)
    paying = {lines[found.table.name] for found in lineless if found.measure == "paid"}
    for found in lineless:  # A name that did not say its measure need not say its line either.
        if len(paying) == 1 and _stated(found, "measure") in ("incurred", "case_estimate"):
            [lines[found.table.name]] = paying
    if len({line.casefold() for line in lines.values() if line}) < 2:
        lines = {}
    spellings: dict[str, str] = {}
    lines = {table: spellings.setdefault(line.casefold(), line) for table, line in lines.items()}
    lines |= {f.table.name: stated for f in lineless if (stated := _stated(f, "line"))}
    for found in lineless:
        if any(lines.values()) and not lines.get(found.table.name) and found.has_one_measure:
            raise Question(
                f"Nothing says of which line {found.table.name} is. Is it one, or a total that "
                "is to be left out?",
                [
                    *role_answers(found.table.label, ["none"]),
                    {sheet_key(found.table.label, "line"): "its name"},
                ],
            )
    return [
        replace(found, given={**found.given, "line": line})
        if (line := lines.get(found.table.name))
        else found
        for found in tables
    ]


def _by_file(found: MatchedTable) -> Amount | None:
    role = file_names.role_in_path(found.table.name.partition(", sheet ")[0])
    if found.has_one_measure and role == "none":
        raise Question(
            f"By its name, {found.table.name} holds neither payments, incurred nor case estimates. "
            "What does it hold?",
            role_answers(found.table.label, ["none", *AMOUNTS]),
        )
    return role if found.has_one_measure and role != "none" else None


def _line_by_name(found: MatchedTable, tables: list[MatchedTable]) -> str:
    """Its sheet's name; and its title, where the sheet holds that measure more than once."""
    table = found.table
    line = file_names.line_in(table.sheet or "", found.measure)
    on_sheet = [other.measure for other in tables if other.table.sheet == table.sheet]
    if isinstance(table, Block) and len(set(on_sheet)) < len(on_sheet):
        return f"{line} {file_names.line_in(table.title, found.measure)}".strip()
    return line


def _on_one_basis(tables: list[MatchedTable], lines: dict[str, str]) -> dict[str, str]:
    """Gross and net amounts of one line are not two lines."""
    triangles = [found for found in tables if found.layout.section is None]
    bare = {name: " ".join(_BASES.sub("", line).split()) for name, line in lines.items()}
    lines = dict(lines)
    for line in {bare[found.table.name].casefold() for found in triangles}:
        alike = [found for found in triangles if bare[found.table.name].casefold() == line]
        if len({lines[found.table.name].casefold() for found in alike}) < 2:
            continue
        for found in alike:
            if re.search(r"(?i)\b(net|netto|ceded)\b", lines[found.table.name]):
                if not _stated(found, "line"):
                    raise Question(
                        f"{found.table.name} seems to hold the same business as another table, on "
                        "another basis. Is it to be left out, or a line of its own to be added?",
                        [
                            *role_answers(found.table.label, ["none"]),
                            {sheet_key(found.table.label, "line"): lines[found.table.name]},
                        ],
                    )
            else:
                lines[found.table.name] = bare[found.table.name]
    return lines
