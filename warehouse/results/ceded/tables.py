"""The treaties' effect on all the fits of a run, as rows for sql/discount_and_cede.sql."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from runoff.models.base.model import derive_seed
from runoff.models.core.text import listing
from runoff.models.reinsurance.net_range import Range
from runoff.models.reinsurance.ultimate import Outlook
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, create
from runoff.warehouse.results.ceded import claims, triangles
from runoff.warehouse.results.ceded.programme import Programme, read_programmes
from runoff.warehouse.results.ceded.results import Cession, Result, cede
from runoff.warehouse.results.run_tables import LineTables
from runoff.warehouse.staging.read_cube import read_line, rows_of
from runoff.warehouse.store.schemas import NET_RANGE, SCHEMAS

FEWEST_PRECEDENTS = 50

_FIT = dict.fromkeys(("line", "model", "measure"), pa.string())
_EXCESS = _FIT | {"origin": pa.string()}
_EXCESS |= {"excess_paid": pa.float64(), "excess_reserve": pa.float64()}
_NET = _FIT | {"ceded_basis": pa.string()} | NET_RANGE

type FitKey = tuple[str, str]
"""A model and a measure."""


@dataclass
class Cessions:
    """The rows of the lines that have a treaty."""

    excess: list[dict[str, Any]] = field(default_factory=list)
    """By fit and origin, what the layers take. It is null where that cannot be told."""
    net: list[dict[str, Any]] = field(default_factory=list)
    """By fit, the basis and the net range."""
    triangles: list[pa.Table] = field(default_factory=list)
    problems: dict[str, str | None] = field(default_factory=dict)
    """For each line that a layer covers, a warning or None."""

    def register(self, db: Connection) -> None:
        create(db, "excess", pa.Table.from_pylist(self.excess, pa.schema(_EXCESS)))
        create(db, "net_ranges", pa.Table.from_pylist(self.net, pa.schema(_NET)))
        empty = SCHEMAS["ceded_triangles"].empty_table()
        create(db, "ceded_triangles", pa.concat_tables([empty, *self.triangles]))


def apply_treaties(
    db: Connection, folder: Path, settings: Settings, lines: Sequence[LineTables]
) -> Cessions:
    """Apply the treaties to the fits of `lines`. `folder` has the run's data."""
    by_name = {tables.line: tables for tables in lines}
    fits = {
        name: _read_fits(folder, tables)
        for name, tables in by_name.items()
        if settings.of_line(name).reinsurance
    }
    cessions, layered = Cessions(), dict[str, triangles.LayerAmounts | None]()
    for programme in read_programmes(db):
        names = [name for parts in programme.parts for name in parts]
        if any(name in by_name for name in names):
            fits |= {
                n: _read_fits(folder, by_name[n]) for n in by_name.keys() & names - fits.keys()
            }
            selected = {name: by_name[name].selected_model for name in by_name.keys() & names}
            layered |= _apply_layers(db, folder, settings, programme, fits, selected, cessions)
    for name, results in fits.items():
        if name not in layered:
            for key, result in results.items():
                if result.origins["quota_share"].any():
                    cessions.net.append(
                        _net_row(name, key, "quota share", result, 0.0, result.kept_range)
                    )
        if results and settings.of_line(name).reinsurance and layered.get(name, True):
            gross = read_line(folder, name, settings.periods).triangle()
            shares = next(iter(results.values())).origins["quota_share"]
            cessions.triangles.append(triangles.as_table(name, gross, shares, layered.get(name)))
    return cessions


def _apply_layers(
    db: Connection,
    folder: Path,
    settings: Settings,
    programme: Programme,
    fits: Mapping[str, Mapping[FitKey, Result]],
    selected: Mapping[str, FitKey | None],
    cessions: Cessions,
) -> dict[str, triangles.LayerAmounts | None]:
    """Add a line's rows to `cessions`. Returns the layers' history for each covered segment."""
    names = [name for parts in programme.parts for name in parts]
    bases = {
        name: " and ".join(sorted(programme.bases_of(index)))
        for index, parts in enumerate(programme.parts)
        for name in parts
        if programme.bases_of(index)
    }
    keys = {
        name: key for name in names if (key := selected.get(name)) in fits.get(name, {}) and key
    }
    # A line that has stopped shows its other fits, and so what would be ceded of those.
    missing = [name for name in names if name not in keys and names != [programme.line]]
    found: dict[tuple[str, FitKey], Cession] = {}
    problem, history = None, dict[str, triangles.LayerAmounts]()
    if missing:
        problem = (
            f"There are no ceded and net figures: the layers act on whole claims, and "
            f"{listing(missing)} has no result."
        )
    elif any(fits.get(name) for name in names):
        in_layers, outlooks = claims.read_in_layers(db, programme), list[Outlook]()
        seed = derive_seed(settings.of_line(programme.line).seed, programme.line, "reinsurance")
        if "ultimate" in programme.bases:
            experience = claims.read_experience(db, programme)
            outlooks = claims.draw_outlooks(experience, programme, seed)
            problem = _too_few(len(experience.precedents))
        correlations = [np.ones((len(parts), len(parts))) for parts in programme.parts]
        for choice in _choices(names, fits, keys):
            results = {name: fits[name][key] for name, key in choice.items()}
            ceded = cede(programme, in_layers, outlooks, results, correlations, seed)
            found |= {(name, choice[name]): cession for name, cession in ceded.items()}
        gross = {name: read_line(folder, name, settings.periods).triangle() for name in bases}
        history = triangles.share_layers(programme, in_layers, gross)
    for name, basis in bases.items():
        cessions.problems[name] = problem
        for key, result in fits.get(name, {}).items():
            _add_rows(cessions, programme, name, key, basis, result, found.get((name, key)))
    return {name: history.get(name) for name in bases}


def _choices(
    names: Sequence[str], fits: Mapping[str, Mapping[FitKey, Result]], selected: dict[str, FitKey]
) -> Iterator[dict[str, FitKey]]:
    """A fit for each segment: every one that they all have, and lastly the selected ones."""
    common = [key for key in fits[names[0]] if all(key in fits[name] for name in names)]
    choices = [dict.fromkeys(names, key) for key in common]
    yield from (choice for choice in choices if choice != selected)
    if selected:
        yield selected


def _too_few(precedents: int) -> str | None:
    if precedents >= FEWEST_PRECEDENTS:
        return None
    return (
        f"The ceded reserve at ultimate rests on {precedents} earlier positions of open claims, "
        "too few to show how far a claim can develop, and so may be too low. Load earlier extracts "
        "with case estimates, if there are any."
    )


def _read_fits(folder: Path, tables: LineTables) -> dict[FitKey, Result]:
    """The line's fits that have a reserve."""
    periods = rows_of(folder, "periods", tables.line).to_pandas().set_index("period")
    results = {}
    for fit_folder in tables.fit_folders:
        origins, totals = (
            pq.ParquetFile(fit_folder / f"{name}.parquet").read().to_pandas()
            for name in ("reserves", "totals")
        )
        total, origins = totals.iloc[0].to_dict(), origins.set_index("origin")
        if not np.isnan(total["reserve"]):
            on_top = tables.ibnr_on_top if fit_folder == tables.selected_folder else {}
            origins["ibnr_on_top"] = [on_top.get(origin, 0.0) for origin in origins.index]
            origins["quota_share"] = periods["quota_share"]
            results[total["model"], total["measure"]] = Result(origins, total)
    return results


def _add_rows(
    cessions: Cessions,
    programme: Programme,
    line: str,
    key: FitKey,
    basis: str,
    result: Result,
    cession: Cession | None,
) -> None:
    rows = pd.DataFrame({"excess_paid": None, "excess_reserve": None}, programme.origins)
    if cession:
        rows = rows.assign(excess_paid=cession.paid, excess_reserve=cession.reserve)
    rows = rows.assign(line=line, model=key[0], measure=key[1], origin=programme.origins)
    cessions.excess += [dict(zip(rows, row, strict=True)) for row in rows.itertuples(index=False)]
    in_layers, net_range = (cession.reserve.sum(), cession.net_range) if cession else (0.0, None)
    cessions.net.append(_net_row(line, key, basis, result, in_layers, net_range))


def _net_row(
    line: str, key: FitKey, basis: str, result: Result, in_layers: float, net_range: Range | None
) -> dict[str, Any]:
    row: dict[str, Any] = {"line": line, "model": key[0], "measure": key[1], "ceded_basis": basis}
    if net_range is None:
        return row
    mean = (1 - result.origins["quota_share"]) @ result.origins["reserve"] - in_layers
    quantiles = net_range.quantiles(mean)
    figures = [net_range.se, *([] if quantiles is None else quantiles.tolist())]
    return row | dict(zip(NET_RANGE, figures, strict=False))
