"""A project in which some lines have only a triangle."""

import pandas as pd
import pytest

import runoff
from runoff.simulation.claims import Line

from support import mentions, project, reference, simulated

SETTINGS = """
[calendar]
months = 12
[reserving]
models = ["neuhaus", "mack", "mack:incurred"]
discount = 0.03
[lines.ceded]
reinsurance = [{ origin = "2020..", quota_share = 0.5 }]
inflation = { past = 0, future = 0.1 }
"""


@pytest.fixture(scope="module")
def cells():
    frame = pd.read_csv(reference("published/taylor-ashe.csv"))
    return frame.assign(origin=frame["origin"] - frame["origin"].max() + 2023)


@pytest.fixture(scope="module")
def closed(cells, tmp_path_factory):
    claims = simulated(Line(name="motor", claims_a_year=50), months=12)[0]
    opened = project(tmp_path_factory.mktemp("mixed"), claims, SETTINGS)
    pd.concat(cells.assign(line=name) for name in ("plain", "ceded")).to_csv(
        opened.inbox / "triangles.csv", index=False
    )
    lone = cells.rename(columns={"paid": "incurred"}).assign(line="lone")
    lone.to_parquet(opened.inbox / "triangle-lone.parquet")
    return opened.root, runoff.close(opened.root, replay_from="2022-12-31")


def test_a_triangle_line_selects_mack_beside_a_line_of_claim_records(closed):
    totals = runoff.sql("from positions where as_of = '2023-12-31'", closed[0]).set_index("line")
    assert totals["model"].to_dict() == {
        "ceded": "mack",
        "lone": "mack",
        "motor": "neuhaus",
        "plain": "mack",
    }
    assert totals.loc["plain", ["reserve", "se"]].tolist() == pytest.approx(
        [18_680_855.61, 2_447_094.86]
    )
    assert runoff.triangle(closed[0], "plain").loc["2023", 12] == 344_014


def test_a_triangle_line_is_inflated_discounted_and_ceded(closed):
    flows = runoff.sql(
        "from cash_flows where as_of = '2023-12-31' and selected and future_period = 2", closed[0]
    )
    by_line = flows.groupby("line")[["nominal", "discounted"]].sum()
    assert by_line.loc["ceded", "nominal"] == pytest.approx(
        1.1**1.5 * by_line.loc["plain", "nominal"]
    )
    assert by_line.loc["plain", "discounted"] == pytest.approx(
        by_line.loc["plain", "nominal"] / 1.03**1.5
    )
    ceded = runoff.sql(
        "from reserves where as_of = '2023-12-31' and selected and line = 'ceded'", closed[0]
    )
    assert (ceded["ceded_ultimate"] / ceded["ultimate"]).tolist() == pytest.approx(
        [0] * 6 + [0.5] * 4
    )


def test_a_lone_incurred_triangle_has_an_ultimate_and_no_reserve(closed):
    totals = closed[1].totals.query("selected").set_index("line")
    assert totals.loc["lone", "ultimate"] == pytest.approx(totals.loc["plain", "ultimate"])
    assert pd.isna(totals.loc["lone", "reserve"])
    assert mentions(closed[1].warnings, "lone: The triangle has no payments")


def test_a_triangle_line_has_a_run_off(closed, cells):
    row = runoff.run_off(closed[0]).set_index("line").loc["plain"]
    before, now = (runoff.fit(cells, as_of=f"{year}-12-31") for year in (2022, 2023))
    assert row["result"] == pytest.approx(before.ultimate.sum() - now.ultimate[:-1].sum())
    assert row["actual_less_expected"] == pytest.approx(before.payments[:, 0].sum() - row["paid"])
    assert row["actual_less_expected"] + row["reestimation"] == pytest.approx(row["result"])


def test_a_project_of_triangles_alone_closes_the_lines_that_are_up_to_date(cells, tmp_path):
    opened = project(tmp_path, None, '[reserving]\nmodels = ["mack"]')
    stale = cells[cells["origin"] + cells["age"] // 12 <= 2023].assign(line="stale")
    pd.concat([cells.assign(line="current"), stale]).to_csv(
        opened.inbox / "triangle.csv", index=False
    )
    (opened.inbox / "control.csv").write_text(
        "line,valuation_date,paid\ncurrent,2023-12-31,34358090"
    )
    result = runoff.close(opened.root)
    assert result.failed_lines == ("stale",)
    assert mentions(result.errors, "The triangle ends at 2022-12-31")
    assert runoff.reproduce(result.run_id, opened.root)["same"].all()


def test_a_result_without_the_part_elapsed_origin_is_not_placed_in_the_range_with_it(tmp_path):
    opened = project(tmp_path, None, '[reserving]\nmodels = ["mack"]')
    rows = [
        (year, age, 1000 * (1 - 0.9**age) + (year * age) % 7)
        for year in range(2018, 2024)
        for age in range(3, 12 * (2023 - year) + 7, 3)
    ]
    pd.DataFrame(rows, columns=["origin", "age", "paid"]).to_csv(
        opened.inbox / "triangle.csv", index=False
    )
    runoff.close(opened.root, replay_from="2023-03-31")
    origins = runoff.run_off(opened.root, by_origin=True).set_index("origin")
    assert (origins.index[-1], origins["result_se"].iloc[-1] > 0) == ("2022", True)
    assert runoff.run_off(opened.root)[["result_se", "percentile"]].isna().all(axis=None)
    with pytest.raises(runoff.InputError, match="No origin lies in 2022Q1"):
        runoff.history(opened.root, origin="2022Q1")
