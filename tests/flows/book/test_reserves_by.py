"""`runoff reserves`: the current results, added up in any way, have one total."""

import shutil

import pandas as pd
import pytest
from whole_book import MAPPING, export, net

import runoff

from support import STORED, project

AMOUNTS = ["paid", "case_estimate", "reserve"]
SETTINGS = f"""
[calendar]
months = 12
{MAPPING}
[reserving]
models = ["mack"]

[lines.motor]
split = ["region"]
large = 20_000
"""
# Marine has the link ratios 1.5, 1.1 and 1, and so reserves of 15 for 2022 and 78 for 2023.
TRIANGLES = """line,origin,age,paid
marine,2020,12,100\nmarine,2020,24,150\nmarine,2020,36,165\nmarine,2020,48,165
marine,2021,12,100\nmarine,2021,24,150\nmarine,2021,36,165
marine,2022,12,100\nmarine,2022,24,150
marine,2023,12,120
hull,2021,12,40
hull,2021,24,60
hull,2022,12,50
"""


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """Motor is split, fire is not, marine is a paid triangle, and hull's is out of date."""
    motor = export(claims_a_year=150, regions=("Zone 10", "zone 2"))
    fire = export(seed=2, claims_a_year=100, regions=("=1+1",))
    rows = pd.concat([motor, fire.assign(line="fire", claim_id="f" + fire["claim_id"])])
    opened = project(tmp_path_factory.mktemp("book"), rows, SETTINGS)
    (opened.inbox / "triangles.csv").write_text(TRIANGLES)
    runoff.close(opened.root)
    return opened.root, net(rows[rows["valuation_date"] == rows["valuation_date"].max()])


@pytest.mark.parametrize(
    "by",
    ["line", "segment", "origin", "region", "layer", ["amount", "underwriting_year", "origin"]],
)
def test_every_way_of_adding_up_has_the_total_of_the_selected_results(book, by):
    selected = runoff.sql("from positions", book[0])
    rows = runoff.reserves(book[0], by=by)
    assert list(rows) == [*([by] if isinstance(by, str) else by), *AMOUNTS]
    assert rows[AMOUNTS].sum().tolist() == pytest.approx(
        selected[AMOUNTS].sum().tolist(), abs=0.005
    )


def test_each_underwriting_year_has_the_payments_of_its_claims(book):
    root, latest = book
    rows = runoff.reserves(root, by="underwriting_year").set_index("underwriting_year")
    paid = latest.groupby(latest["UWY"].astype(str))["paid"].sum().to_dict()
    assert rows["paid"].to_dict() == pytest.approx(paid | {"unallocated": 165 + 165 + 150 + 120})
    assert rows.loc["unallocated", "reserve"] == pytest.approx(15 + 78)


def test_only_a_line_with_large_claims_apart_has_layers(book, cli):
    rows = cli("reserves", "--project", book[0], "--by", "line,layer", "--format", "json").json
    assert [(row["line"], row["layer"]) for row in rows] == [
        ("fire", "unallocated"),
        ("marine", "unallocated"),
        ("motor", "capped"),
        ("motor", "excess"),
    ]
    assert rows[1]["case_estimate"] is None


def test_values_sort_naturally_and_stay_text(book, cli):
    shown = cli("reserves", "--project", book[0], "--by", "region", "--format", "csv").out
    regions = [row.split(",")[0] for row in shown.splitlines()[1:]]
    assert regions == ["'=1+1", "zone 2", "Zone 10", "unallocated"]


def test_the_total_says_what_it_lacks(book, cli):
    shown = cli("reserves", "--project", book[0])
    assert "Total, INCOMPLETE" in shown.out
    assert "the figures lack hull" in shown.err
    assert "the case estimates lack marine" in shown.err
    assert runoff.reserves(book[0]).attrs["missing_lines"] == ["hull"]


def test_an_unknown_dimension_gets_the_choices_and_the_remedy(book):
    with pytest.raises(runoff.InputError, match=r"underwriting_year, .*\[claims.dimensions\]"):
        runoff.reserves(book[0], by="peril")


def test_a_line_that_is_rerun_with_another_split_counts_once(book, tmp_path):
    root = shutil.copytree(book[0], tmp_path / "book")
    (root / "runoff.toml").write_text(SETTINGS.replace('split = ["region"]', ""))
    rerun = runoff.close(root, line="motor", reason="Too thin to split")
    rows = runoff.reserves(root, by="segment").set_index("segment")
    assert list(rows.index) == ["fire", "marine", "motor"]
    assert rows.loc["motor", "reserve"] == pytest.approx(rerun.totals["reserve"].item())


def test_a_run_of_an_earlier_release_counts_under_a_dimension_mapped_since(tmp_path):
    root = shutil.copytree(STORED / "release-0.1", tmp_path / "old")
    with (root / "runoff.toml").open("a") as settings:
        settings.write('\n[claims.dimensions]\nregion = "State"\n')
    stored = pd.read_parquet(root / "results/2022-12-31_001/totals.parquet").query("selected")
    [row] = runoff.reserves(root, "2022-12-31", "region").to_dict("records")
    assert row.pop("region") == "unallocated"
    assert row == pytest.approx(stored[AMOUNTS].sum().to_dict())
