"""Triangles in the report's currency. A line has a triangle in each currency, and is their sum."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from runoff.warehouse.db import Connection
from runoff.warehouse.errors import InputError
from runoff.warehouse.staging.fx.row_currencies import LoadCurrencies
from runoff.warehouse.triangles.cells import Cells
from runoff.warehouse.triangles.files import by_line
from runoff.warehouse.triangles.tables import TriangleContext, TriangleTable

_SUMS = """
    create or replace table triangles as
    with parts as (
        select *, count(distinct currency) over (partition by line, origin) as currencies
        from currency_triangles
    ),
    -- A cell is unknown unless each currency that has the origin has the cell.
    summed as (
        select line, origin, origin_end, origin_months, age, period_end,
            if(count(paid) = currencies, sum(paid * rate order by currency), null) as paid,
            if(count(incurred) = currencies, sum(incurred * rate order by currency), null)
                as incurred,
            if(count(premium) = currencies, sum(premium * rate order by currency), null) as premium,
            if(count(exposure) = currencies, sum(exposure order by currency), null) as exposure,
            if(count(reported_claims) = currencies, sum(reported_claims), null) as reported_claims,
            if(count(closed_claims) = currencies, sum(closed_claims), null) as closed_claims
        from parts
        group by line, origin, origin_end, origin_months, age, period_end, currencies
    )
    from summed where paid is not null or incurred is not null"""


def by_line_and_currency(
    tables: Sequence[tuple[TriangleTable, LoadCurrencies]],
    report_currency: str,
    context: TriangleContext,
) -> dict[str, Cells]:
    """Each line's cells, with their codes. The tests of meaning take each currency apart."""
    lines: dict[str, str] = {}
    named = []
    for table, currencies in tables:
        codes = [currencies.of(text) or report_currency for text in table.cells.currency.tolist()]
        names = [f"{line} in {code}" for line, code in zip(table.cells.line, codes, strict=True)]
        lines |= zip(names, table.cells.line.tolist(), strict=True)
        cells = replace(table.cells, line=np.array(names, object), currency=np.array(codes, object))
        named.append(replace(table, cells=cells))
    parts: dict[str, list[Cells]] = defaultdict(list)
    for name, cells in by_line(named, context).items():
        parts[lines[name]].append(replace(cells, line=np.full(len(cells.row), lines[name], object)))
    return {line: Cells.joined(of_line) for line, of_line in parts.items()}


def add_up(db: Connection, lines: Mapping[str, Cells]) -> None:
    """Turn `triangles`, which has a row for each currency, into their sums at the closing rates."""
    db.execute(f"""
        create table currency_triangles as select *, rate_of(currency) as rate from triangles;
        {_SUMS}""")
    unlike = """
        select line from (
            select line, currency, min(origin_months) as months, max(period_end) as last_day,
                count(paid) > 0 as has_paid, count(incurred) > 0 as has_incurred
            from currency_triangles group by all
        )
        group by line having count(distinct (months, last_day, has_paid, has_incurred)) > 1
        order by line"""
    for (line,) in db.sql(unlike).fetchall():
        raise InputError(
            f'In {" and ".join(dict.fromkeys(lines[line].file))}, the currencies of "{line}" '
            "differ in their measures, their origins' length or their latest date, and cannot be "
            "added. Give them alike, or each under a line of its own."
        )
