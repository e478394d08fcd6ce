"""Which table a file or a sheet holds, where its header is, and which column is which."""

import logging
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from runoff.warehouse import dates, names
from runoff.warehouse.currencies import SIGN
from runoff.warehouse.errors import InputError
from runoff.warehouse.layouts import CLAIMS, EXTRAS, TRIANGLE, Layout
from runoff.warehouse.reading import Reading
from runoff.warehouse.source import Header, Table

log = logging.getLogger(__name__)

type Columns = dict[str, list[int]]

_USUAL = {
    "origin": (
        *("accident year", "accident period", "accident quarter", "origin year", "origin period"),
        *("ay", "year"),
    ),
    "age": ("age months", "development months", "development", "dev"),
    "currency": ("currency code", "ccy", "valuta", "währung", "devise", "moneda"),
}
_IN_CURRENCY = re.compile(rf"(.+?)\s*[(\[]({SIGN.pattern})[)\]]\s*|(.+)[ _]({SIGN.pattern})\s*")


@dataclass(frozen=True)
class Found:
    """A table, and all that is needed to parse it."""

    table: Table
    header: Header
    layout: Layout
    reading: Reading
    columns: Columns
    """The positions in the header of each standard column; several where they are added."""
    given: Mapping[str, str] = field(default_factory=dict)
    """The columns that a name stands in for."""

    @property
    def is_wide(self) -> bool:
        return any(column.startswith("age_") for column in self.columns)


def find(tables: Sequence[Table], choices: Sequence[tuple[Layout, Reading]]) -> list[Found]:
    """Those of a file's tables that have one of the layouts. Other sheets are skipped."""
    found, lacking = [], []
    for table in tables:
        if table.is_hidden:
            log.warning("Warning: %s is hidden, and is not read.", table.name)
        elif (own := _found(table, choices)) is None:
            lacking.append(table)
        elif own.is_wide and names.holds_no_amounts(table.sheet or ""):
            log.warning(
                "Warning: %s is not read: by its name it is not paid or incurred.", table.name
            )
        else:
            found.append(own)
    for table in lacking:
        fault, is_close = _lacks(table, *choices[0])
        if is_close or (not found and table is lacking[-1]):
            raise InputError(fault if is_close else _lacks(_widest(lacking), *choices[0])[0])
        log.warning("Warning: %s holds no such table, and is not read.", table.name)
    if not found:
        name = tables[0].path.name if tables else "The workbook"
        raise InputError(f"{name} has no sheet that can be read. Unhide or rename the right one.")
    return _with_lines(found)


def currency_in(name: str) -> str | None:
    parts = _IN_CURRENCY.fullmatch(name)
    return parts and (parts[2] or parts[4])


def key(name: str) -> str:
    return re.sub(r"[\s_.:-]+", "", unicodedata.normalize("NFKC", name).casefold())


def _widest(tables: list[Table]) -> Table:
    return max(tables, key=lambda t: len(h.names) if (h := t.likely_header()) else 0)


def _found(table: Table, choices: Sequence[tuple[Layout, Reading]]) -> Found | None:
    for header in table.headers():
        for layout, reading in choices:
            columns = _locate(header.names, layout, reading)
            own = Found(table, header, layout, reading, columns)
            if layout is TRIANGLE and "age" not in columns:
                own = _as_wide(own)
            missing = _missing(own.layout, own.columns)
            if [group[0] for group in missing] == ["valuation_date"] and "payment" not in columns:
                own, missing = _dated(own), []
            if not missing:
                _require_certain(own)
                return own
    return None


def _names(column: str, reading: Reading) -> list[str]:
    mapped = reading.columns.get(column, column)
    return [mapped] if isinstance(mapped, str) else list(mapped)


def _locate(header: Sequence[str], layout: Layout, reading: Reading) -> Columns:
    exact = list(map(key, header))
    bare = [key(p[1] or p[3]) if (p := _IN_CURRENCY.fullmatch(n[:200])) else None for n in header]
    taken = {key(name) for column in reading.columns for name in _names(column, reading)}

    def places(name: str) -> list[int]:
        own = key(name)
        return [i for i, k in enumerate(exact if own in exact else bare) if k == own]

    def spellings(column: str) -> Iterator[list[str]]:
        if column in reading.columns or (key(column) not in taken and column != "recoveries"):
            yield _names(column, reading)
        yield from ([name] for name in reading.other_names.get(column, ()))
        if column not in reading.columns:
            yield from ([name] for name in _USUAL.get(column, ()) if key(name) not in taken)

    columns = {}
    for column in (*layout.kinds, *EXTRAS.get(layout.section, ())):
        for parts in (parts for parts in spellings(column) if all(map(places, parts))):
            columns[column] = [index for part in parts for index in places(part)]
            break
    return columns


def _as_wide(long: Found) -> Found:
    header = long.header.names
    ages = {i: age for i, name in enumerate(header) if (age := dates.age(name)) is not None}
    columns = {c: own for c, own in long.columns.items() if c not in ("paid", "incurred")}
    if len(ages) > 1 and "origin" not in columns and (corner := min(ages) - 1) >= 0:
        steps = list(ages.values())
        below = _cells(long.header, corner)[:2]
        are_origins = below and all(dates.period(c) or dates.day(c).dmy for c in below)
        is_record = any(dates.period(n.strip()) or dates.day(n.strip()).dmy for n in header)
        is_free = not is_record and "origin" not in long.reading.columns
        if are_origins and is_free and steps == sorted(set(steps)) and steps[0] <= 24:
            columns["origin"] = [corner]
    if not ages or "origin" not in columns:
        return long
    for index, name in enumerate(header):
        if name.strip()[:1].isdecimal() and index not in ages:
            raise InputError(
                f'{long.table.name}: the column "{name}" is not an age. Give it in months.'
            )
    used = {*ages, *(index for own in columns.values() for index in own)}
    for index in range(columns["origin"][0], min(max(ages) + 2, len(header))):
        if index not in used and (below := _cells(long.header, index)):
            if not header[index].strip() and any(sign.isdigit() for sign in below[0]):
                raise InputError(
                    f"{long.table.name}: column {index + 1} has figures but no heading. Give it "
                    "its age in months, or remove it."
                )
            log.warning(
                'Warning: %s: "%s" is not an age, and is not read.', long.table.name, header[index]
            )
    kinds = {c: k for c, k in TRIANGLE.kinds.items() if c not in ("age", "paid", "incurred")}
    for index, age in ages.items():
        if f"age_{age}" in kinds:
            raise InputError(f"{long.table.name} has two columns of age {age}. Remove one.")
        kinds[f"age_{age}"], columns[f"age_{age}"] = "number", [index]
    return replace(long, layout=Layout(None, kinds, (("origin",),)), columns=columns)


def _cells(header: Header, index: int) -> list[str]:
    """The first filled cells of a column."""
    return [row[index].strip() for row in header.sample if index < len(row) and row[index].strip()]


def _missing(layout: Layout, columns: Columns) -> list[tuple[str, ...]]:
    return [group for group in layout.required if not any(name in columns for name in group)]


def _dated(found: Found) -> Found:
    """With the valuation date in the sheet's name, or else the file's."""
    table, reading = found.table, found.reading
    for name in (table.sheet or "", table.path.name):
        days, _ = names.days_in(name, reading.year_end or 12, reading.date_order)
        if len(days) > 1:
            raise InputError(
                f"{table.name} has no valuation_date, and its name may mean "
                f"{' or '.join(map(str, sorted(days)))}. Put one date in it, as in 2025-12-31."
            )
        if days:
            return replace(found, given={"valuation_date": str(days.pop())})
    text = _no_column(table, found.header, found.layout, reading, [("valuation_date",)])
    raise InputError(
        f"{text} Or put the date in the name of the file or sheet: 2025-12-31, 2025Q4."
    )


def _with_lines(found: list[Found]) -> list[Found]:
    """Sheets that have no line column, and are named for different things, are those lines."""
    lines = {
        own.table.name: names.line_in(own.table.sheet or "")
        for own in found
        if "line" not in own.columns and "currency" in EXTRAS.get(own.layout.section, ())
    }
    if len({line.casefold() for line in lines.values() if line}) < 2:
        return found
    return [
        replace(own, given={**own.given, "line": line})
        if (line := lines.get(own.table.name))
        else own
        for own in found
    ]


def _require_certain(found: Found) -> None:
    file, header, reading = found.table.name, found.header.names, found.reading
    keys = list(map(key, header))
    for column, places in found.columns.items():
        if len(places) > 1 and len(places) != len(_names(column, reading)):
            own = dict.fromkeys(f'"{header[index].strip()}"' for index in places)
            raise InputError(f"{file} has two columns {' and '.join(own)}. Remove or rename one.")
    for column in (column for column in reading.columns if column not in found.columns):
        if not found.is_wide and any(key(n) in keys for n in (column, *_names(column, reading))):
            raise InputError(
                _no_column(found.table, found.header, found.layout, reading, [(column,)])
            )
    if found.layout is CLAIMS and "recoveries" in keys and "recoveries" not in reading.columns:
        log.warning(
            "Warning: the recoveries in %s are not subtracted. If the payments are before them, "
            'set columns.recoveries = "%s" under [claims].',
            file,
            header[keys.index("recoveries")],
        )


def _lacks(table: Table, layout: Layout, reading: Reading) -> tuple[str, bool]:
    """What a table lacks, and whether it is so close to claims that it must not be skipped."""
    if (likely := table.likely_header()) is None:
        return f"{table.name} is empty. Replace it, or take it out of the inbox.", False

    def missing(header: Header) -> list[tuple[str, ...]]:
        return _missing(layout, _locate(header.names, layout, reading))

    best = min([likely, *table.headers()], key=lambda header: len(missing(header)))
    is_close = layout is CLAIMS and len(missing(best)) <= 2
    return _no_column(table, best, layout, reading, missing(best)), is_close


def _no_column(
    table: Table, header: Header, layout: Layout, reading: Reading, missing: list[tuple[str, ...]]
) -> str:
    def named(column: str) -> str:
        own = " with ".join(f'"{name}"' for name in _names(column, reading))
        return f"{own} (for {column})" if column in reading.columns else own

    wanted = ", ".join(" or ".join(map(named, group)) for group in missing)
    shown = ", ".join(name[:40] for name in header.names[:40])
    text = f"{table.name} has no column {wanted}. Its header has: {shown}."
    if "\ufffd" in shown or (not shown.isascii() and not wanted.isascii()):
        text += f" If its letters look wrong: {reading.advice('encoding', 'cp1250')}"
    if reading.section is None:
        return f"{text} Add or rename the column."
    column = missing[0][0]
    used = {i for own in _locate(header.names, layout, reading).values() for i in own}
    unused = [name for index, name in enumerate(header.names) if index not in used]
    nearest = get_close_matches(_names(column, reading)[0], unused, n=1, cutoff=0.7)
    yours = f'"{nearest[0] if nearest else "your name"}"'
    example = f"columns.{column} = {yours}"
    if column in reading.columns:
        example += f", or beside that name in other_names = {{ {column} = [{yours}] }}"
    return f"{text} Add the column, or map yours under [{reading.section}], as in {example}."
