"""Standard columns that are made of several of the file's: sums, net amounts and claim keys."""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.cells import content
from runoff.warehouse.formats.options import AmountColumns
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.parsing.profile import Place

_MOST_UNITS = 10**18 - 1
"""The largest amount that can be stored, in ten-thousandths."""


def places_of_amounts(matched: MatchedTable) -> Iterator[tuple[AmountColumns, str, list[int]]]:
    """Each amount and standard column, with the positions of the headings that make it up."""
    indices = {column: iter(places) for column, places in matched.columns.items()}
    for amount in matched.options.amounts:
        for column in (column for column in amount.headings if column in indices):
            yield amount, column, list(islice(indices[column], len(amount.headings[column])))


def joined(matched: MatchedTable, values: dict[Place, pa.Array]) -> dict[str, pa.Array]:
    """Each standard column, with its parts added and the recoveries taken off."""
    parts: dict[str, list[pa.Array]] = defaultdict(list)
    for (column, _), part in values.items():
        parts[column].append(part)
    signed: dict[str, list[pa.Array]] = defaultdict(list)
    for amount, column, indices in places_of_amounts(matched):
        stated = [values[column, index] for index in indices]
        parts[amount.stored_as(column)] = [*map(pc.negate, stated)] if amount.subtract else stated
        signed[column] += parts[amount.stored_as(column)]
    parts |= signed
    if len(parts.get("claim_id", ())) > 1:
        parts["claim_id"] = [_claim_key(matched, values)]
    if recoveries := [pc.negate(part) for part in parts.pop("recoveries", [])]:
        net = parts.keys() & {"paid", "payment", "incurred"}
        if "payment" in net and len(net) > 1:
            raise InputError(
                f"{matched.table.name} has both single payments and running amounts, so its "
                "recoveries could be either. Subtract them in the file, or keep one kind of amount."
            )
        for column in net:
            if column == "payment":
                parts[column] += recoveries
            else:  # A running total that the row leaves empty stays empty.
                is_stated = reduce(pc.or_, (part.is_valid() for part in parts[column]))
                parts[column] += [pc.if_else(is_stated, part, None) for part in recoveries]
    try:
        return {column: reduce(_added, summands) for column, summands in parts.items()}
    except OverflowError:
        raise InputError(
            f"{matched.table.name}: a sum has over 14 whole digits. Correct it."
        ) from None


def _claim_key(matched: MatchedTable, values: dict[Place, pa.Array]) -> pa.Array:
    """A key of several columns, joined by "/". Dates are written as ISO dates."""
    dates = {i: days for (_, i), days in values.items() if pa.types.is_date(days.type)}
    parts = [
        dates[index].cast(pa.string()) if index in dates else values["claim_id", index]
        for index in matched.columns["claim_id"]
    ]
    return pc.binary_join_element_wise(*map(_escaped, parts), "/")


def _escaped(part: pa.Array) -> pa.Array:
    part = part.fill_null("")
    all_bytes = bytes(content(part))
    for sign in "\\/":
        if sign.encode() in all_bytes:
            part = pc.replace_substring(part, sign, f"\\{sign}")
    return part


def _added(left: pa.Array, right: pa.Array) -> pa.Array:
    total = pc.add(left, right)
    if pa.types.is_integer(total.type) and (pc.max(pc.abs(total)).as_py() or 0) > _MOST_UNITS:
        raise OverflowError
    return pc.coalesce(total, left, right) if total.null_count else total
