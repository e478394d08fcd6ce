"""The booked result: the tables of several fits, weighted by origin, with amounts on top."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from runoff.models.core.arrays import Vector
from runoff.models.core.periods import day_before
from runoff.models.core.triangle import Triangle
from runoff.warehouse.store.schemas import QUANTILES

type Tables = Mapping[str, pd.DataFrame]

_MEANS = ["rbns", "ibnr", "tail", "reserve", "ibnr_claims"]
_PLACE = ["origin", "future_period", "period_end"]
_FLOWS = ["new_claims", "new_ultimate", "payments", "new_payments", "known_payments"]
_FLOWS += ["reported_cost", "new_reported_cost", "known_reported_cost"]


def book(
    members: Sequence[Tables],
    weights: Sequence[Vector],
    amounts: Mapping[str, Vector],
    triangle: Triangle,
) -> dict[str, pd.DataFrame]:
    """The range is the first member's, moved to the booked means: an average would be narrower."""
    first = members[0]
    weighted = [
        (tables, weight) for tables, weight in zip(members, weights, strict=True) if weight.any()
    ]
    reserves, adjustment = first["reserves"].copy(), amounts["rbns"] + amounts["ibnr"]
    for column in _MEANS:
        reserves[column] = sum(tables["reserves"][column] * weight for tables, weight in weighted)
        reserves[column] += {**amounts, "reserve": adjustment}.get(column, 0.0)
    reserves = reserves.assign(
        ultimate=reserves["paid"] + reserves["reserve"], adjustment=adjustment
    )
    shift = (reserves["reserve"] - first["reserves"]["reserve"]).set_axis(reserves["origin"])

    totals = first["totals"].copy()
    for column in [*_MEANS, "ultimate", "adjustment"]:
        totals[column] = reserves[column].sum(skipna=False)
    totals[list(QUANTILES)] += shift.sum()
    for frame in (reserves, totals) if reserves["rbns"].isna().any() else ():
        frame[["rbns_se", "ibnr_se", "ibnr_claims_se"]] = np.nan

    expected = _expected(weighted, amounts, triangle)
    draws = first["draws"]
    remarks = pd.concat(_remarks(tables) for tables in members)
    note = f"The range is that of {_name(first)}, moved to the booked means."
    return {
        "reserves": reserves,
        "totals": totals,
        "expected": expected,
        "horizons": first["horizons"],
        "horizon_totals": first["horizon_totals"],
        "cash_flows": expected[expected["payments"] != 0].rename(columns={"payments": "nominal"}),
        "draws": draws.assign(reserve=draws["reserve"] + draws["origin"].map(shift).astype(float)),
        "diagnostics": pd.concat([remarks, pd.DataFrame({"name": ["note"], "text": [note]})]),
    }


def _expected(
    weighted: Sequence[tuple[Tables, Vector]], amounts: Mapping[str, Vector], triangle: Triangle
) -> pd.DataFrame:
    """An amount on top is paid as its origin's reserve is, or else in the next period."""
    origins, parts = pd.Index(triangle.origins), []
    for tables, weight in weighted:
        own = tables["expected"].set_index(_PLACE)[_FLOWS]
        parts.append(
            own.mul(weight[origins.get_indexer(own.index.get_level_values("origin"))], axis=0)
        )
    lacking = [name for name in _FLOWS if any(part[name].isna().any() for part in parts)]
    soon = [(origin, 1, day_before(triangle.valuation + triangle.step)) for origin in origins]
    parts.append(pd.DataFrame(0.0, pd.MultiIndex.from_tuples(soon, names=_PLACE), _FLOWS))
    flows = pd.concat(parts).groupby(level=_PLACE).sum().reset_index()

    origin, size = origins.get_indexer(pd.Index(flows["origin"])), flows["payments"].abs()
    size = size.where(
        size.groupby(origin).transform("sum") > 0, 1.0 * (flows["future_period"] == 1)
    )
    share = size / size.groupby(origin).transform("sum")
    for part, claims in (("rbns", "known"), ("ibnr", "new")):
        for name in ("payments", "reported_cost", f"{claims}_payments", f"{claims}_reported_cost"):
            flows[name] += share * amounts[part][origin]
    flows["new_ultimate"] += share * amounts["ibnr"][origin]
    flows[lacking] = np.nan
    return flows[flows[_FLOWS].fillna(0).any(axis=1)]


def _remarks(tables: Tables) -> pd.DataFrame:
    warnings = tables["diagnostics"].query("name == 'warning'")
    return warnings.assign(text=f"{_name(tables)}: " + warnings["text"])


def _name(tables: Tables) -> str:
    return ":".join(tables["totals"].iloc[0][["model", "measure"]])
