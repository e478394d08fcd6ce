"""The shortcuts for large files give what the long way gives."""

import numpy as np
import pandas as pd
import pytest

from runoff.models.core.periods import Calendar
from runoff.warehouse.db import connect, parquet
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import CLAIMS
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.formats.sources import tables
from runoff.warehouse.readers import csv_fast_path, to_parquet
from runoff.warehouse.readers.headers import find
from runoff.warehouse.staging import ingest

from support import HEADER, built, project, write_rows

ROW = "2020-03-31,2020-01-05,2020-02-11,A1,motor,open,100.25,50"
CLEAN = [
    ("A1", '"A,""1"'),
    ("A1", "Å 1"),
    ("A1", "007"),
    ("A1", "NA"),
    ("open", " Closed"),
    ("open", ""),
    ("100.25", "-0.30000000000000004"),
    ("100.25", "1.5e3"),
    ("100.25", "99999999999.9999"),
    (",50", ',"50"\r'),
]
DOUBTFUL = [
    *(("2020-02-11", day) for day in ("2020-02-1l", "2020-02-30", "1900-02-11", "13/02/2020", "")),
    *(("100.25", paid) for paid in ("", "nan", "inf", "1.00005", "99999999999999.9999", '"1"2')),
    *(("A1", name) for name in ("", " A1", "A1\u00a0", '"A1', '"A\n1"', "A,1")),
    *((",50", end) for end in (",50\n", ",50\n,,,,,,,", "", ',"50', f",50\r{ROW}\n")),
    ("open", "pending"),
]


def parsed(path):
    with connect() as db:
        target = path.with_suffix(".parquet")
        try:
            facts = to_parquet.parse(db, find(tables(path), [(CLAIMS, ReadOptions())])[0], target)
        except InputError as error:
            return str(error)
        rows = db.sql(f"from {parquet(target)}")
        return facts, to_parquet.describe(target), rows.columns, rows.types, rows.fetchall()


@pytest.mark.parametrize(("old", "new"), CLEAN + DOUBTFUL)
@pytest.mark.slow
def test_a_file_is_read_alike_on_the_fast_path_and_as_text(tmp_path, monkeypatch, old, new):
    path, verdicts, copy = tmp_path / "claims.csv", [], csv_fast_path.copy
    path.write_bytes("\n".join([HEADER, ROW, ROW.replace(old, new), ROW, ROW, ""]).encode())
    monkeypatch.setattr(csv_fast_path, "_BLOCK", 100)
    monkeypatch.setattr(
        csv_fast_path, "copy", lambda *arguments: verdicts.append(copy(*arguments)) or verdicts[0]
    )
    fast = parsed(path)
    monkeypatch.setattr(csv_fast_path, "copy", lambda *arguments: False)
    assert fast == parsed(path)
    assert verdicts == [(old, new) in CLEAN]


def test_claims_that_skip_repeat_and_return_to_a_position_keep_every_payment(tmp_path):
    rng = np.random.default_rng(1)
    ends = [Calendar(1).end(month) for month in range(12 * 2010, 12 * 2010 + 130)]
    steps = rng.choice([0, 1, -1], (40, len(ends)), p=[0.97, 0.02, 0.01])
    paid = pd.DataFrame(100.0 + steps.cumsum(axis=1), columns=ends)
    paid = paid.mask(rng.random(paid.shape) < 0.005)
    rows = (
        paid.rename_axis("claim_id").reset_index().melt("claim_id", None, "valuation_date", "paid")
    )
    rows = rows.dropna().assign(accident_date="2010-01-01", reporting_date="2010-01-01")
    rows = pd.concat([rows, rows.sample(10, random_state=1)]).sample(frac=1, random_state=1)
    with built(project(tmp_path, rows, "[calendar]\nmonths = 1")) as db:
        moved = dict(db.sql("select valuation_date, sum(paid) from cube group by all").fetchall())
    totals = np.cumsum([float(moved.get(day, 0)) for day in ends])
    assert list(totals) == list(paid.ffill(axis=1).sum())


def test_the_next_close_parses_only_the_new_file(tmp_path, monkeypatch):
    opened, names = project(tmp_path, ROW), []
    with built(opened):
        write_rows(opened.inbox / "claims-next.csv", ROW.replace("03-31", "06-30"))
    monkeypatch.setattr(
        ingest, "parse", lambda *a: names.append(a[1].table.name) or to_parquet.parse(*a)
    )
    with built(opened):
        assert names == ["claims-next.csv"]
