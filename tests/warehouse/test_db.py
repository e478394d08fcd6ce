"""An engine that is used again has nothing of its earlier work."""

import pytest

from runoff.warehouse.db import connect, parquet, write
from runoff.warehouse.errors import InputError


def test_a_connection_has_nothing_of_the_one_before_even_if_that_met_bad_input(tmp_path):
    def load_and_stop():
        with connect(tmp_path, tmp_path / "claims.duckdb") as db:
            db.execute("create table memory.claims as select 1; create schema memory.segments")
            db.execute("create temp table passing as select 2; set variable day = 3")
            raise InputError("A cell is unreadable.")

    with pytest.raises(InputError):
        load_and_stop()
    with connect(tmp_path / "other") as db, db.cursor() as second:
        assert db.sql("show databases").fetchall() == [("memory",)]
        assert db.sql("show all tables").fetchall() == []
        db.execute("create schema segments; create table claims as select getvariable('day')")
        assert second.sql("from claims").fetchall() == [(None,)]


def test_a_file_that_is_written_again_is_read_again(tmp_path):
    for paid in (1, 2):
        with connect() as db:
            write(db, f"select {paid} as paid", tmp_path / "paid.parquet")
            assert db.sql(f"from {parquet(tmp_path / 'paid.parquet')}").fetchall() == [(paid,)]


def test_each_connection_spills_into_its_own_folder_and_leaves_nothing_there(tmp_path):
    for name in ("first", "second"):
        (folder := tmp_path / name).mkdir()
        with connect(folder) as db:
            db.execute("set memory_limit = '10MB'; create table big as from range(2_000_000)")
            assert any((folder / "spill").iterdir())
        assert list(folder.iterdir()) == []
    with connect(tmp_path) as db:
        assert db.sql("select current_setting('memory_limit')").fetchall() == [("762.9 MiB",)]
