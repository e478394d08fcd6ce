"""The treaties' effect on all the fits of a run, as rows for sql/discount_and_cede.sql."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from runoff.models.base.model import derive_seed
from runoff.models.core.text import listing
from runoff.models.core.triangle import Triangle
from runoff.models.reinsurance.net_range import Range
from runoff.warehouse.config.basis import Key
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, create, records
from runoff.warehouse.results.ceded import claims, triangles
from runoff.warehouse.results.ceded.programme import Programme, read_programmes
from runoff.warehouse.results.ceded.results import Cession, Result, cede
from runoff.warehouse.results.run_tables import LineTables
from runoff.warehouse.segments import PARTS
from runoff.warehouse.staging.read_cube import read_line, rows_of
from runoff.warehouse.store.schemas import NET_RANGE, SCHEMAS

FEWEST_PRECEDENTS = 50

_FIT = dict.fromkeys(("line", "model", "measure"), pa.string())
_EXCESS = _FIT | {"origin": pa.string()}
_EXCESS |= {"excess_paid": pa.float64(), "excess_reserve": pa.float64()}
_NET = _FIT | {"ceded_basis": pa.string()} | NET_RANGE


@dataclass
class Cessions:
    """The rows of the lines and segments that cede anything."""

    excess: list[dict[str, Any]] = field(default_factory=list)
    """By fit and origin, what the layers take. It is null where that cannot be told."""
    net: list[dict[str, Any]] = field(default_factory=list)
    """By fit, the basis and the net range."""
    triangles: list[pa.Table] = field(default_factory=list)
    problems: dict[str, str | None] = field(default_factory=dict)
    """For each that a layer covers, a warning or None."""

    def register(self, db: Connection) -> None:
        create(db, "excess", pa.Table.from_pylist(self.excess, pa.schema(_EXCESS)))
        create(db, "net_ranges", pa.Table.from_pylist(self.net, pa.schema(_NET)))
        empty = SCHEMAS["ceded_triangles"].empty_table()
        create(db, "ceded_triangles", pa.concat_tables([empty, *self.triangles]))

    def add_quota_share(self, line: "_Line") -> None:
        for key, result in line.fits.items():
            self.net.append(_net_row(line.name, key, "quota share", result, 0.0, result.kept_range))
        if line.fits:
            self.triangles.append(triangles.as_table(line.name, line.gross, line.quota_share, None))

    def add_layers(
        self, line: "_Line", origins: Sequence[str], basis: str, ceded: Mapping[Key, Cession]
    ) -> None:
        for key, result in line.fits.items():
            cession, keys = ceded.get(key), dict(zip(_FIT, (line.name, *key), strict=True))
            for index, origin in enumerate(origins):
                row: dict[str, Any] = keys | {"origin": origin}
                if cession:
                    row["excess_paid"] = cession.paid[index]
                    row["excess_reserve"] = cession.reserve[index]
                self.excess.append(row)
            in_layers, spread = (cession.reserve.sum(), cession.net_range) if cession else (0, None)
            self.net.append(_net_row(line.name, key, basis, result, in_layers, spread))


@dataclass(frozen=True, eq=False)
class _Line:
    """A line or segment, as the run has it."""

    name: str
    gross: Triangle
    quota_share: "pd.Series[float]"
    fits: dict[Key, Result]
    """Those that have a reserve."""
    selected: Key | None


def apply_treaties(
    db: Connection, folder: Path, settings: Settings, lines: Sequence[LineTables]
) -> Cessions:
    """Apply the treaties to the fits of `lines`. `folder` has the run's data."""
    cessions, by_name = Cessions(), {tables.line: tables for tables in lines}
    for programme in read_programmes(db):
        if names := [name for name in programme.segments if name in by_name]:
            segments = {name: _read(folder, settings, by_name[name]) for name in names}
            _apply_layers(db, settings, programme, segments, cessions)
    sharing = "select distinct line from main.shares where quota_share > 0 order by line"
    for name in (row["line"] for row in records(db, sharing)):
        if name in by_name and name not in cessions.problems:
            cessions.add_quota_share(_read(folder, settings, by_name[name]))
    return cessions


def _apply_layers(
    db: Connection,
    settings: Settings,
    programme: Programme,
    segments: Mapping[str, _Line],
    cessions: Cessions,
) -> None:
    """Add the rows of the segments that a line's layers cover."""
    ceded: dict[str, dict[Key, Cession]] = {name: {} for name in segments}
    problems = _given_for_a_part(settings, programme)
    with_result = {name for name, line in segments.items() if line.selected}
    missing = [name for name in programme.segments if name not in with_result]
    if missing and programme.segments != [programme.line]:
        problems.append(
            f"There are no ceded and net figures: the layers of {programme.line} act on the whole "
            f"line, and there is no result for {listing(missing)}."
        )
    elif any(line.fits for line in segments.values()):
        in_layers, outlooks = claims.read_in_layers(db, programme), []
        seed = derive_seed(settings.of_line(programme.line).seed, programme.line, "reinsurance")
        if "ultimate" in programme.bases:
            experience = claims.read_experience(db, programme)
            outlooks = claims.draw_outlooks(experience, programme, seed)
            problems += _too_few(len(experience.precedents))
        correlations = [
            next(iter(settings.portfolio.assumptions(parts, settings.segments).values()))
            for parts in programme.parts
        ]
        for choice in _choices(segments):
            results = {name: segments[name].fits[key] for name, key in choice.items()}
            of_choice = cede(programme, in_layers, outlooks, results, correlations, seed)
            for name, cession in of_choice.items():
                ceded[name][choice[name]] = cession
        gross = {name: line.gross for name, line in segments.items()}
        cessions.triangles += [
            triangles.as_table(name, gross[name], segments[name].quota_share, amounts)
            for name, amounts in triangles.share_layers(programme, in_layers, gross).items()
        ]
    for index, parts in enumerate(programme.parts):
        if basis := " and ".join(sorted(programme.bases_of(index))):
            for name in (name for name in parts if name in segments):
                cessions.problems[name] = " ".join(problems) or None
                cessions.add_layers(segments[name], programme.origins, basis, ceded[name])


def _choices(segments: Mapping[str, _Line]) -> Iterator[dict[str, Key]]:
    """A fit for each segment: every one that they all have, and lastly the selected ones."""
    selected = {name: line.selected for name, line in segments.items() if line.selected}
    for key in sorted(set.intersection(*(set(line.fits) for line in segments.values()))):
        if (choice := dict.fromkeys(segments, key)) != selected:
            yield choice
    if selected:
        yield selected


def _too_few(precedents: int) -> list[str]:
    warning = (
        f"The ceded reserve at ultimate rests on {precedents} earlier positions of open claims, "
        "too few to show how far a claim can develop, and so may be too low. Load earlier extracts "
        "with case estimates, if there are any."
    )
    return [warning] if precedents < FEWEST_PRECEDENTS else []


def _given_for_a_part(settings: Settings, programme: Programme) -> list[str]:
    """A warning for each section that has a layer, and names an amount or a layer of the claims."""
    sections = {
        branch
        for name in programme.segments
        if name in settings.segments
        for branch, values in settings.segments[name].branches.items()
        if branch in settings.lines
        and values.keys() & PARTS
        and any(treaty.retention is not None for treaty in settings.lines[branch].reinsurance)
    }
    return [
        f"The layers given for {name} act on all amounts and layers of its claims."
        for name in sorted(sections)
    ]


def _read(folder: Path, settings: Settings, tables: LineTables) -> _Line:
    periods = rows_of(folder, "periods", tables.line).to_pandas().set_index("period")
    fits = {}
    selected = None
    for fit in tables.fits:
        origins, totals = (table.to_pandas() for table in fit.read(["reserves", "totals"]).values())
        total, origins = totals.iloc[0].to_dict(), origins.set_index("origin")
        if not np.isnan(total["reserve"]):
            on_top = tables.ibnr_on_top if fit == tables.result else {}
            origins["ibnr_on_top"] = [on_top.get(origin, 0.0) for origin in origins.index]
            origins["quota_share"] = periods["quota_share"]
            fits[fit.model, fit.measure] = Result(origins, total)
            if fit == tables.result:
                selected = fit.model, fit.measure
    gross = read_line(folder, tables.line, settings.periods).triangle()
    return _Line(tables.line, gross, periods["quota_share"], fits, selected)


def _net_row(
    line: str, key: Key, basis: str, result: Result, in_layers: float, net_range: Range | None
) -> dict[str, Any]:
    row: dict[str, Any] = {"line": line, "model": key[0], "measure": key[1], "ceded_basis": basis}
    if net_range is None:
        return row
    mean = float((1 - result.origins["quota_share"]) @ result.origins["reserve"]) - in_layers
    quantiles = net_range.quantiles(mean)
    figures = [net_range.se, *([] if quantiles is None else quantiles.tolist())]
    return row | dict(zip(NET_RANGE, figures, strict=False))
