"""A first close against the figures that were booked before runoff."""

import io
import shutil

import openpyxl
import pandas as pd
import pytest

import runoff
from runoff.warehouse.store.schemas import CAUSES

from support import mentions, project, write_rows

SETTINGS = """
[calendar]
months = 6
[reserving]
models = ["chain-ladder:paid"]
[booked]
"""
ENDS = [f"{year}-{day}" for year in range(2020, 2024) for day in ("06-30", "12-31")]
HEADER = "line,valuation_date,origin,reserve,paid"
# Each half year's ten claims cost 1,000, of which 400, 800 and 1,000 are paid by its three ends.
BOOKED = """
    years,2021-12-31,2020,0,2000
    years,2021-12-31,2021,950,1200
    years,2022-12-31,2020,0,2000
    years,2022-12-31,2021,50,1990
    years,2022-12-31,2022,900,1200
    years,2023-12-31,2023,1,1
    midyear,2023-06-30,2022,260,1800
    midyear,2023-06-30,2023,550,400
    quarters,2022-12-31,2022Q1,100,500
    quarters,2022-12-31,2022Q2,130,300
    quarters,2022-12-31,2022Q3,300,400
    quarters,2022-12-31,2022Q4,250,0
    quarters,2022-12-31,2015,70,5000
    triangle,2022-12-31,2021,0,2000
    triangle,2022-12-31,2022,700,1230
"""


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    rows = pd.DataFrame(
        {
            "valuation_date": ENDS[now],
            "accident_date": ENDS[accident],
            "reporting_date": ENDS[accident],
            "claim_id": f"{line}.{accident}.{number}",
            "line": line,
            "paid": (paid := [40, 80, 100][min(now - accident, 2)]),
            "case_estimate": 100 - paid,
        }
        for line in ("years", "midyear", "quarters", "unbooked")
        for now in range(8)
        for accident in range(now + 1)
        for number in range(10)
    )
    opened = project(tmp_path_factory.mktemp("booked"), rows, SETTINGS)
    cells = (
        f"triangle,{2020 + i // 2}H{i % 2 + 1},{6 * k + 6},{[400, 800, 1000][min(k, 2)]}"
        for i in range(8)
        for k in range(8 - i)
    )
    write_rows(opened.inbox / "triangle.csv", "\n".join(cells), "line,origin,age,paid")
    write_rows(opened.inbox / "booked.csv", BOOKED, HEADER)
    return opened.root, runoff.close(opened.root)


def test_the_first_close_runs_off_what_was_booked(closed):
    rows = runoff.run_off(closed[0], by_origin=True).set_index(["line", "origin"])
    expected = {
        ("years", "2021"): [50, 10, 0, 40, -10, 50],
        ("years", "2022"): [900, 800, 0, 100, 0, 100],
        # The second half of 2023 had not begun, and is no part of the booked year.
        ("midyear", "2023"): [550, 400, 200, -50, 0, -50],
        ("midyear", "2022"): [260, 200, 0, 60, 0, 60],
        ("quarters", "2022H1"): [230, 200, 0, 30, 0, 30],
        ("quarters", "2022H2"): [550, 600, 0, -50, 0, -50],
        # What was paid on an origin that either side lacks is neither a gain nor a loss.
        ("quarters", "2021H2"): [0, 0, 0, 0, 0, 0],
        ("quarters", "2015"): [70, 0, 0, 70, 70, 0],
        ("triangle", "2022"): [700, 770, 0, -70, 30, -100],
    }
    columns = ["opening_reserve", "paid", "closing_reserve", "result"]
    for key, figures in expected.items():
        found = rows.loc[key, [*columns, "restatement", "reestimation"]].tolist()
        assert found == pytest.approx(figures, abs=1e-6), key
    assert rows[list(CAUSES)].sum(axis=1).to_numpy() == pytest.approx(rows["result"], abs=1e-6)
    assert rows[["prior_run_id", "expected_paid", "result_se"]].isna().all(axis=None)
    assert mentions(closed[1].warnings, "unbooked: There is no run-off: the figures booked")
    assert mentions(closed[1].warnings, "have 2015, which the data lack")
    assert not mentions(closed[1].warnings, "years: ")


def test_since_names_an_earlier_booked_date(closed, cli):
    result = runoff.run_off(closed[0], since="2021-12-31").set_index("line")["result"]
    assert result.to_dict() == pytest.approx({"years": 150})
    printed = cli("run-off", "--project", closed[0], "--since", "year-end").out
    assert "booked 2022-12-31" in printed


def test_the_history_starts_from_the_booked_figures(closed):
    rows = runoff.history(closed[0], "years", "2021")
    booked = rows[rows["run_id"].isna()]
    assert booked[["ultimate", "paid_since", "ultimate_now"]].to_numpy().tolist() == [
        pytest.approx([2150, 800, 2000]),
        pytest.approx([2040, 10, 2000]),
    ]
    half = runoff.history(closed[0], "midyear").query("origin == '2023'")
    assert half["ultimate_now"].tolist() == pytest.approx([1000])


def test_the_bridge_and_the_ifrs_17_table_start_from_the_booked_figures(closed):
    content = (closed[1].folder / "report.xlsx").read_bytes()
    book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    development = {row[:2]: row[2:5] for row in book["IFRS 17 development"].values}
    assert development["years", "2021"] == pytest.approx((2150, 2040, 2000))
    movement = {row[0]: row[2:9] for row in book["Movement"].values}
    assert movement["years"] == pytest.approx((950, 810, 140, 2000, 1200, 0, 800))
    assert movement["midyear"] == pytest.approx((810, 600, 10, 1000, 400, 0, 800))


def test_what_was_booked_outranks_a_replay_and_a_real_close_outranks_both(closed, tmp_path):
    root = shutil.copytree(closed[0], tmp_path / "copy")

    def opening(**arguments):
        row = runoff.run_off(root, **arguments).set_index("line").loc["years"]
        return row["opening_reserve"]

    runoff.close(root, replay_from="2022-12-31")
    assert opening() == opening(since="2022-12-31") == 950
    assert opening(since="2022-12-31_001") == pytest.approx(800)
    history = runoff.history(root, "years", "2022")
    history = history[history["as_of"].astype(str) == "2022-12-31"]
    assert history["booked"].tolist() == history["run_id"].isna().tolist()

    runoff.approve("2022-12-31_001", root, by="The actuary")
    runoff.close(root, reason="Again", line="midyear")
    assert opening(since="2022-12-31") == pytest.approx(800)
    stored = runoff.sql("from booked_figures where run_id = '2023-12-31_003'", root)
    assert set(stored["line"]) == {"midyear"}
    assert runoff.run_off(root).set_index("line").loc["midyear", "opening_reserve"] == 810

    (root / "inbox" / "booked.csv").unlink()
    assert runoff.reproduce(closed[1].run_id, root)["same"].all()
    assert not runoff.verify(root).faults
