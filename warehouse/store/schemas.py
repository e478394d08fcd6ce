"""The tables of a run, and their columns. Amounts are gross and undiscounted unless named."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

FORMAT_VERSION = 1

QUANTILES = {
    "q05": 0.05,
    "q25": 0.25,
    "q50": 0.5,
    "q75": 0.75,
    "q90": 0.9,
    "q95": 0.95,
    "q995": 0.995,
}

PLAUSIBILITY = "plausibility"
"""The `item` of a doubt or warning in `diagnostics` that the line's history has raised."""

_TEXT, _DATE, _FLAG = pa.string(), pa.date32(), pa.bool_()
_NUMBER, _MONEY, _COUNT, _INDEX = pa.float64(), pa.decimal128(38, 4), pa.int64(), pa.int32()


def _table(*groups: Mapping[str, pa.DataType]) -> pa.Schema:
    columns = {"run_id": _TEXT, "as_of": _DATE, "line": _TEXT}
    return pa.schema([*columns.items(), *(item for group in groups for item in group.items())])


def _numbers(names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names.split(), _NUMBER)


_FIT = {"model": _TEXT, "measure": _TEXT, "selected": _FLAG}
_FUTURE = {"origin": _TEXT, "future_period": _INDEX, "period_end": _DATE}
_RESERVE = _numbers("paid case_estimate rbns ibnr tail reserve ultimate se rbns_se ibnr_se")
_RESERVE |= _numbers("one_year_se ibnr_claims ibnr_claims_se adjustment reserve_without_judgements")
_RESERVE |= _numbers("discounted_reserve expense discounted_expense")
_RESERVE |= _numbers("ceded_paid ceded_reserve ceded_ultimate net_paid net_reserve net_ultimate")
_RESERVE |= {"doubtful": _FLAG}
_UNDERWRITING = {"cover_end": _DATE, "cbni": _NUMBER}
_MOVEMENT = {"origin": _TEXT, "age": _INDEX, "period_end": _DATE}

_CELL = {
    "accident_period": _TEXT,
    "reporting_delay": _INDEX,
    "valuation_delay": _INDEX,
    "valuation_date": _DATE,
    "spans_gap": _FLAG,
    "claims": _COUNT,
    "paid": _MONEY,
    "case_change": _MONEY,
    **_numbers("paid_squares incurred_squares"),
    "actuarial_change": _MONEY,
    "open_change": _COUNT,
    "nil_change": _COUNT,
    "reopenings": _COUNT,
    "paid_after_closing": _MONEY,
}

CAUSES = (
    "new_claims_number",
    "new_claims_severity",
    "revaluation",
    "actual_less_expected",
    "restatement",
    "reestimation",
    "judgement",
    "method",
    "exchange",
)
_PRIOR = {"prior_run_id": _TEXT, "prior_as_of": _DATE}
_RUN_OFF = _numbers("opening_reserve paid closing_reserve result") | dict.fromkeys(CAUSES, _NUMBER)
_RUN_OFF |= _numbers("expected_claims actual_claims expected_paid actual_paid")
_RUN_OFF |= _numbers("expected_reported_cost actual_reported_cost result_se percentile")
_RUN_OFF |= _numbers("exchange_on_paid")
_RUN_OFF |= _numbers("ceded_opening_reserve ceded_paid ceded_closing_reserve ceded_result")
_RUN_OFF |= _numbers("net_opening_reserve net_paid net_closing_reserve net_result")

NET_RANGE = {f"net_{name}": _NUMBER for name in ("se", *QUANTILES)}

SUMS = _numbers("paid case_estimate rbns ibnr reserve ultimate ceded_reserve net_reserve")
SUMS |= _numbers("discounted_reserve expense discounted_expense")
"""The amounts that the portfolio adds up over the lines."""

SCHEMAS = {
    "periods": _table(
        {"period": _TEXT, "period_end": _DATE, "known": _FLAG, "case_known": _FLAG},
        _numbers("exposure premium unexpired quota_share"),
    ),
    "segments": _table(
        {"whole_line": _TEXT, "dimension": _TEXT, "value": _TEXT, "is_subtracted": _FLAG}
    ),
    "exchange_rates": _table({"currency": _TEXT}, _numbers("rate")),
    "currency_positions": _table(
        {"origin": _TEXT, "currency": _TEXT}, _numbers("rate paid case_estimate")
    ),
    "booked_currencies": _table(
        {"valuation_date": _DATE, "origin": _TEXT, "origin_end": _DATE, "currency": _TEXT},
        _numbers("rate paid case_estimate"),
    ),
    "cube": _table(_CELL),
    "triangles": _table(
        {"origin": _TEXT, "origin_end": _DATE, "origin_months": _INDEX, "age": _INDEX},
        {"period_end": _DATE},
        _numbers("paid incurred"),
        {"earning": _TEXT},
        _numbers("reported_claims closed_claims"),
    ),
    "excluded_claims": _table({"claim_id": _TEXT}, _CELL),
    "claim_histories": _table(
        {"claim_id": _TEXT, "accident_period": _TEXT},
        {"reporting_delay": _INDEX, "valuation_delay": _INDEX},
        _numbers("paid case_estimate"),
        {"is_open": _FLAG, "is_latest": _FLAG},
    ),
    "checks": _table(
        {"suite": _TEXT, "check_name": _TEXT, "severity": _TEXT, "passed": _FLAG},
        {"offenders": _COUNT, "population": _COUNT, "examples": _TEXT, "message": _TEXT},
    ),
    "findings": _table(
        {"check_name": _TEXT, "claim_id": _TEXT, "valuation_date": _DATE},
        {"file": _TEXT, "row_number": _COUNT, "detail": _TEXT},
    ),
    "reserves": _table(_FIT, {"origin": _TEXT, "origin_end": _DATE}, _RESERVE, _UNDERWRITING),
    "totals": _table(
        _FIT,
        _RESERVE,
        _numbers("process_se parameter_se tail_se cbni cbni_se cbni_claims"),
        dict.fromkeys(QUANTILES, _NUMBER),
        {"quantile_basis": _TEXT, "ceded_basis": _TEXT},
        NET_RANGE,
    ),
    "expected": _table(
        _FIT,
        _FUTURE,
        _numbers("new_claims new_ultimate payments new_payments known_payments"),
        _numbers("reported_cost new_reported_cost known_reported_cost"),
    ),
    "cash_flows": _table(_FIT, _FUTURE, _numbers("nominal discounted expense discounted_expense")),
    "draws": _table(_FIT, {"origin": _TEXT, "draw": _INDEX}, _numbers("reserve")),
    "diagnostics": _table(_FIT, {"name": _TEXT, "item": _TEXT, "value": _NUMBER, "text": _TEXT}),
    "ratios": _table(_FIT, _MOVEMENT, {"ratio": _NUMBER, "used": _FLAG, "reason": _TEXT}),
    "residuals": _table(_FIT, _MOVEMENT, _numbers("residual")),
    "judgements": _table(
        {"number": _INDEX, "kind": _TEXT, "terms": _TEXT, "reason": _TEXT},
        {"holds_from": _DATE, "holds_until": _DATE},
        _numbers("reserve_without reserve_with effect"),
        {"given_for": _TEXT},
    ),
    "recoveries": _table(
        {"origin": _TEXT, "claim_id": _TEXT}, _numbers("paid incurred ceded_paid ceded_reserve")
    ),
    "ceded_triangles": _table(
        _MOVEMENT, _numbers("ceded_paid ceded_incurred net_paid net_incurred")
    ),
    "claim_movements": _table(
        {"claim_id": _TEXT, "origin": _TEXT, "period_end": _DATE, "is_new": _FLAG},
        {"paid": _MONEY, "case_change": _MONEY},
    ),
    "claim_reserves": _table(
        {"measure": _TEXT, "origin": _TEXT, "claim_id": _TEXT},
        {"valuation_delay": _INDEX, "is_excluded": _FLAG},
        _numbers("paid case_estimate first_figure reserve"),
        {"doubtful": _FLAG},
    ),
    "allocations": _table(
        {"origin": _TEXT, "dimensions": _TEXT},
        _numbers("paid case_estimate own_reserve shared_reserve reserve"),
    ),
    "claim_run_off": _table(
        _PRIOR,
        {"origin": _TEXT, "claim_id": _TEXT, "prior_state": _TEXT},
        _numbers("opening_reserve paid closing_reserve result exchange exchange_on_paid"),
    ),
    "method_effects": _table(
        {"origin": _TEXT}, _numbers("former_reserve effect effect_without_judgements")
    ),
    "booked_figures": _table(
        {"valuation_date": _DATE, "origin": _TEXT, "origin_end": _DATE},
        _numbers("paid reserve ultimate"),
    ),
    "expense_ratios": _table(
        {"section": _TEXT, "method": _TEXT, "period": _TEXT},
        _numbers("expense_paid claims_paid case_change claims_handled expense_ratio"),
    ),
    "horizons": _table(_FIT, _FUTURE, _numbers("result_se")),
    "horizon_totals": _table(
        _FIT, {"future_period": _INDEX, "period_end": _DATE}, _numbers("result_se")
    ),
    "run_off": _table(_PRIOR, {"origin": _TEXT}, _RUN_OFF),
    "run_off_totals": _table(_PRIOR, _RUN_OFF),
    "portfolio": pa.schema(
        {"run_id": _TEXT, "as_of": _DATE, "dependence": _TEXT}
        | {"lines": _INDEX, "missing_lines": _TEXT}
        | SUMS
        | _numbers("se one_year_se")
        | dict.fromkeys(QUANTILES, _NUMBER)
        | NET_RANGE
    ),
}

FIT_TABLES = tuple(name for name, schema in SCHEMAS.items() if "model" in schema.names)

CURRENT_RUNS = _table()

RUNS = pa.schema(
    {
        "run_id": _TEXT,
        "as_of": _DATE,
        "created_at": pa.timestamp("us"),
        "status": _TEXT,
        "reason": _TEXT,
        "supersedes": _TEXT,
        "approved_by": _TEXT,
        "approved_at": pa.timestamp("us"),
        "approval_comment": _TEXT,
        "replayed": _FLAG,
        "lines": pa.list_(_TEXT),
        "failed_lines": pa.list_(_TEXT),
        "booked_lines": pa.list_(_TEXT),
        "created_by": _TEXT,
    }
)


def from_rows(name: str, rows: Sequence[Mapping[str, object]]) -> pa.Table:
    return pa.Table.from_pylist(rows, SCHEMAS[name])


def build(schema: pa.Schema, columns: Mapping[str, object], rows: int) -> pa.Table:
    """A table from arrays and constants. A column that is not given is null."""
    assert columns.keys() <= set(schema.names), columns.keys() - set(schema.names)

    def column(field: pa.Field) -> pa.Array:
        values = columns.get(field.name)
        if values is None or not rows:
            return pa.nulls(rows, field.type)
        if hasattr(values, "__len__") and not isinstance(values, str):
            return pa.array(values, field.type)
        return pa.repeat(pa.scalar(values, field.type), rows)

    return pa.Table.from_arrays([column(field) for field in schema], schema=schema)
