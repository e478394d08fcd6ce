"""The run-off and the history of lines whose `split` changes between closes."""

import io
import shutil

import openpyxl
import pandas as pd
import pytest

import runoff
from runoff.warehouse.store import runs
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.schemas import CAUSES

from support import mentions, project, write_rows

COMMON = """
[calendar]
months = 12
[claims.dimensions]
region = "region"
[claims.amounts]
loss = { paid = "loss_paid", case_estimate = "loss_case" }
fees = { paid = "fees_paid", case_estimate = "fees_case" }
[booked]
[reserving]
models = ["chain-ladder:paid"]
"""
REGION, AMOUNT, BOTH = 'split = ["region"]', 'split = ["amount"]', 'split = ["region", "amount"]'
COUNTED = '\nmodels = ["neuhaus"]'
CEDED = "\nreinsurance = [{ retention = 90 }]"
SPLITS = {
    "finer": (COUNTED, REGION + COUNTED),
    "coarser": (REGION + COUNTED, COUNTED),
    "deeper": (REGION + COUNTED, BOTH + COUNTED),
    "other": (REGION + CEDED, AMOUNT + CEDED),
    "layers": ('split = ["layer"]\nlarge = 30', 'split = ["layer"]\nlarge = 45'),
    "moving": (REGION, BOTH),
    "failing": ("", REGION),
}
FAILURE = (
    '\n[[lines."failing/south".exclude]]\nclaim = "none"\nreason = "A slip"\nfrom = 2023-12-31\n'
)
"""An exclusion that matches no claim stops its segment."""


def settings(when):
    return COMMON + "".join(f"[lines.{line}]\n{both[when]}\n" for line, both in SPLITS.items())


def claims(lines, regions=("north", "south")):
    """A region has five claims a year. Each costs 100 and 20 in fees, paid as 50%, 30% and 20%."""
    return pd.DataFrame(
        {
            "valuation_date": f"{year}-12-31",
            "accident_date": f"{accident}-06-30",
            "reporting_date": f"{accident}-07-01",
            "claim_id": f"{line}.{region}.{accident}.{number}",
            "line": line,
            "region": region,
            "loss_paid": (paid := [50, 80, 100][min(year - accident, 2)]),
            "loss_case": 100 - paid,
            "fees_paid": paid / 5,
            "fees_case": 20 - paid / 5,
        }
        for line in lines
        for region in regions
        for year in range(2017, 2025)
        for accident in range(2017, year + 1)
        for number in range(5)
    )


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    frame = claims(SPLITS)
    opened = project(tmp_path_factory.mktemp("splits"), frame, settings(0))
    runoff.close(opened.root, "2022-12-31")

    # One old claim of each line is paid 7 more, and the south of one line is now called east.
    reopened = frame["claim_id"].str.endswith("north.2017.0") & (frame["valuation_date"] > "2023")
    frame.loc[reopened, "loss_paid"] += 7
    frame.loc[(frame["line"] == "moving") & (frame["region"] == "south"), "region"] = "east"
    pd.concat([frame, claims(["whole", "regional"])]).to_csv(
        opened.inbox / "claims.csv", index=False
    )
    booked = """
        whole,2022-12-31,2021,250,960
        whole,2022-12-31,2022,650,600
        regional/north,2022-12-31,2021,120,480
        regional/north,2022-12-31,2022,330,300"""
    write_rows(opened.inbox / "booked.csv", booked, "line,valuation_date,origin,reserve,paid")
    more = f"[lines.whole]\n{REGION}\n[lines.regional]\n{BOTH}\n"
    opened.settings_file.write_text(settings(1) + more + FAILURE)
    return opened.root, runoff.close(opened.root, "2023-12-31")


@pytest.fixture(scope="module")
def totals(closed):
    return runoff.run_off(closed[0]).set_index("line")


@pytest.fixture(scope="module")
def sheets(closed):
    content = (closed[1].folder / "report.xlsx").read_bytes()
    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)


def test_the_run_off_is_kept_at_the_level_that_both_closes_share(totals):
    # A region's reserve is 5 * 120 * (50% + 20%) = 420, of which 300 falls due in a year.
    whole, region = [840, 607], [420, 300]
    expected = dict.fromkeys(["finer", "coarser", "other", "layers"], whole)
    expected |= {"deeper/north": [420, 307], "deeper/south": region, "moving/north": [420, 307]}
    expected |= {"whole": [900, 600], "regional/north": [450, 300]}
    really_changed = {"moving/south", "moving/east/loss", "moving/east/fees"}
    assert set(totals.index) == expected.keys() | really_changed
    for name, figures in expected.items():
        assert totals.loc[name, ["opening_reserve", "paid"]].tolist() == pytest.approx(figures), (
            name
        )
        assert totals.loc[name, "restatement"] == pytest.approx(0, abs=1e-6), name
    assert totals.loc[["whole", "regional/north"], "result"].tolist() == pytest.approx([60, 30])
    assert totals.loc[list(really_changed), "result"].sum() == pytest.approx(0, abs=1e-6)
    assert totals[list(CAUSES)].sum(axis=1).to_numpy() == pytest.approx(totals["result"], abs=1e-6)


def test_claims_are_told_apart_unless_amounts_would_count_them_twice(totals):
    assert totals.loc[["finer", "coarser"], "revaluation"].tolist() == pytest.approx([-7, -7])
    assert totals.loc["deeper/north", "actual_less_expected"] == pytest.approx(-7)
    assert pd.isna(totals.loc["deeper/north", "actual_claims"])


def test_only_a_region_that_has_come_or_gone_is_new_or_ended(closed):
    named = {
        text.split(":")[0]
        for text in closed[1].warnings
        if "is new" in text or "no claim of" in text
    }
    assert named == {"moving/south", "moving/east/loss", "moving/east/fees"}
    assert mentions(closed[1].warnings, "no result for failing/south at 2023-12-31")


def test_the_bridge_counts_each_reserve_once(closed, sheets):
    movement = {row[0]: row[2:9] for row in sheets["Movement"].values if row[0]}
    total = movement["Total, incomplete"]
    assert total[0] == pytest.approx(6 * 840 + 900 + 450)
    selected = closed[1].totals.query("selected")
    assert total[-1] == pytest.approx(selected["reserve"].sum())
    for name in ("finer", "coarser", "deeper/north", "layers", "whole", "Total, incomplete"):
        opening, paid, result, new, new_paid, other, closing = movement[name]
        assert opening - paid - result + new - new_paid + other == pytest.approx(closing), name
    assert mentions([row[1] or "" for row in sheets["Needs a look"].values], "failing/south at")


def test_the_history_reaches_back_over_the_change(closed, sheets):
    development = {row[:2]: row[2:4] for row in sheets["IFRS 17 development"].values}
    assert development["whole", "2022"] == pytest.approx((1250, 1200))
    for name, first in {"finer": 1200, "coarser": 1200, "deeper": 1200}.items():
        assert development[name, "2022"] == pytest.approx((first, first), rel=0.01)
    assert development["layers/capped", "2022"][0] is None
    history = runoff.history(closed[0], origin="2022")
    since = history[history["as_of"].astype(str) == "2022-12-31"].set_index("line")["paid_since"]
    assert since[["finer", "deeper/south", "whole"]].tolist() == pytest.approx([360, 180, 360])
    assert since[["coarser/north", "layers/capped"]].isna().all()


def test_a_later_close_is_by_segment_again_and_since_reaches_back(closed, totals, tmp_path):
    root = shutil.copytree(closed[0], tmp_path / "copy")
    runoff.close(root, "2024-12-31", "A year on", line="finer")
    assert runoff.run_off(root)["line"].tolist() == ["finer/north", "finer/south"]
    whole = runoff.run_off(root, since="2022-12-31").set_index("line")
    assert whole.loc["finer", ["opening_reserve", "paid"]].tolist() == pytest.approx([840, 847])
    again = runoff.run_off(root, "2023-12-31", since="2022-12-31").set_index("line")
    assert again["result"].to_dict() == pytest.approx(totals["result"].to_dict())
    assert runoff.reproduce(closed[1].run_id, root)["same"].all()


def test_diff_compares_a_split_line_as_a_whole(closed):
    rows = runoff.diff("2022-12-31", "2023-12-31", closed[0]).set_index("item")
    assert rows.loc["lines.finer.split", "b"] == '["region"]'
    # The run-off's 607, and half of the new year's 1,200.
    for line in ("finer", "coarser", "layers"):
        assert rows.loc[f"{line}, selected, paid", "change"] == pytest.approx(607 + 600)


def test_a_close_with_another_split_supersedes_the_one_before(closed, monkeypatch):
    earlier = runs.stored(Project.open(closed[0]))[0]
    monkeypatch.setattr(runs, "stored", lambda project: [earlier])
    facts = {"as_of": "2022-12-31", "line": "coarser", "lines": {"coarser": {"selected": "m"}}}
    assert runs.draft(None, None, facts).manifest["supersedes"] == earlier.id


def test_the_net_run_off_is_kept_across_a_change_of_split(closed):
    """Ten claims go from 96 to 120 paid and ten from 60 to 96, over a retention of 90."""
    rows = runoff.sql("from run_off_totals where as_of = '2023-12-31'", closed[0]).set_index("line")
    ceded = ["ceded_opening_reserve", "ceded_paid", "ceded_closing_reserve", "ceded_result"]
    assert rows.loc["other", ceded].tolist() == pytest.approx([540, 300 + 7, 240, -7])
    for line in ("finer", "whole"):
        assert rows.loc[line, "net_result"] == rows.loc[line, "result"]
