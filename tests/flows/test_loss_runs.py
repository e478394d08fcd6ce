"""The close on the public loss runs of lossrx, whose totals and oddities are known."""

import shutil
import sys

import pandas as pd
import pytest

import runoff
from runoff.tasks import fit_dispatch, workers
from runoff.warehouse.store.schemas import CAUSES

from support import LOSS_RUN_SETTINGS, project, reference

NEUHAUS_ALONE = f'{LOSS_RUN_SETTINGS}\n[reserving]\nmodels = ["neuhaus"]'


@pytest.fixture(scope="module")
def losses():
    return pd.read_csv(reference("loss-runs/losses.csv.gz"), dtype=str)


@pytest.fixture(scope="module")
def closed(losses, tmp_path_factory):
    root = project(tmp_path_factory.mktemp("losses"), losses, LOSS_RUN_SETTINGS).root
    assert runoff.close(root, "2019-08-31").failed_lines == ()
    assert runoff.close(root).failed_lines == ()
    return root


@pytest.fixture(scope="module")
def replayed(losses, tmp_path_factory):
    """The closes of 2019, in a project whose first extract is of 2015."""
    recent = losses.query("eval_date >= '2015'")
    root = project(tmp_path_factory.mktemp("replayed"), recent, NEUHAUS_ALONE).root
    assert runoff.close(root, replay_from="2019-04-30").failed_lines == ()
    return root


def positions(root, day):
    query = f"""
        select sum(claims)::int, sum(paid)::double, sum(paid + case_change)::double from cube
        where as_of = '2019-12-31' and valuation_date <= '{day}' group by line order by line"""
    return runoff.sql(query, root).to_numpy().tolist()


AT_2019 = [[2518, 16_822_314.45, 22_352_599.15], [3587, 36_074_758.58, 41_401_533.04]]


def test_paid_and_incurred_match_to_the_cent(closed):
    assert positions(closed, "2019-12-31") == AT_2019
    assert positions(closed, "2018-12-31") == [
        [2177, 12_605_481.73, 16_731_724.10],
        [3176, 29_559_340.07, 35_229_346.99],
    ]


def test_every_default_model_has_a_sound_result(closed):
    totals = runoff.sql("from totals where as_of = '2019-12-31' and not doubtful", closed)
    for _, line in totals.groupby("line"):
        assert set(line["model"]) == {"neuhaus", "mack", "csr", "ccl"}


def test_the_known_oddities_are_warnings(closed):
    failed = runoff.sql("from checks where as_of = '2019-12-31' and not passed", closed)
    found = failed.groupby("check_name")["offenders"].sum().to_dict()
    assert set(failed["severity"]) == {"warning"}
    known = {
        "falling_paid": 224,
        "vanished_claims": 13,
        "late_entries": 49,
        "changed_accident_date": 3,
        "valued_before_reported": 3,
    }
    assert known.items() <= found.items()


def test_the_run_off_adds_up(closed, losses):
    run_off = runoff.sql("from run_off", closed).sum(numeric_only=True)
    opening = runoff.sql("from totals where as_of = '2019-08-31' and selected", closed)
    paid_by_now = losses.query("eval_date == '2019-12-31' and loss_date <= '2019-08-31'")
    assert run_off["opening_reserve"] == pytest.approx(opening["reserve"].sum())
    assert run_off["paid"] == pytest.approx(
        paid_by_now["total_paid"].astype(float).sum() - opening["paid"].sum(), abs=0.005
    )
    assert run_off["result"] == pytest.approx(
        run_off["opening_reserve"] - run_off["paid"] - run_off["closing_reserve"]
    )


def test_a_first_extract_in_mid_history_is_not_one_periods_development(closed, replayed):
    assert positions(replayed, "2019-12-31") == AT_2019
    short, full = runoff.triangle(replayed, "WC"), runoff.triangle(closed, "WC")
    assert short.loc["2011T1"].isna().tolist() == [True] * 12 + [False] * 15
    pd.testing.assert_frame_equal(short, full.where(short.notna()))


def numbers(root, run_id, line="WC"):
    query = "select * exclude (run_id) from {} where run_id = '{}' and line = '{}'"
    return [
        runoff.sql(query.format(t, run_id, line), root) for t in ("reserves", "totals", "draws")
    ]


def assert_same(one, other):
    for left, right in zip(one, other, strict=True):
        pd.testing.assert_frame_equal(left, right, check_exact=True)


def test_an_unchanged_rerun_and_a_reproduction_by_worker_processes_repeat_the_numbers(
    closed, tmp_path, monkeypatch
):
    root = shutil.copytree(closed, tmp_path / "copy")
    (root / "runoff.toml").write_text(f"{LOSS_RUN_SETTINGS}\n[compute]\nworkers = 2")
    rerun = runoff.close(root, line="WC", reason="To see")
    assert_same(numbers(root, rerun.run_id), numbers(root, "2019-12-31_001"))
    workers.stop()
    monkeypatch.setattr(fit_dispatch, "POOL_WORK", 0)
    assert runoff.reproduce(rerun.run_id, root)["same"].all()
    assert list(workers._pools) == [2]
    workers.stop()


def test_neither_later_rows_nor_a_dask_cluster_change_a_close(
    closed, losses, tmp_path, monkeypatch
):
    from distributed import LocalCluster

    monkeypatch.setattr("runoff.tasks.fit_dispatch.MANY_LINES", 2)
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with LocalCluster(**options) as cluster, cluster.get_client() as client:
        settings = f'{LOSS_RUN_SETTINGS}\n[compute]\ndask = "{cluster.scheduler_address}"'
        runoff.close(project(tmp_path, losses.query("eval_date <= '2019-08-31'"), settings).root)
        assert any(client.run(lambda: "runoff.models.bayes.cumulative.csr" in sys.modules).values())
    for table in ("cube", "reserves", "totals", "expected", "draws", "checks", "diagnostics"):
        query = f"from {table} where as_of = '2019-08-31'"
        pd.testing.assert_frame_equal(
            runoff.sql(query, tmp_path), runoff.sql(query, closed), check_exact=True, obj=table
        )


def test_a_replay_gives_prediction_against_actual(replayed):
    assert runoff.runs(replayed)["status"].tolist() == ["replayed"] * 2 + ["closed"]
    results = runoff.sql("from run_off_totals", replayed)
    assert (len(results), results["percentile"].count()) == (4, 4)
    assert results[list(CAUSES)].sum(axis=1).to_numpy() == pytest.approx(results["result"])
