"""One model's gross result for each segment of a line, and what the line's layers take of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from runoff.models.core.arrays import Array, Matrix, Vector
from runoff.models.reinsurance import net_range
from runoff.models.reinsurance.layers import share_out
from runoff.models.reinsurance.net_range import Range
from runoff.models.reinsurance.ultimate import Gross, Outlook, draw_reserves
from runoff.models.valuation.aggregation import error_of_sum
from runoff.warehouse.results.ceded.claims import InLayers
from runoff.warehouse.results.ceded.programme import Programme
from runoff.warehouse.store.schemas import QUANTILES

_LEVELS = np.array(list(QUANTILES.values()))


@dataclass(frozen=True, eq=False)
class Result:
    """A fit's gross figures."""

    origins: pd.DataFrame
    """Its rows of `reserves` by origin, with their `quota_share` and `ibnr_on_top`."""
    total: Mapping[str, float]
    """Its row of `totals`, in which NaN is unknown."""

    @cached_property
    def kept_range(self) -> Range | None:
        """The range after the quota share."""
        if np.isnan(self.total["se"]):
            return None
        quantiles = np.array([self.total[name] for name in QUANTILES])
        gross = Range.of(
            self.total["reserve"],
            self.total["se"],
            None if np.isnan(quantiles).any() else quantiles,
        )
        errors = self.origins["se"].fillna(0).to_numpy(float)
        return net_range.after_quota_share(
            gross, errors, 1 - self.origins["quota_share"].to_numpy()
        )


@dataclass(frozen=True, eq=False)
class Cession:
    """What the layers take of a result, by the programme's origins, and the range of the rest."""

    paid: Vector
    reserve: Vector
    net_range: Range | None


def cede_at_case(programme: Programme, in_layers: InLayers) -> tuple[Array, Array]:
    """The recoveries paid, and those on the case estimates, by layer, origin and period."""
    paid, outstanding = [], []
    for index, layer in enumerate(programme.layers):
        payments = in_layers.payments[index]
        paid.append(layer.recovered_to_date(payments))
        outstanding.append(
            layer.recovered(payments.cumsum(axis=1), in_layers.case_estimates[index])
        )
    return np.array(paid), np.array(outstanding)


def cede(
    programme: Programme,
    in_layers: InLayers,
    outlooks: Sequence[Outlook],
    results: Mapping[str, Result],
    correlations: Sequence[Matrix],
    seed: int,
) -> dict[str, Cession]:
    """The cession of each segment that a layer covers. `results` has all the line's segments.

    `outlooks` and the `correlations` of the parts are by class. Layers at case need no outlooks.
    """
    paid, at_case = (amounts[..., -1] for amounts in cede_at_case(programme, in_layers))
    at_case = at_case[np.array(programme.bases) == "case"]
    paid, at_case = (it.sum(axis=0).reshape(programme.kept.shape) for it in (paid, at_case))
    classes = [
        _Class(programme, index, [results[name] for name in parts], correlations[index])
        for index, parts in enumerate(programme.parts)
    ]
    if outlooks:
        kept_draws, ceded_draws = _draw(programme, in_layers, outlooks, classes, seed)

    cessions = {}
    for index, of_class in enumerate(classes):
        if not (bases := programme.bases_of(index)):
            continue
        reserve = of_class.shared(at_case[index], "case_estimate")
        ranges: Sequence[Range | None] = [None] * len(reserve)
        if "ultimate" in bases:
            reserve += of_class.shared(ceded_draws[index].mean(axis=1), "reserve")
        if bases == {"ultimate"}:
            ranges = of_class.net_ranges(kept_draws[index], ceded_draws[index].sum(axis=0))
        figures = zip(of_class.shared(paid[index], "paid"), reserve, ranges, strict=True)
        for name, of_part in zip(programme.parts[index], figures, strict=True):
            cessions[name] = Cession(*of_part)
    return cessions


@dataclass(frozen=True, eq=False)
class _Class:
    """The results of the segments that hold the parts of the same claims."""

    programme: Programme
    index: int
    parts: Sequence[Result]
    correlation: Matrix

    def amounts(self, column: str, absent: float = 0.0) -> Matrix:
        """By part and origin. A part may begin later than its line."""
        origins = self.programme.origins
        by_part = [part.origins[column].reindex(origins, fill_value=absent) for part in self.parts]
        return np.array(by_part, float)

    def shared(self, ceded: Vector, column: str) -> Matrix:
        gross = self.programme.kept[self.index] * self.amounts(column)
        return share_out(ceded, gross, self.programme.is_excess[self.index])

    @cached_property
    def ranges(self) -> list[Range]:
        """Each part's range after the quota share. There are none unless all parts have one."""
        ranges = [part.kept_range for part in self.parts if part.kept_range]
        return ranges if len(ranges) == len(self.parts) else []

    @property
    def gross(self) -> Gross:
        ibnr, errors = self.amounts("ibnr").sum(axis=0), np.array([it.se for it in self.ranges])
        has_parts, on_top = ~np.isnan(ibnr), self.amounts("ibnr_on_top").sum(axis=0)
        return Gross(
            reserve=self.amounts("reserve").sum(axis=0),
            ibnr=np.fmax(ibnr, on_top),
            has_parts=has_parts,
            kept=self.programme.kept[self.index],
            kept_se=error_of_sum(errors, self.correlation) if self.ranges else None,
        )

    def net_ranges(self, kept: Vector, ceded: Vector) -> Sequence[Range | None]:
        """The parts' ranges, from draws of the class. The error falls in the parts that cede."""
        if not self.ranges:
            return [None] * len(self.parts)
        fall = net_range.share_of_error_ceded(kept, kept - ceded)
        errors = np.array([it.se for it in self.ranges])
        cedes = np.array([part.total["reserve"] >= 0 for part in self.parts])
        falls = share_out(
            np.array(fall * errors.sum()), errors * cedes, self.programme.is_excess[self.index]
        )
        return [
            net_range.after_layers(it, max(it.se - lost, 0.0), kept, kept - ceded, _LEVELS)
            if lost
            else it
            for it, lost in zip(self.ranges, falls, strict=True)
        ]


def _draw(
    programme: Programme,
    in_layers: InLayers,
    outlooks: Sequence[Outlook],
    classes: Sequence[_Class],
    seed: int,
) -> tuple[Matrix, Array]:
    """Draws of each class's reserve after the quota share, and by origin of what is ceded of it."""
    chosen = [index for index, basis in enumerate(programme.bases) if basis == "ultimate"]
    layers = [programme.layers[index] for index in chosen]
    drawn = [
        draw_reserves(outlook, of_class.gross, layers, seed + of_class.index)
        for outlook, of_class in zip(outlooks, classes, strict=True)
    ]
    outstanding = np.concatenate([in_layer for _, in_layer in drawn], axis=1)
    ceded = np.zeros(outstanding.shape[1:])
    for index, layer, added in zip(chosen, layers, outstanding, strict=True):
        ceded += layer.recovered(in_layers.payments[index].sum(axis=1, keepdims=True), added)
    return np.array([total for total, _ in drawn]), ceded.reshape(*programme.kept.shape, -1)
