"""The booked result: several fits' tables, weighted by origin, with management adjustments."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from runoff.models.core.arrays import Vector
from runoff.models.core.periods import day_before
from runoff.models.core.triangle import Triangle
from runoff.warehouse.store.schemas import QUANTILES

type Tables = Mapping[str, pd.DataFrame]

TABLES_USED = (
    "reserves",
    "totals",
    "expected",
    "horizons",
    "horizon_totals",
    "draws",
    "diagnostics",
)
"""The tables of its members that the booked result is made of."""
_MEANS = ["rbns", "ibnr", "tail", "reserve", "ibnr_claims"]
_FLOW_KEYS = ["origin", "future_period", "period_end"]
_FLOWS = ["new_claims", "new_ultimate", "payments", "new_payments", "known_payments"]
_FLOWS += ["reported_cost", "new_reported_cost", "known_reported_cost"]


def book(
    members: Mapping[str, Tables],
    weights: Sequence[Vector],
    adjustments: Mapping[str, Vector],
    triangle: Triangle,
) -> dict[str, pd.DataFrame]:
    """The tables of the booked result.

    For each origin, booked reserve = sum(weight * member's reserve) + adjustments, and likewise
    for its parts and its expected payments. The range is that of the first member, the selected
    model, shifted to the booked means: that of an average would be narrower.

    `members` has each one's tables under its name. `weights` has a vector by origin for each,
    and `adjustments` one each for "rbns" and "ibnr". If a member with weight does not split its
    reserve in that way, neither does the result.
    """
    selected_name, selected = next(iter(members.items()))
    weighted = [
        (tables, weight)
        for tables, weight in zip(members.values(), weights, strict=True)
        if weight.any()
    ]
    reserves, adjustment = selected["reserves"].copy(), adjustments["rbns"] + adjustments["ibnr"]
    for column in _MEANS:
        reserves[column] = sum(tables["reserves"][column] * weight for tables, weight in weighted)
        reserves[column] += {**adjustments, "reserve": adjustment}.get(column, 0.0)
    reserves = reserves.assign(
        ultimate=reserves["paid"] + reserves["reserve"], adjustment=adjustment
    )
    shift = (reserves["reserve"] - selected["reserves"]["reserve"]).set_axis(reserves["origin"])

    totals = selected["totals"].copy()
    for column in [*_MEANS, "ultimate", "adjustment"]:
        totals[column] = reserves[column].sum(skipna=False)
    if reserves["cbni"].notna().all():
        reserves["cbni"] = sum(tables["reserves"]["cbni"] * weight for tables, weight in weighted)
        totals["cbni"] = reserves["cbni"].sum()
    totals[list(QUANTILES)] += shift.sum()
    if reserves["rbns"].isna().any():
        for frame in (reserves, totals):
            frame[["rbns_se", "ibnr_se", "ibnr_claims_se"]] = np.nan

    expected = _expected(weighted, adjustments, triangle)
    draws = selected["draws"]
    warnings = pd.concat(_warnings(name, tables) for name, tables in members.items())
    note = f"The range is that of {selected_name}, moved to the booked means."
    return {
        "reserves": reserves,
        "totals": totals,
        "expected": expected,
        "horizons": selected["horizons"],
        "horizon_totals": selected["horizon_totals"],
        "cash_flows": expected[expected["payments"] != 0].rename(columns={"payments": "nominal"}),
        "draws": draws.assign(reserve=draws["reserve"] + draws["origin"].map(shift).astype(float)),
        "diagnostics": pd.concat([warnings, pd.DataFrame({"name": ["note"], "text": [note]})]),
    }


def _expected(
    weighted: Sequence[tuple[Tables, Vector]], adjustments: Mapping[str, Vector], triangle: Triangle
) -> pd.DataFrame:
    """The members' expected flows, weighted, with the management adjustments.

    An adjustment is paid in proportion to its origin's expected payments, in absolute value. If
    there are none, it is paid in the next period.
    """
    origins, parts = pd.Index(triangle.origins), []
    for tables, weight in weighted:
        member_flows = tables["expected"].set_index(_FLOW_KEYS)[_FLOWS]
        row_origins = origins.get_indexer(member_flows.index.get_level_values("origin"))
        parts.append(member_flows.mul(weight[row_origins], axis=0))
    unknown_flows = [name for name in _FLOWS if any(part[name].isna().any() for part in parts)]
    next_period = [
        (origin, 1, day_before(triangle.valuation + triangle.step)) for origin in origins
    ]
    parts.append(
        pd.DataFrame(0.0, pd.MultiIndex.from_tuples(next_period, names=_FLOW_KEYS), _FLOWS)
    )
    flows = pd.concat(parts).groupby(level=_FLOW_KEYS).sum().reset_index()

    origin, size = origins.get_indexer(pd.Index(flows["origin"])), flows["payments"].abs()
    size = size.where(
        size.groupby(origin).transform("sum") > 0, 1.0 * (flows["future_period"] == 1)
    )
    share = size / size.groupby(origin).transform("sum")
    for part, claims in (("rbns", "known"), ("ibnr", "new")):
        for name in ("payments", "reported_cost", f"{claims}_payments", f"{claims}_reported_cost"):
            flows[name] += share * adjustments[part][origin]
    flows["new_ultimate"] += share * adjustments["ibnr"][origin]
    flows[unknown_flows] = np.nan
    return flows[flows[_FLOWS].fillna(0).any(axis=1)]


def _warnings(name: str, tables: Tables) -> pd.DataFrame:
    warnings = tables["diagnostics"].query("name == 'warning'")
    return warnings.assign(text=f"{name}: " + warnings["text"])
