"""Treaties on a line that is split: they act on whole claims, and are then shared out."""

import numpy as np
import pandas as pd
import pytest
import whole_book

import runoff

from support import built, project

LAYER = "retention = 10_000, limit = 30_000"
AT_CASE = f"""reinsurance = [
    {{ origin = "2021..", quota_share = 0.2 }},
    {{ {LAYER}, aggregate_deductible = 50_000, aggregate_limit = 400_000 }},
]"""
AT_ULTIMATE = f'reinsurance = [{{ {LAYER}, basis = "ultimate" }}]'
SPLIT = 'split = ["region", "amount"]'
LINES = {
    "whole": AT_CASE,
    "split": f"{SPLIT}\n{AT_CASE}",
    "whole-ultimate": AT_ULTIMATE,
    "split-ultimate": f"{SPLIT}\n{AT_ULTIMATE}",
    "layered": f'split = ["layer"]\nlarge = 8_000\n{AT_ULTIMATE}',
    "stormy": """split = ["event"]
        reinsurance = [{ retention = 60_000, basis = "ultimate" }]
        [lines."stormy/storm"]
        estimate = [{ ultimate = 5_000_000, reason = "A survey", from = 2023-12-31 }]""",
    "branch": f'split = ["region"]\n[lines."branch/north"]\nreinsurance = [{{ {LAYER} }}]',
    "broken": f"""split = ["region"]\n{AT_CASE}
        [lines."broken/south"]
        exclude = [{{ claim = "none", reason = "No such claim", from = 2023-12-31 }}]""",
}
COMMON = f"""calendar.months = 12
reserving.models = ["mack:incurred"]
claims.ids_per_line = true
{whole_book.MAPPING.replace("region =", 'event = "Cat"\nregion =')}"""


@pytest.fixture(scope="module")
def export():
    rows = whole_book.export(claims_a_year=600)
    is_late = pd.to_datetime(rows["accident_date"]) >= "2023-09-01"
    is_small = rows["ind_paid"] + rows["ind_os"] < 10_000
    return rows.assign(Cat=np.where(is_late & is_small, "storm", ""))


@pytest.fixture(scope="module")
def rows(tmp_path_factory, export):
    text = COMMON + "".join(f"[lines.{name}]\n{own}\n" for name, own in LINES.items())
    frame = pd.concat(export.assign(line=name) for name in LINES)
    root = project(tmp_path_factory.mktemp("segments"), frame, text).root
    assert list(runoff.close(root).failed_lines) == ["broken/south"]
    return lambda table, line, where="true": runoff.sql(
        f"from {table} where split_part(line, '/', 1) = '{line}' and {where}", root
    )


@pytest.mark.parametrize(
    ("table", "keys", "columns"),
    [
        ("reserves", ["origin"], ["ceded_paid", "net_paid"]),
        ("ceded_triangles", ["origin", "age"], ["ceded_paid", "ceded_incurred", "net_incurred"]),
        ("recoveries", ["claim_id"], ["incurred", "ceded_reserve"]),
    ],
)
def test_at_case_the_segments_cede_what_the_whole_line_does(rows, table, keys, columns):
    whole, split = (rows(table, line).groupby(keys)[columns].sum() for line in ("whole", "split"))
    assert whole.to_numpy().any()
    assert split.to_numpy() == pytest.approx(whole.to_numpy(), abs=0.005)


def test_the_aggregate_terms_act_on_all_segments_together(rows, export):
    claims = whole_book.net(export[export["valuation_date"] == export["valuation_date"].max()])
    year = pd.to_datetime(claims["accident_date"]).dt.year
    kept = np.where(year < 2021, 1, 0.8)

    def recovered(amount):
        in_layer = (kept * amount - 10_000).clip(0, 30_000).groupby(year).sum()
        return (in_layer - 50_000).clip(0, 400_000)

    expected = recovered(claims["paid"] + claims["case_estimate"]) - recovered(claims["paid"])
    origins = rows("reserves", "split").groupby("origin")[["reserve", "ceded_reserve"]].sum()
    in_layer = origins["ceded_reserve"] - origins["reserve"] * [0, 0, 0.2, 0.2, 0.2]
    assert expected.any()
    assert in_layer.tolist() == pytest.approx(expected.tolist(), abs=0.005)


@pytest.mark.parametrize("line", ["split-ultimate", "layered"])
def test_at_ultimate_a_split_line_cedes_about_the_same_share(rows, line):
    whole, split = rows("totals", "whole-ultimate"), rows("totals", line, "selected")
    assert split["ceded_paid"].sum() == pytest.approx(whole["ceded_paid"].item(), abs=0.005)
    assert split["ceded_reserve"].sum() / split["reserve"].sum() == pytest.approx(
        (whole["ceded_reserve"] / whole["reserve"]).item(), rel=0.1
    )
    assert split["net_se"].sum(skipna=False) < split["se"].sum()


def test_a_layer_is_shared_out_to_the_excess_and_never_to_the_salvage(rows):
    assert rows("totals", "layered", "line like '%capped'")["ceded_ultimate"].item() == 0
    salvage = rows("totals", "split-ultimate", "line like '%recoveries'")
    assert salvage["ceded_ultimate"].tolist() == [0, 0]


def test_an_events_estimate_is_more_claims_and_not_larger_ones(rows):
    """Its claims are far below the retention. Scaled up to the estimate, most would pass it."""
    storm = rows("totals", "stormy", "selected and line like '%storm'").iloc[0]
    assert storm["reserve"] > 10 * storm["case_estimate"]
    assert storm["ceded_reserve"] < 0.02 * storm["reserve"]


def test_a_branchs_treaty_covers_only_its_claims(rows, export):
    claims = whole_book.net(export[export["valuation_date"] == export["valuation_date"].max()])
    in_layer = (claims["paid"] + claims["case_estimate"] - 10_000).clip(0, 30_000)
    assert rows("totals", "branch").set_index("line")["ceded_ultimate"].to_dict() == pytest.approx(
        {"branch/north": in_layer[claims["State"] == "north"].sum(), "branch/south": 0}
    )


def test_a_line_that_lacks_a_segment_shows_no_ceded_figure(rows):
    north = rows("totals", "broken", "selected").iloc[0]
    assert north[["ceded_paid", "ceded_reserve", "net_reserve", "net_se"]].isna().all()
    [message] = rows("checks", "broken", "check_name = 'layers_valued'")["message"].unique()
    assert "no result for broken/south" in message


def test_a_layer_needs_one_quota_share_on_all_parts_of_a_claim(tmp_path, export):
    text = f"""{COMMON}[lines.motor]\n{SPLIT}\n{AT_ULTIMATE}
        [lines."motor/*/expense"]\nreinsurance = [{{ quota_share = 0.5 }}]"""
    with (
        pytest.raises(runoff.InputError, match="differs between its parts motor/north/expense"),
        built(project(tmp_path, export, text)),
    ):
        pass
