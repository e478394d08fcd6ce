"""One edit, made in the text of runoff.toml. Nothing is removed but a former `until`."""

import re

from runoff.warehouse.config.edits import Addition, Ending
from runoff.warehouse.config.writing.places import KeyPath, Place, after_blanks, places_in
from runoff.warehouse.config.writing.style import LINE_END, FileStyle

_INDENT = "    "
_LAST_KEYS = ("reason", "from", "until", "as_of")


def entry_text(addition: Addition, style: FileStyle) -> str:
    """The entry as the manual writes one."""
    header = f"[[{style.key('lines', addition.line, addition.kind)}]]"
    return "".join(line + style.newline for line in [header, *style.pairs(_ordered(addition))])


def with_additions(text: str, additions: list[Addition], style: FileStyle) -> str:
    """Each goes at the end of the file, unless its list or its line was written on one key."""
    places = places_in(text)
    for addition in additions:
        path = ("lines", addition.line, addition.kind)
        holders = [it for it in places if it.form == "pair" and it.path == path[: len(it.path)]]
        if not holders:
            text += _gap(text, style) + entry_text(addition, style)
            continue
        holder, entry = holders[0], style.value(_ordered(addition))
        inner = [it for it in places if holder.value_start < it.start < holder.end]
        if rest := path[len(holder.path) :]:
            pair = f"{style.key(*rest)} = [{entry}]"
            position = inner[-1].end if inner else holder.value_start + 1
            text = _put(text, position, f", {pair}" if inner else f" {pair} ")
        else:
            text = _with_member(text, holder, inner[-1] if inner else None, entry, style)
        places = places_in(text)
    return text


def with_ending(text: str, ending: Ending, style: FileStyle) -> str:
    path: KeyPath = ("lines", ending.line, ending.kind, ending.index)
    parts = {it.path[len(path) :]: it for it in places_in(text) if it.is_within(path)}
    entry = parts[()]
    if ending.until is None:
        if entry.is_inline:
            text = _member_as_comment(text, entry, style)
        else:
            text = _tables_as_comments(text, path)
        return _with_comment(text, entry, f"Withdrawn: {ending.reason}", style)
    day, note = style.value(ending.until), f"Ended: {ending.reason}"
    if until := parts.get(("until",)):
        note = f"Ended, in place of until = {text[until.value_start : until.end]}: {ending.reason}"
        text = text[: until.value_start] + day + text[until.end :]
        return _with_comment(text, entry if entry.is_inline else until, note, style)
    anchor = parts.get(("from",), entry)
    if entry.is_inline:
        return _with_comment(_put(text, anchor.end, f", until = {day}"), entry, note, style)
    indent = text[_line_start(text, anchor.start) : anchor.start]
    lines = f"{style.newline}{style.comment(note, indent)}{indent}until = {day}"
    return _put(text, _line_end(text, anchor.end), lines)


def _ordered(addition: Addition) -> dict[str, object]:
    """What was decided, then why, then when."""
    values = addition.values
    terms = {key: value for key, value in values.items() if key not in _LAST_KEYS}
    return terms | {key: values[key] for key in _LAST_KEYS if key in values}


def _gap(text: str, style: FileStyle) -> str:
    """What it takes to end the text with an empty line."""
    endings = LINE_END.findall(text[len(text.rstrip("\r\n")) :])
    return style.newline * max(2 - len(endings), 0) if text else ""


def _with_member(text: str, holder: Place, last: Place | None, entry: str, style: FileStyle) -> str:
    """The list of `holder` with one more entry, on a line of its own if its bracket has one."""
    closing = holder.end - 1
    has_comma = last is None or after_blanks(text, last.end) < closing
    if _starts_a_line(text, closing):
        text = _put(text, _line_start(text, closing), f"{_INDENT}{entry},{style.newline}")
    else:
        text = _put(text, closing, f" {entry}" if last else entry)
    return _put(text, last.end, ",") if last and not has_comma else text


def _tables_as_comments(text: str, path: KeyPath) -> str:
    """An entry's header and keys, and those of its sub-tables wherever they stand."""
    for place in reversed(places_in(text)):
        if place.is_within(path) and not place.is_inline:
            text = text[: place.start] + _hashed(text[place.start : place.end]) + text[place.end :]
    return text


def _member_as_comment(text: str, member: Place, style: FileStyle) -> str:
    """An entry of a list in brackets, with its comma. What follows it moves to a new line."""
    end, following = member.end, after_blanks(text, member.end)
    if text[following] == ",":
        if LINE_END.search(text, end, following):
            text = text[:following] + text[following + 1 :]
        else:
            end = following + 1
    is_last_on_its_line = after_blanks(text, end) >= _line_end(text, end)
    ending = "" if is_last_on_its_line else style.newline
    return text[: member.start] + _hashed(text[member.start : end]) + ending + text[end:]


def _hashed(lines: str) -> str:
    return "# " + LINE_END.sub(r"\g<0># ", lines)


def _with_comment(text: str, place: Place, comment: str, style: FileStyle) -> str:
    """The comment on lines of its own above `place`, which then starts a line."""
    if not _starts_a_line(text, place.start):
        lines = style.newline + style.comment(comment, _INDENT) + _INDENT
        return _put(text, place.start, lines)
    start = _line_start(text, place.start)
    return _put(text, start, style.comment(comment, text[start : place.start]))


def _put(text: str, position: int, new: str) -> str:
    return text[:position] + new + text[position:]


def _starts_a_line(text: str, position: int) -> bool:
    return not text[_line_start(text, position) : position].strip()


def _line_start(text: str, position: int) -> int:
    return max(text.rfind("\n", 0, position), text.rfind("\r", 0, position)) + 1


def _line_end(text: str, position: int) -> int:
    ending = re.compile(r"[\r\n]").search(text, position)
    return ending.start() if ending else len(text)
