"""The shortcuts for large files give what the long way gives."""

import hashlib
import os
import shutil

import numpy as np
import pandas as pd
import pytest

from runoff.models.core.periods import Calendar
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.readers import to_parquet
from runoff.warehouse.staging import ingest

from support import built, project, write_rows

ROW = "2020-03-31,2020-01-05,2020-02-11,A1,motor,open,100.25,50"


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
        "runoff.warehouse.staging.ingest.source.parse",
        lambda *a: names.append(a[1].table.name) or to_parquet.parse(*a),
    )
    with built(opened):
        assert names == ["claims-next.csv"]


@pytest.mark.parametrize("cache", ["kept", "deleted", "damaged"])
def test_a_file_is_known_by_its_content_whatever_the_cache_holds(tmp_path, monkeypatch, cache):
    opened = project(tmp_path, ROW)
    [file], [first] = opened.inbox.iterdir(), loaded(opened)
    if cache == "deleted":
        shutil.rmtree(opened.cache)
    elif cache == "damaged":
        digests = opened.cache / "digests.json"
        digests.write_text(digests.read_text().replace(first.file_sha256, "0" * 64))
    file = file.rename(file.with_name("claims-renamed.csv"))
    with monkeypatch.context() as patched:
        patched.delattr("runoff.warehouse.staging.ingest.source.parse")
        assert [load.key for load in loaded(opened)] == [first.key]
    status = file.stat()
    file.write_bytes(file.read_bytes().replace(b"100.25", b"900.25"))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    [second] = loaded(opened)
    assert second.file_sha256 == hashlib.sha256(file.read_bytes()).hexdigest()
    assert list(pd.read_parquet(second.path)["paid"]) == [900.25]


def loaded(opened):
    with opened.writing() as scratch:
        staged = ingest.stage(opened, read_settings(opened.settings_file), scratch)
        return ingest.store(opened, staged)


@pytest.mark.parametrize("start", [4, -8])
def test_a_damaged_load_is_named_with_the_remedy(tmp_path, start):
    opened = project(tmp_path, ROW)
    [load] = loaded(opened)
    content = bytearray(load.path.read_bytes())
    content[start : start + 4] = b"oops"
    load.path.write_bytes(content)
    with pytest.raises(InputError, match="is not as the ledger has it"):
        loaded(opened)
