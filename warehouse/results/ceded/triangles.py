"""The ceded and net triangles: what was paid and reported at each date, without any forecast."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from runoff.models.core.arrays import Matrix
from runoff.models.core.periods import day_before
from runoff.models.core.triangle import Triangle
from runoff.models.reinsurance.layers import share_out
from runoff.warehouse.results.ceded.claims import InLayers
from runoff.warehouse.results.ceded.programme import Programme
from runoff.warehouse.results.ceded.results import cede_at_case
from runoff.warehouse.store.schemas import SCHEMAS, build


@dataclass(frozen=True, eq=False)
class LayerAmounts:
    """What the layers take of a segment, by origin and age as in its gross triangle."""

    paid: Matrix
    case_estimate: Matrix


def share_layers(
    programme: Programme, in_layers: InLayers, gross: Mapping[str, Triangle]
) -> dict[str, LayerAmounts]:
    """The layers' amounts of each segment in `gross`."""
    periods = len(programme.origins)
    origin, age = np.indices((periods, periods))
    paid, case_estimates = (
        by_period.sum(axis=0).reshape(-1, periods, periods)[
            :, origin, np.minimum(origin + age, periods - 1)
        ]
        for by_period in cede_at_case(programme, in_layers)
    )

    def on_all_origins(cells: Matrix | None) -> Matrix:
        """A part may begin later than its line."""
        padded = np.zeros((periods, periods))
        if cells is not None:
            padded[periods - len(cells) :, : len(cells)] = cells
        return padded

    amounts = {}
    for index, names in enumerate(programme.parts):
        if not programme.bases_of(index):
            continue
        kept, is_excess = programme.kept[index, :, None], programme.is_excess[index]
        gross_paid = np.array([on_all_origins(gross[name].paid) for name in names])
        incurred = np.array([on_all_origins(gross[name].incurred) for name in names])
        shared_paid = share_out(paid[index], kept * gross_paid, is_excess)
        shared_case = share_out(case_estimates[index], kept * (incurred - gross_paid), is_excess)
        for place, name in enumerate(names):
            size = len(gross[name].origins)
            cells = place, slice(periods - size, None), slice(size)
            amounts[name] = LayerAmounts(shared_paid[cells], shared_case[cells])
    return amounts


def as_table(
    line: str, gross: Triangle, quota_share: "pd.Series[float]", layers: LayerAmounts | None
) -> pa.Table:
    """The rows of `ceded_triangles`: one for each cell in which the gross payments are known."""
    share, paid = quota_share[list(gross.origins)].to_numpy()[:, None], gross.amounts("paid")
    incurred = np.full_like(paid, np.nan) if gross.incurred is None else gross.incurred
    ceded_paid, ceded_incurred = share * paid, share * incurred
    if layers:
        ceded_paid += layers.paid
        ceded_incurred += layers.paid + layers.case_estimate
    origin, age = np.nonzero(~np.isnan(paid))
    amounts = {
        "ceded_paid": ceded_paid,
        "ceded_incurred": ceded_incurred,
        "net_paid": paid - ceded_paid,
        "net_incurred": incurred - ceded_incurred,
    }
    columns = {
        "line": line,
        "origin": np.array(gross.origins)[origin],
        "age": gross.ages[age],
        "period_end": [day_before(int(end)) for end in gross.starts[origin] + gross.ages[age]],
        **{name: pd.Series(cells[origin, age]) for name, cells in amounts.items()},
    }
    return build(SCHEMAS["ceded_triangles"], columns, len(origin))
