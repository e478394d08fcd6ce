"""What Python hands over in place of a file: a frame, or chainladder's Triangle."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import dates
from runoff.warehouse.formats.excel import text_of
from runoff.warehouse.readers import file_names
from runoff.warehouse.readers.count_names import counts_among

_GRAINS = {"Y": 12, "S": 6, "Q": 3, "M": 1}


def as_file(data: object, scratch: Path) -> Path:
    """The path `data`; or, for a frame or a Triangle, a Parquet copy of it in `scratch`."""
    if isinstance(data, str | os.PathLike):
        if not Path(data).is_file():
            raise InputError(f"There is no file {data}.")
        return Path(data)
    import pandas as pd

    if is_chainladder(data):
        data = _from_chainladder(data)
    try:
        if isinstance(data, pd.DataFrame):
            if not any(data.index.names) and all(dates.age(str(n)) for n in data.columns):
                data = data.rename_axis("origin")
            frame = data.reset_index(drop=not any(data.index.names)).rename(columns=str)
            # Periods, and columns of mixed kinds, are read as the text that they show.
            for name, kind in frame.dtypes.items():
                if isinstance(kind, pd.PeriodDtype) or kind == "O":
                    frame[name] = frame[name].map(text_of, na_action="ignore").astype("str")
            data = frame
        pq.write_table(pa.table(data), path := scratch / "the frame")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"This {type(data).__name__} is neither a path nor a table: {error}"
        ) from None
    return path


def is_chainladder(data: object) -> bool:
    return all(hasattr(type(data), name) for name in ("val_to_dev", "incr_to_cum"))


def _from_chainladder(triangle: Any) -> pa.Table:
    """A long table if the column names give the measures; a wide one for one unnamed measure."""
    if getattr(triangle, "is_pattern", False):
        raise InputError("This Triangle is a pattern. Give the one with the amounts.")
    if triangle.is_cumulative is False:
        triangle = triangle.incr_to_cum()
    triangle = triangle.val_to_dev().set_backend("numpy")
    values, ages = np.asarray(triangle.values, float), np.asarray(triangle.ddims)
    lines = ["-".join(map(str, key)) for key in np.asarray(triangle.kdims).tolist()]
    starts = np.asarray(triangle.odims).astype("datetime64[D]").tolist()
    origins = [dates.period_at(day, _GRAINS[triangle.origin_grain], None) for day in starts]
    rows = {
        "line": np.repeat(lines, len(origins)),
        "origin": np.tile(np.array(origins), len(lines)),
    }
    names = list(map(str, triangle.vdims))
    contents = [
        count
        or file_names.measure_in(name)
        or next((v for v in ("premium", "exposure") if v[:4] in name.lower()), None)
        for name, count in zip(names, counts_among(names), strict=True)
    ]
    if contents == [None]:
        return pa.table(rows | {str(age): values[:, 0, :, i].ravel() for i, age in enumerate(ages)})
    known = [name for name in contents if name]
    if len(set(known)) < len(known) or set(known) <= {"premium", "exposure"}:
        raise InputError(
            f"The Triangle's columns are {', '.join(map(str, triangle.vdims))}. Select one, or at "
            'most one each with "paid", "incurred" and "premium" in its name.'
        )
    rows = {name: np.repeat(labels, len(ages)) for name, labels in rows.items()}
    rows["age"] = np.tile(ages, len(lines) * len(origins))
    figures = {name: values[:, i].ravel() for i, name in enumerate(contents) if name}
    return pa.table(rows | figures).filter(~np.isnan(list(figures.values())).all(axis=0))
