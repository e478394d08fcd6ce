"""A forecast as rows of the result tables."""

from collections.abc import Mapping
from datetime import date
from math import isnan
from typing import Any

import numpy as np
import pyarrow as pa

from runoff.models.core.arrays import Integers, Matrix, Vector, standard_errors, widen
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import UnusedOption
from runoff.models.core.periods import day_before
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import steps_a_year
from runoff.models.valuation.run_off_error import result_errors
from runoff.warehouse.results.fit_files import fit_table
from runoff.warehouse.store.schemas import QUANTILES

type Columns = dict[str, Any]


def as_tables(forecast: Forecast, triangle: Triangle) -> dict[str, pa.Table]:
    """Each table of a fit."""
    expected = _expected(forecast, triangle)
    paying = expected.get("payments", np.zeros(len(expected["origin"]))) != 0
    cash_flows = {
        name: np.asarray(expected[name])[paying]
        for name in ("origin", "future_period", "period_end")
    } | {"nominal": expected.get("payments", paying)[paying]}
    tables = {
        "reserves": by_origin(forecast, triangle),
        "totals": {name: [value] for name, value in total(forecast, triangle).items()},
        "expected": expected,
        "cash_flows": cash_flows,
        "draws": _draws(forecast),
        "diagnostics": _diagnostics(forecast),
        "ratios": ratios(forecast),
        "residuals": residuals(forecast),
        **_horizons(forecast, triangle),
    }
    return {name: fit_table(name, columns) for name, columns in tables.items()}


def as_reserves(forecast: Forecast, triangle: Triangle) -> dict[str, pa.Table]:
    """As `as_tables`, with the table `reserves` alone."""
    return {"reserves": fit_table("reserves", by_origin(forecast, triangle))}


def by_origin(forecast: Forecast, triangle: Triangle) -> Columns:
    ends = [day_before(int(start) + triangle.origin_months) for start in triangle.starts]
    errors = {
        name: None if mse is None else standard_errors(mse) for name, mse in _mses(forecast).items()
    }
    columns = {"origin": forecast.origins, "origin_end": ends} | _amounts(forecast, triangle)
    if triangle.earning and forecast.unexpired:
        expiry = triangle.starts + triangle.earning.expiry(triangle.origin_months)
        columns |= {"cover_end": list(map(day_before, expiry.tolist()))}
        columns |= {"cbni": forecast.unexpired.by_origin}
    if (one_year := forecast.one_year_covariance) is not None:
        errors["one_year_se"] = standard_errors(one_year)
    return columns | errors | {"se": forecast.se, "doubtful": [bool(forecast.doubts)] * len(ends)}


def total(forecast: Forecast, triangle: Triangle) -> Columns:
    def add(values: Vector | None) -> float | None:
        return None if values is None else float(values.sum())

    quantiles = None if forecast.paid is None else forecast.quantiles(tuple(QUANTILES.values()))
    unexpired = forecast.unexpired
    cbni = (
        {"cbni": unexpired.cost, "cbni_se": unexpired.se, "cbni_claims": unexpired.claims}
        if unexpired
        else {}
    )
    return {
        **cbni,
        **{name: add(values) for name, values in _amounts(forecast, triangle).items()},
        **{
            name: None if mse is None else float(mse.sum()) ** 0.5
            for name, mse in _mses(forecast).items()
        },
        "se": forecast.total_se,
        "process_se": forecast.process_se,
        "parameter_se": forecast.parameter_se,
        "tail_se": forecast.tail_se,
        "one_year_se": forecast.one_year_se,
        **({} if quantiles is None else dict(zip(QUANTILES, quantiles.tolist(), strict=True))),
        "quantile_basis": forecast.quantile_basis,
        "doubtful": bool(forecast.doubts),
    }


def ratios(forecast: Forecast) -> Columns:
    if forecast.ratios is None or (triangle := forecast.years or forecast.triangle) is None:
        return {"origin": []}
    origin, link = np.nonzero(forecast.ratios.observed)
    values, reasons = forecast.ratios.values[origin, link], forecast.ratios.reasons[origin, link]
    return _increment_keys(triangle, origin, link + 1) | {
        "ratio": [None if isnan(value) else value for value in values.tolist()],
        "used": reasons == "",
        "reason": [reason or None for reason in reasons],
    }


def residuals(forecast: Forecast) -> Columns:
    if forecast.residuals is None or (triangle := forecast.years or forecast.triangle) is None:
        return {"origin": []}
    origin, age = np.nonzero(np.isfinite(forecast.residuals))
    return _increment_keys(triangle, origin, age) | {"residual": forecast.residuals[origin, age]}


def _increment_keys(triangle: Triangle, origin: Integers, cell: Integers) -> Columns:
    """The keys of the increments into these cells: origin, starting age, and end of the period."""
    ends = (triangle.starts[origin] + triangle.ages[cell]).tolist()
    days = {month: day_before(month) for month in set(ends)}
    return {
        "origin": np.array(triangle.origins)[origin],
        "age": np.append(0, triangle.ages)[cell],
        "period_end": [days[month] for month in ends],
    }


def _amounts(forecast: Forecast, triangle: Triangle) -> dict[str, Vector | None]:
    has_case = forecast.paid is not None and triangle.incurred is not None
    amounts = {
        "paid": forecast.paid,
        "case_estimate": triangle.latest("incurred") - triangle.latest("paid")
        if has_case
        else None,
        "tail": forecast.tail,
        "reserve": None if forecast.paid is None else forecast.reserve,
        "ultimate": forecast.ultimate,
    }
    if parts := forecast.parts:
        amounts |= {"rbns": parts.rbns, "ibnr": parts.ibnr, "ibnr_claims": parts.ibnr_claims}
    return amounts


def _mses(forecast: Forecast) -> dict[str, Matrix | None]:
    if not (parts := forecast.parts):
        return {}
    return {
        "rbns_se": parts.rbns_mse,
        "ibnr_se": parts.ibnr_mse,
        "ibnr_claims_se": parts.ibnr_claims_mse,
    }


def _expected(forecast: Forecast, triangle: Triangle) -> Columns:
    """A row for each origin and future period in which anything is expected."""
    flows: dict[str, Matrix | None] = {
        "payments": forecast.payments,
        "reported_cost": forecast.development if forecast.measure == "incurred" else None,
    }
    if parts := forecast.parts:
        flows |= {
            "new_claims": parts.new_claims,
            "new_ultimate": parts.new_ultimate,
            "new_payments": parts.new_payments,
            "known_payments": parts.known_payments,
            "new_reported_cost": parts.new_cost,
            "known_reported_cost": parts.known_cost,
        }
    width = max((flow.shape[1] for flow in flows.values() if flow is not None), default=0)
    if not width:
        return {"origin": [], "future_period": [], "period_end": []}
    known_flows = {name: widen(flow, width) for name, flow in flows.items() if flow is not None}
    origin, period = np.nonzero(np.any(list(known_flows.values()), axis=0))
    ends: list[date] = [
        day_before(triangle.valuation + triangle.step * (k + 1)) for k in range(width)
    ]
    return {
        "origin": np.array(forecast.origins)[origin],
        "future_period": period + 1,
        "period_end": np.array(ends)[period],
        **{name: flow[origin, period] for name, flow in known_flows.items()},
    }


def _horizons(forecast: Forecast, triangle: Triangle) -> dict[str, Columns]:
    """The run-off result's standard error by period. An origin has rows until it stops growing."""
    errors = result_errors(forecast, steps_a_year(triangle))
    if errors is None:
        return {"horizons": {"origin": []}, "horizon_totals": {"result_se": []}}
    by_origin, total = errors
    periods = np.arange(len(total)) + 1
    ends = np.array([day_before(triangle.valuation + triangle.step * k) for k in periods.tolist()])
    origin, period = np.nonzero(abs(np.diff(by_origin, prepend=-1.0)) > 1e-6 * by_origin)
    return {
        "horizons": {
            "origin": np.array(forecast.origins)[origin],
            "future_period": periods[period],
            "period_end": ends[period],
            "result_se": by_origin[origin, period],
        },
        "horizon_totals": {"future_period": periods, "period_end": ends, "result_se": total},
    }


def _draws(forecast: Forecast) -> Columns:
    draws = forecast.reserve_draws
    if draws is None or forecast.paid is None:
        return {"reserve": []}
    origin, draw = np.indices(draws.T.shape, np.int32).reshape(2, -1)
    return {
        "reserve": draws.T.ravel(),
        "draw": draw,
        "origin": pa.DictionaryArray.from_arrays(origin, forecast.origins),
    }


def cbni_payments(forecast: Forecast) -> dict[str, float]:
    """The payments of the unexpired risk, by the end of each future period that has any."""
    triangle, unexpired = forecast.triangle, forecast.unexpired
    if triangle is None or unexpired is None or unexpired.payments is None:
        return {}
    return {
        str(day_before(triangle.valuation + triangle.step * period)): amount
        for period, amount in enumerate(unexpired.payments.sum(axis=0).tolist(), start=1)
        if amount
    }


def _diagnostics(forecast: Forecast) -> Columns:
    rows: list[tuple[str, str | None, float | None, str | None]] = []
    for name, figures in {**forecast.diagnostics, "cbni_payments": cbni_payments(forecast)}.items():
        items = figures.items() if isinstance(figures, Mapping) else [(None, figures)]
        rows += [
            (name, item, float(value) if np.isfinite(value) else None, None)
            for item, value in items
        ]
    remarks = {"note": forecast.notes, "warning": forecast.warnings, "doubt": forecast.doubts}
    rows += [
        (kind, "unused_option" if isinstance(text, UnusedOption) else None, None, text)
        for kind, texts in remarks.items()
        for text in texts
    ]
    names = ("name", "item", "value", "text")
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}
