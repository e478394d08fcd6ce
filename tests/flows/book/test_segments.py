"""Closes of a line that is split: its sums, its judgements, its range and its reruns."""

import shutil

import numpy as np
import pandas as pd
import pytest
from whole_book import MAPPING, export, net

import runoff

from support import mentions, project

ROWS = export(claims_a_year=400)
LATEST = net(ROWS[ROWS["valuation_date"] == ROWS["valuation_date"].max()])
YEARS = "[calendar]\nmonths = 12\n"
ON_TOP = 100_000
DIMENSIONS = ["region", "underwriting_year", "amount", "layer"]


def of_line(name, split, models):
    return f"""
        [lines.{name}]
        models = {list(models)}
        split = {list(split)}
        large = 25_000
        add = [{{ amount = {ON_TOP}, reason = "A ruling", as_of = 2023-12-31 }}]
        """


def settings(split, models=("neuhaus", "mack:incurred"), further=""):
    return MAPPING + YEARS + of_line("motor", split, models) + further


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    claim = LATEST.query("State == 'north'").nlargest(1, "ind_os")["claim_id"].item()
    exclusion = f'exclude = [{{ claim = "{claim}", reason = "Its handler", from = 2020-01-01 }}]'
    text = settings(["region", "amount"], further=exclusion)
    opened = project(tmp_path_factory.mktemp("segments"), ROWS, text)
    return opened.root, runoff.close(opened.root)


def assert_adds_up(root, lines=1):
    """Each of the lines has all the rows."""
    positions = runoff.sql("from positions", root)
    by_line = positions.groupby(positions["line"].str.partition("/")[0])
    amounts = ["paid", "case_estimate"]
    assert by_line[[*amounts, "adjustment"]].sum().to_numpy() == pytest.approx(
        np.array([[*LATEST[amounts].sum(), ON_TOP]] * lines), abs=0.005
    )
    totals = [*lines * LATEST[amounts].sum(), positions["reserve"].sum()]
    for by in ["line", "origin", "segment", *DIMENSIONS, ["origin", *DIMENSIONS]]:
        sums = runoff.reserves(root, by=by)[[*amounts, "reserve"]].sum()
        assert sums.tolist() == pytest.approx(totals, abs=0.005), by
    by_year = runoff.reserves(root, by=["line", "underwriting_year"])
    assert by_year[amounts].to_numpy() == pytest.approx(
        np.tile(LATEST.groupby("UWY")[amounts].sum(), (lines, 1))
    )


def test_under_any_split_all_adds_up_and_an_amount_on_top_counts_once(tmp_path):
    text, names = f"claims.ids_per_line = true{MAPPING}{YEARS}", ["whole", "once", "twice"]
    for seed, model in enumerate(["mack:paid", "neuhaus", "mack:incurred"]):
        split = np.random.default_rng(seed).permutation(DIMENSIONS)[:seed].tolist()
        text += of_line(names[seed], split, [model])
    root = project(tmp_path, pd.concat(ROWS.assign(line=name) for name in names), text).root
    assert not runoff.close(root).failed_lines
    assert_adds_up(root, lines=3)


def test_a_close_of_six_segments_adds_up_and_reproduces(closed):
    root, result = closed
    assert not result.failed_lines
    assert_adds_up(root)
    assert not mentions(result.warnings, "bug in runoff")
    assert runoff.reproduce(result.run_id, root)["same"].all()


def test_an_exclusion_holds_in_the_segments_that_have_the_claim(closed):
    excluding = runoff.sql("select line from judgements where kind = 'exclude'", closed[0])
    assert sorted(excluding["line"]) == [
        f"motor/north/{amount}" for amount in ("expense", "indemnity", "recoveries")
    ]


def test_recoveries_are_fitted_as_positive_and_subtracted(closed):
    south = ROWS[ROWS["State"] == "south"]
    origin = pd.to_datetime(south["accident_date"]).dt.year
    age = pd.to_datetime(south["valuation_date"]).dt.year - origin
    recovered = south["recovered"].groupby([origin, age]).sum().unstack().to_numpy()
    factors = [recovered[: -j - 1, j + 1].sum() / recovered[: -j - 1, j].sum() for j in range(4)]
    to_come = sum(recovered[4 - j, j] * (np.prod(factors[j:]) - 1) for j in range(4))
    totals = closed[1].totals.set_index(["line", "model"])
    assert totals.loc[("motor/south/recoveries", "mack"), "reserve"] == pytest.approx(-to_come)


def test_the_segments_of_a_line_are_fully_dependent(closed):
    errors = runoff.sql("select se from positions", closed[0])["se"]
    assert runoff.sql("from portfolio", closed[0])["se"].tolist() == pytest.approx(
        [errors.sum()] * 2
    )


@pytest.fixture(scope="module")
def by_region(tmp_path_factory):
    """Motor is split by region, and has its regions beside it as lines. So is `slip` split."""
    text = f"""claims.ids_per_line = true{MAPPING}{YEARS}
        [reserving]
        models = ["neuhaus", "neuhaus:paid", "mack", "mack:incurred", "blend"]
        [lines.motor]
        split = ["region"]
        [lines.slip]
        split = ["region"]
        models = ["mack"]
        exclude = [{{ claim = "none", reason = "A slip", from = 2020-01-01 }}]"""
    rows = pd.concat(ROWS.assign(line=line) for line in ("motor", ROWS["State"], "slip"))
    return runoff.close(project(tmp_path_factory.mktemp("regions"), rows, text).root)


def test_a_line_split_by_region_equals_its_claims_as_separate_lines(by_region):
    of_segments = by_region.totals.query("line.str.startswith('motor/')")
    of_lines = by_region.totals.query("line in ('north', 'south')")
    assert of_segments["line"].tolist() == ("motor/" + of_lines["line"]).tolist()
    assert len(of_lines) == 2 * 5
    for figure in ("paid", "reserve", "se"):
        assert of_segments[figure].tolist() == pytest.approx(of_lines[figure].tolist())


def test_an_exclusion_that_matches_in_no_segment_stops_the_line(by_region):
    assert by_region.failed_lines == ("slip/north", "slip/south")
    assert mentions(by_region.errors, 'lines.slip.exclude {"claim": "none"}')


def test_a_rerun_takes_the_whole_line_and_replaces_its_former_segments(closed, tmp_path):
    root = shutil.copytree(closed[0], tmp_path / "copy")
    (root / "runoff.toml").write_text(settings(["region"], ["mack:incurred"]))
    runoff.close(root, reason="Too fine", line="motor/north")
    assert sorted(runoff.sql("from positions", root)["line"]) == ["motor/north", "motor/south"]
    assert_adds_up(root)
    assert runoff.sql("from portfolio", root)["missing_lines"].isna().all()
