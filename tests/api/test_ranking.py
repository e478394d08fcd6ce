"""A project's models, ranked on its own history."""

import numpy as np
import pandas as pd
import pytest

import runoff
from runoff.tasks import fit_worker

from support import project

SETTINGS = """
[calendar]
months = 12
[reserving]
models = ["chain-ladder", "cape-cod", "mack:incurred"]
[[lines.m.override]]
model = "chain-ladder"
factors = { 12 = 9 }
reason = "Hindsight"
from = 2023-12-31
"""


@pytest.fixture(scope="module")
def cells():
    """One pattern, and a cost that grows by a tenth a year on level premium."""
    shares = np.minimum(0.25 * np.arange(1, 10), 1)
    return pd.DataFrame(
        {"line": "m", "origin": year, "age": 12 * (age + 1), "premium": 500}
        | {"paid": round(100 * 1.1 ** (year - 2015) * shares[age], 6)}
        for year in range(2015, 2024)
        for age in range(2024 - year)
    )


@pytest.fixture(scope="module")
def root(cells, tmp_path_factory):
    opened = project(tmp_path_factory.mktemp("ranked"), None, SETTINGS)
    cells.to_csv(opened.inbox / "triangle.csv", index=False)
    return opened.root


def test_the_model_that_the_book_follows_ranks_first_and_later_judgements_play_no_part(root, cli):
    rows = cli("backtest", "--project", root, "--workers", 1, "--format", "json").json
    by_model = {(row["model"], row["measure"]): row for row in rows}
    assert by_model["chain-ladder", "paid"]["error"] == pytest.approx(0, abs=1e-4)
    assert by_model["chain-ladder", "paid"]["rank"] == 1
    assert by_model["cape-cod", "paid"]["bias"] < -10
    assert [by_model["mack", "incurred"][key] for key in ("rank", "refused")] == [None, 5]
    assert sorted(path.name for path in root.iterdir()) == ["inbox", "runoff.toml"]


def test_a_score_is_the_fit_of_that_date_against_the_payments_since(root, cells):
    scores = runoff.backtest_project(root, "2021-12-31", ["cape-cod"], workers=1).scores
    assert list(map(str, scores["as_of"])) == ["2021-12-31", "2022-12-31"]
    then = runoff.fit(cells, "cape-cod", as_of="2021-12-31")
    paid_now = cells[cells["origin"] <= 2021].groupby("origin")["paid"].max().sum()
    assert scores["expected_paid"][0] == pytest.approx(then.payments[:, :2].sum())
    assert scores["actual_paid"][0] == pytest.approx(paid_now - then.paid.sum())


def test_a_crash_in_one_fit_costs_no_other_its_score_and_fails_the_command(root, cli, monkeypatch):
    forecast = fit_worker.forecast
    monkeypatch.setattr(
        fit_worker,
        "forecast",
        lambda job, fit: 1 / 0 if fit.model == "cape-cod" else forecast(job, fit),
    )
    finished = cli(
        "backtest", "--project", root, "--as-of", "2022-12-31", "--workers", 1, "--format", "json"
    )
    ranks = {row["model"]: row["rank"] for row in finished.json}
    assert (finished.code, ranks["chain-ladder"], ranks["cape-cod"]) == (1, 1, None)
    assert "ZeroDivisionError" in finished.err
    assert "2 fits failed" in finished.err


def test_a_date_with_nothing_after_it_is_bad_input(root, cli):
    assert cli("backtest", "--project", root, "--as-of", "2023-12-31").code == 2


@pytest.mark.parametrize(("since", "has_percentile"), [("2021-12-31", True), ("2022-06-30", False)])
def test_a_result_without_the_part_elapsed_origin_is_not_set_against_the_error_with_it(
    tmp_path, since, has_percentile
):
    rng = np.random.default_rng(1)
    opened = project(tmp_path, None, "[calendar]\nmonths = 6")
    pd.DataFrame(
        {"origin": year, "age": 6 * step, "paid": paid}
        for year in range(2018, 2023)
        for step, paid in enumerate(rng.uniform(50, 100, 2 * (2023 - year)).cumsum(), start=1)
    ).to_csv(opened.inbox / "triangle.csv", index=False)
    scores = runoff.backtest_project(opened.root, since, ["mack"], workers=1).scores
    assert scores["result"].notna().tolist() == [True]
    assert scores["percentile"].notna().tolist() == [has_percentile]
