"""Which table a file or a sheet holds, and where its header is."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches

from runoff.models.core.periods import Calendar
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import dates
from runoff.warehouse.formats.input_schemas import (
    AMOUNTS,
    CLAIM_COUNTS,
    CLAIMS,
    SUMMED,
    TRIANGLE,
    Layout,
)
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.formats.sources import Header, Table
from runoff.warehouse.questions import Question
from runoff.warehouse.readers import file_names
from runoff.warehouse.readers.blocks import blocks
from runoff.warehouse.readers.column_sample import columns_of, mixed_kinds_problem
from runoff.warehouse.readers.columns import Columns, MatchedTable, key, locate, mapped_names
from runoff.warehouse.readers.count_names import count_in
from runoff.warehouse.readers.count_tables import sparing_amounts
from runoff.warehouse.readers.roles import with_roles
from runoff.warehouse.readers.wide import as_wide, lengthened, require_only_ages

log = logging.getLogger(__name__)

type Choices = Sequence[tuple[Layout, ReadOptions]]
type LeaveOut = Callable[[str], None]
"""A callback that gets a sentence for each sheet or column that is not read."""

_STAND_INS = ("development", "reporting_delay", "amount", *CLAIM_COUNTS)


class UndatedError(InputError):
    """A table of claims has all that it needs but a valuation date."""


def warn(sentence: str) -> None:
    log.warning("Warning: %s", sentence)


def find(
    tables: Sequence[Table],
    choices: Choices,
    leave_out: LeaveOut = warn,
    labels: list[str] | None = None,
) -> list[MatchedTable]:
    """Match each of a file's tables to one of the layouts in `choices`.

    A sheet that matches none is left out, unless it nearly matches the claims' layout or the file
    has no other. The label of every matching table is appended to `labels`, even if it is then left
    out.
    """
    matched_tables, unmatched = [], []
    for table in tables:
        if table.is_hidden:
            leave_out(f"{table.name} is hidden, and is not read.")
        elif (matched := _match(table, choices)) is None:
            unmatched.append(table)
        elif not matched.is_wide or not (parts := blocks(matched)):
            matched_tables.append(matched)
        else:
            for block in parts:
                if part := _match(block, [(TRIANGLE, matched.options)]):
                    matched_tables.append(part)
                else:
                    leave_out(f"{block.name} has no ages in its header, and is not read.")
    for table in unmatched:
        problem, is_close = _why_unmatched(table, *choices[0])
        if is_close:
            raise InputError(problem)
        if not matched_tables and table is unmatched[-1]:
            raise InputError(_why_unmatched(_widest(unmatched), *choices[0])[0])
        leave_out(f"{table.name} holds no such table, and is not read.")
    if not matched_tables:
        name = tables[0].path.name if tables else "The workbook"
        raise InputError(f"{name} has no sheet that can be read. Unhide or rename the right one.")
    if labels is not None:
        labels += [matched.table.label for matched in matched_tables]

    def checked(matched: MatchedTable) -> MatchedTable:
        _require_unambiguous_columns(matched)
        if matched.is_wide:
            require_only_ages(matched, leave_out)
        elif matched.layout is CLAIMS:
            _require_only_payments(matched)
        return replace(matched, titled_date=_titled_date(matched))

    read = (sparing_amounts(it, checked, leave_out) for it in with_roles(matched_tables, leave_out))
    matched_tables = list(filter(None, read))
    dating = [it for it in matched_tables if not it.holds_only_counts] or matched_tables
    titled_dates = {matched.titled_date for matched in dating} - {None}
    file_date = titled_dates.pop() if len(titled_dates) == 1 else None
    return [replace(it, titled_date=it.titled_date or file_date) for it in matched_tables]


def _titled_date(matched: MatchedTable) -> str | None:
    for text in file_names.dates_in_titles(matched.header.titles):
        days, _ = file_names.days_in(
            text, matched.options.year_end or 12, matched.options.date_order
        )
        if len(ends := list(filter(Calendar(1).is_end, days))) == 1:
            return str(ends[0])
    return None


def _widest(tables: list[Table]) -> Table:
    return max(tables, key=lambda t: len(h.names) if (h := t.likely_header()) else 0)


def _match(source: Table, choices: Choices) -> MatchedTable | None:
    """The table under the first header row and layout that have all the required columns."""
    for source_header in source.headers():
        for layout, options in choices:
            table, header = source, source_header
            if layout is CLAIMS:
                table, header = lengthened(table, header, options)
            matched = MatchedTable(
                table, header, layout, options, locate(header.names, layout, options)
            )
            if layout is TRIANGLE:
                matched = _as_triangle(matched)
            missing = [group[0] for group in _missing(matched.layout, matched.columns, options)]
            if missing == ["valuation_date"] and "payment" not in matched.columns:
                return _with_valuation_date(matched)
            if not missing:
                return matched
    return None


def _as_triangle(matched: MatchedTable) -> MatchedTable:
    """Match a triangle that is wide, long by age, or long with dates in its column of ages."""
    columns = matched.columns
    if "claimid" in map(key, matched.header.names) and matched.options.section:
        return replace(matched, columns={})  # These are claims, and an age may be a claimant's.
    if "measure" in columns and not _names_measures(matched):
        columns = {name: places for name, places in columns.items() if name != "measure"}
        matched = replace(matched, columns=columns)
    if "age" not in columns:
        return as_wide(matched)
    cells = matched.header.cells(columns["age"][0])[:5]
    if cells and all(dates.age(cell) is None and dates.is_dated(cell) for cell in cells[:2]):
        dated = {("valuation_date" if name == "age" else name): at for name, at in columns.items()}
        renamed = {
            "valuation_date" if name == "age" else name: mapped
            for name, mapped in matched.options.columns.items()
        }
        return replace(matched, columns=dated, options=replace(matched.options, columns=renamed))
    return matched


def _names_measures(matched: MatchedTable) -> bool:
    """Whether the column says what each row holds, in a table whose other columns do not."""
    cells = set(matched.header.cells(matched.columns["measure"][0]))
    is_named = any(file_names.role_in(cell) in AMOUNTS or count_in(cell) for cell in cells)
    return is_named and not matched.columns.keys() & set(AMOUNTS)


def _missing(layout: Layout, columns: Columns, options: ReadOptions) -> list[tuple[str, ...]]:
    """The groups of required columns of which the table has none."""
    excused = set()
    if layout is CLAIMS and options.settled_only:
        excused.add("claim_id")
    is_single = "claim_id" in columns or "claims" not in columns
    if layout is CLAIMS and is_single and "reporting_date" not in options.columns:
        excused.add("reporting_date")
    return [
        group
        for group in layout.required
        if group[0] not in excused and not any(name in columns for name in group)
    ]


def _with_valuation_date(matched: MatchedTable) -> MatchedTable:
    """Supply the valuation date from the settings, the sheet's name, the file's name or a title."""
    table, options = matched.table, matched.options
    for name in (table.name, table.label):
        if name in options.valuation_dates:
            return replace(matched, fixed_values={"valuation_date": options.valuation_dates[name]})
    titles = file_names.dates_in_titles(matched.header.titles)
    for name in (table.sheet or "", table.path.name, *titles):
        days, _ = file_names.days_in(name, options.year_end or 12, options.date_order)
        if len(days) > 1:
            raise UndatedError(
                f"{table.name} has no valuation_date, and its name or title may mean "
                f"{' or '.join(map(str, sorted(days)))}. {_where_the_date_goes(table)}"
            )
        if days:
            return replace(matched, fixed_values={"valuation_date": str(days.pop())})
    text = _no_column_message(table, matched.header, matched.layout, options, [("valuation_date",)])
    raise UndatedError(f"{text} {_where_the_date_goes(table)}")


def _where_the_date_goes(table: Table) -> str:
    return (
        "The date may also stand in the name of the file or sheet, as 2025-12-31 or 2025Q4, or "
        f'under [claims] as valuation_dates = {{ "{table.name}" = 2025-12-31 }}.'
    )


def _require_unambiguous_columns(matched: MatchedTable) -> None:
    """Refuse duplicate headings and half-matched mappings. Warn of recoveries that are not read."""
    file, header, options = matched.table.name, matched.header.names, matched.options
    keys = list(map(key, header))
    for column, places in matched.columns.items():
        if len(places) > 1 and len(places) != len(mapped_names(column, options)):
            twins = dict.fromkeys(f'"{header[index].strip()}"' for index in places)
            raise InputError(f"{file} has two columns {' and '.join(twins)}. Remove or rename one.")
    for column in options.columns.keys() - matched.columns.keys():
        is_present = any(key(name) in keys for name in (column, *mapped_names(column, options)))
        if is_present and not matched.is_wide:
            raise InputError(
                _no_column_message(
                    matched.table, matched.header, matched.layout, options, [(column,)]
                )
            )
    used = {keys[index] for places in matched.columns.values() for index in places}
    if matched.layout is CLAIMS and "recoveries" in set(keys) - used:
        heading = header[keys.index("recoveries")]
        setting = f'columns.recoveries = "{heading}" under [claims]'
        if options.amounts:
            payments = "payment" if "payment" in matched.columns else "paid"
            setting = (
                f'recoveries = {{ {payments} = "{heading}", subtract = true }} under '
                "[claims.amounts]"
            )
        log.warning(
            "Warning: the recoveries in %s are not subtracted. If the payments are before them, "
            "set %s.",
            file,
            setting,
        )


def _require_only_payments(matched: MatchedTable) -> None:
    """One amount beside a column of kinds would add reserves and recoveries to the payments."""
    amounts = [i for name in SUMMED for i in matched.columns.get(name, ())]
    if "transaction_date" not in matched.columns or len(amounts) != 1:
        return
    columns = columns_of(matched.header.names, matched.header.sample)
    problem = mixed_kinds_problem(columns[amounts[0]], columns)
    if problem and "paid" not in matched.options.confirmed:
        raise Question(f"{matched.table.name}: {problem}", confirm=("claims", "paid"))


def _why_unmatched(table: Table, layout: Layout, options: ReadOptions) -> tuple[str, bool]:
    """A message on what the table lacks, and whether it is too much like claims to be skipped."""
    if (likely := table.likely_header()) is None:
        return f"{table.name} is empty. Replace it, or take it out of the inbox.", False

    def columns(header: Header) -> Columns:
        return locate(lengthened(table, header, options)[1].names, layout, options)

    def present(header: Header) -> int:
        located = columns(header)
        return sum(any(name in located for name in group) for group in layout.required)

    best = max([likely, *table.headers()], key=present)
    is_close = layout is CLAIMS and present(best) >= 3
    missing = _missing(layout, columns(best), options)
    return _no_column_message(table, best, layout, options, missing), is_close


def _no_column_message(
    table: Table,
    header: Header,
    layout: Layout,
    options: ReadOptions,
    missing: list[tuple[str, ...]],
) -> str:
    def named(column: str) -> str:
        names = mapped_names(column, options)
        if options.amounts:  # Of the amounts' many headings, name those that are absent.
            names = [name for name in names if key(name) not in map(key, header.names)] or names
        mapped = " with ".join(f'"{name}"' for name in names)
        return f"{mapped} (for {column})" if column in options.columns else mapped

    def listed(group: tuple[str, ...]) -> str:
        usual = (name for name in group if name in options.columns or name not in _STAND_INS)
        return " or ".join(map(named, usual))

    wanted = ", ".join(map(listed, missing))
    shown = ", ".join(name[:40] for name in header.names[:40])
    text = f"{table.name} has no column {wanted}. Its header has: {shown}."
    if "\ufffd" in shown or (not shown.isascii() and not wanted.isascii()):
        text += f" If its letters look wrong: {options.advice('encoding', 'cp1250')}"
    if options.section is None or not missing:
        flag = f"--reading columns.{missing[0][0] if missing else 'origin'}=NAME"
        return f"{text} Add the column, or name yours with {flag} (in Python, in reading)."
    column = missing[0][0]
    if options.amounts and column in SUMMED:
        return f"{text} Add the column, or correct its heading under [claims.amounts]."
    used = {i for places in locate(header.names, layout, options).values() for i in places}
    unused = [name for index, name in enumerate(header.names) if index not in used]
    nearest = get_close_matches(mapped_names(column, options)[0], unused, n=1, cutoff=0.7)
    yours = f'"{nearest[0] if nearest else "your name"}"'
    example = f"columns.{column} = {yours}"
    if column in options.columns:
        example += f", or beside that name in other_names = {{ {column} = [{yours}] }}"
    return f"{text} Add the column, or map yours under [{options.section}], as in {example}."
