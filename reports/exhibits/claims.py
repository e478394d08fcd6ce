"""The tables of single claims: their reserves, the coefficients behind them, and their run-off.

A line can have very many claims, so they are ranked in Arrow, and only the first become rows.
"""

import pyarrow as pa
import pyarrow.compute as pc

from runoff.reports.exhibits.columns import ORIGIN, RESULT, with_exchange
from runoff.reports.line_data import LineData
from runoff.reports.table import LINE, Column, Exhibit, summed
from runoff.warehouse.rows import Row, grouped

ON_THE_PAGE = 10
IN_A_SHEET = 1000
"""The most claims in one sheet of the workbook. The lines share them equally."""

_CLAIM = Column("claim_id", "Claim", "text")
_DELAY = Column("valuation_delay", "Periods since reported", "count")
_COEFFICIENTS = [
    Column("claim_constant", "Constant"),
    Column("claim_per_case_estimate", "Times the case estimate", "ratio"),
    Column("claim_per_case_estimate_if_unpaid", "The same, if nothing is paid", "ratio"),
    Column("claim_per_paid", "Times paid", "ratio"),
    Column("claim_cap", "Amounts count up to"),
]
_IS_COEFFICIENT = pc.field("name").isin([column.key for column in _COEFFICIENTS])


def source(line: LineData) -> Row | None:
    """The total of the fit whose RBNS the line's claims add up to."""
    measures = line.table("claim_reserves")["measure"][:1].to_pylist()
    fits = (row for row in line.models if row["model"] == "neuhaus" and row["measure"] in measures)
    return next(fits, None)


def reserves(line: LineData, most: int) -> Exhibit:
    """The `most` claims whose reserves differ most from their case estimates, and the rest."""
    table = line.table("claim_reserves")
    beyond_case = pc.subtract(table["reserve"], table["case_estimate"])
    table = table.append_column("beyond_case", beyond_case)
    table = table.append_column("size", pc.abs(pc.coalesce(beyond_case, table["reserve"])))
    amounts = [
        summed("paid", "Paid"),
        summed("case_estimate", "Case estimate"),
        summed("reserve", "Reserve"),
        summed("beyond_case", "Reserve less case", "signed"),
    ]
    rows = _largest(table, table["claim_id"].is_valid(), most, amounts)
    columns = [LINE, _CLAIM, ORIGIN, _DELAY, *amounts, Column("first_figure", "Before scaling")]
    return Exhibit(columns, rows, "Total")


def coefficients(line: LineData) -> Exhibit:
    """The regression that gives an open claim its reserve before scaling, by valuation delay."""
    rows: list[Row] = []
    if fit := source(line):
        of_fit = (pc.field("model") == fit["model"]) & (pc.field("measure") == fit["measure"])
        stored = line.rows("diagnostics", of_fit & _IS_COEFFICIENT, ["name", "item", "value"])
        by_delay = grouped(stored, lambda row: int(row["item"]))
        rows = [
            {"line": line.name, "valuation_delay": delay}
            | {row["name"]: row["value"] for row in figures}
            for delay, figures in sorted(by_delay.items())
        ]
    return Exhibit([LINE, _DELAY, *_COEFFICIENTS], rows)


def run_off(line: LineData, most: int) -> Exhibit:
    """The `most` claims with the largest run-off results before exchange, and the rest.

    A claim that has only changed its origin or line is among the rest.
    """
    table = line.table("claim_run_off")
    developed = pc.subtract(table["result"], table["exchange"].fill_null(0.0))
    table = table.append_column("size", pc.abs(developed))
    amounts = [
        summed("opening_reserve", "Opening reserve"),
        summed("paid", "Paid"),
        summed("closing_reserve", "Closing reserve"),
        RESULT,
        summed("exchange", "Of which exchange", "signed"),
    ]
    is_ranked = pc.and_kleene(
        table["claim_id"].is_valid(), pc.not_equal(table["prior_state"], "restated")
    )
    rows = _largest(table, is_ranked, most, amounts)
    state = Column("prior_state", "At the prior close", "text")
    exhibit = Exhibit([LINE, _CLAIM, ORIGIN, state, *amounts], rows, "Total")
    return with_exchange(exhibit, line.portfolio)


def _largest(
    table: pa.Table, is_ranked: pa.ChunkedArray, most: int, amounts: list[Column]
) -> list[Row]:
    """The claims of the greatest `size`, a row for all the others, and one for the closed claims.

    There are no rows if the table has no claim, as in a line of grouped claims.
    """
    ranked = table.filter(is_ranked).sort_by([("size", "descending"), ("claim_id", "ascending")])
    if not len(ranked):
        return []
    rows: list[Row] = ranked[:most].to_pylist()
    is_claim = table["claim_id"].is_valid()
    others = pa.concat_tables([ranked[most:], table.filter(pc.and_not(is_claim, is_ranked))])
    label = f"{len(others):,} other claim{'s' * (len(others) > 1)}, not listed"
    for name, rest in (
        (label, others),
        ("Closed claims and unallocated", table.filter(pc.invert(is_claim))),
    ):
        if len(rest):
            sums = {column.key: pc.sum(rest[column.key]).as_py() for column in amounts}
            rows.append({"line": rows[0]["line"], "claim_id": name} | sums)
    return rows
