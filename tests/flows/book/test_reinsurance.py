"""Layers at ultimate, aggregate terms, the net range and the net run-off in a close."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import runoff
from runoff.simulation.claims import Line
from runoff.warehouse.store.schemas import NET_RANGE

from support import built, project, simulated

LONG = Line(name="long", claims_a_year=500, reporting_delay=0.5, foresight=0.6, large_share=0)
SMALL = Line(name="small", claims_a_year=300, size_spread=0.4, large_share=0, settlement=0.6)
LARGE_CLAIMS = {
    # Accident, cost, and the payment with its date.
    "A": (date(2021, 5, 1), 180_000, 180_000, date(2021, 12, 31)),
    "B": (date(2022, 2, 1), 250_000, 250_000, date(2022, 12, 31)),
    "C": (date(2022, 8, 1), 400_000, 150_000, date(2023, 12, 31)),
    "D": (date(2023, 2, 1), 160_000, 0, date.max),
    "E": (date(2023, 5, 1), 190_000, 0, date.max),
}
LAYER = "retention = 5_000, limit = 10_000"
AGGREGATE = "retention = 1e5, limit = 2e5, aggregate_deductible = 1e5, aggregate_limit = 220_000"
HELD = ", ".join(f'{{ claim = "{c}", reason = "Large", from = 2020-03-31 }}' for c in LARGE_CLAIMS)
SETTINGS = f"""
claims.ids_per_line = true
reserving = {{ models = ["mack:incurred"], annual = ["mack"] }}
[lines.quota]
reinsurance = [{{ quota_share = 0.25 }}]
[lines.ultimate]
models = ["neuhaus", "mack:incurred"]
reinsurance = [{{ {LAYER}, basis = "ultimate" }}]
[lines.aggregate]
reinsurance = [{{ {AGGREGATE}, basis = "ultimate" }}]
exclude = [{HELD}]
"""
LATER_LINES = f"""[lines.on-top]
reinsurance = [{{ {LAYER}, basis = "ultimate" }}]
add = [{{ amount = 3e5, origin = "2023Q4", part = "ibnr", reason = "Storm", as_of = 2023-12-31 }}]
[lines.aggregate-at-case]
reinsurance = [{{ {AGGREGATE} }}]
exclude = [{HELD}]
"""


def large_claims(days):
    for claim, (accident, cost, payment, paid_on) in LARGE_CLAIMS.items():
        for day in (day for day in days if day >= accident):
            paid = payment * (day >= paid_on)
            yield {
                "valuation_date": day,
                "accident_date": accident,
                "reporting_date": accident,
                "claim_id": claim,
                "status": "closed" if paid == cost else "open",
                "paid": paid,
                "case_estimate": cost - paid,
            }


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """The project, closed at two quarters. The second close has two more lines."""
    frame, (long, _) = simulated(LONG, SMALL, years=range(2016, 2024))
    plain, small = (frame[frame["line"] == line] for line in ("long", "small"))
    small = small[pd.to_datetime(small["accident_date"]).dt.year >= 2020]
    with_large = pd.concat([small, pd.DataFrame(large_claims(set(small["valuation_date"])))])
    lines = [plain.assign(line="ultimate"), with_large.assign(line="aggregate")]
    lines += [small.assign(line=line) for line in ("plain", "quota")]
    opened = project(tmp_path_factory.mktemp("ceded"), pd.concat(lines), SETTINGS)
    assert not runoff.close(opened.root, "2023-09-30").failed_lines
    later = [plain.assign(line="on-top"), with_large.assign(line="aggregate-at-case")]
    pd.concat(later).to_csv(opened.inbox / "claims-2.csv", index=False)
    opened.settings_file.write_text(SETTINGS + LATER_LINES)
    assert not runoff.close(opened.root).failed_lines
    return opened.root, long


@pytest.fixture(scope="module")
def rows(book):
    def of(table, line=None, where="true", day="2023-12-31"):
        where += f" and line = '{line}'" if line else ""
        return runoff.sql(f"from {table} where as_of = '{day}' and {where}", book[0])

    return of


@pytest.mark.parametrize("line", ["aggregate", "aggregate-at-case"])
def test_an_aggregate_layer_worked_out_by_hand(rows, line):
    """In thousands, 200 in excess of 100, with an aggregate deductible of 100 and a limit of 220.

    2021 has 80 in the layer, all within the deductible. 2022 has 150 + 200, which the limit cuts
    to 220. Of those B has paid 150 - 100, and then C 50. 2023 has 60 + 90, and so recovers 50.
    """
    origins = rows("reserves", line, "selected and ceded_ultimate <> 0").set_index("origin")
    assert origins["ceded_paid"].to_dict() == pytest.approx(
        {"2022Q1": 50_000, "2022Q3": 50_000, "2023Q1": 0, "2023Q2": 0}
    )
    assert origins["ceded_reserve"].tolist() == pytest.approx([0, 120_000, 20_000, 30_000])
    diagonals = rows("ceded_triangles", line).groupby("period_end")
    ceded = diagonals[["ceded_paid", "ceded_incurred"]].sum().rename(index=lambda d: str(d)[:10])
    assert ceded.loc["2022-06-30"].tolist() == pytest.approx([0, 50_000])
    assert ceded.loc["2022-12-31"].tolist() == pytest.approx([50_000, 220_000])
    assert ceded.loc["2023-12-31"].tolist() == pytest.approx([100_000, 270_000])


def test_a_layer_at_ultimate_takes_its_true_share_of_each_models_reserve(book, rows):
    cost, totals = book[1].payments.sum(axis=1), rows("totals", "ultimate")
    truth = np.clip(cost - 5_000, 0, 10_000).sum() - totals["ceded_paid"].iloc[0]
    true_share = truth / (cost.sum() - totals["paid"].iloc[0])
    shares = totals["ceded_reserve"] / totals["reserve"]
    assert shares.tolist() == pytest.approx([true_share, true_share], rel=0.15)
    assert rows("recoveries", "ultimate")["ceded_reserve"].sum() < 0.6 * truth


def test_ceded_and_net_add_up_to_the_gross_of_each_origin(rows):
    origins = rows("reserves")
    for amount in ("paid", "reserve", "ultimate"):
        both = origins[f"ceded_{amount}"] + origins[f"net_{amount}"]
        assert both.tolist() == pytest.approx(origins[amount].tolist())
    assert rows("checks", where="check_name in ('net_reserve', 'layers_valued')")["passed"].all()


def test_an_amount_on_top_for_unreported_claims_cedes_as_late_claims_do(book, rows):
    cost = book[1].payments.sum(axis=1)
    true_share = np.clip(cost - 5_000, 0, 10_000).sum() / cost.sum()
    ceded = rows("reserves", "on-top", "origin = '2023Q4'").set_index("model")["ceded_reserve"]
    assert ceded["booked"] - ceded["mack"] == pytest.approx(true_share * 300_000, rel=0.2)


def test_the_net_range_follows_the_treaty(rows):
    totals = rows("totals", where="selected").set_index("line")
    net, gross = totals[list(NET_RANGE)], totals[[name[4:] for name in NET_RANGE]]
    assert net.loc["plain"].tolist() == gross.loc["plain"].tolist()
    assert net.loc["quota"].tolist() == pytest.approx((0.75 * gross.loc["quota"]).tolist())
    assert (net.loc["ultimate"].to_numpy() < gross.loc["ultimate"].to_numpy()).all()
    assert net.loc["ultimate"].iloc[1:].is_monotonic_increasing
    # The layer takes only claims that are held at their estimates, and so no uncertainty.
    assert net.loc["aggregate", "net_se"] == pytest.approx(gross.loc["aggregate", "se"])
    assert net.loc["aggregate-at-case"].isna().all()


def test_the_portfolio_has_a_net_range_if_every_line_has_one(rows):
    errors = rows("totals", where="selected", day="2023-09-30")["net_se"]
    portfolio = rows("portfolio", day="2023-09-30").set_index("dependence")
    assert portfolio["net_se"].to_dict() == pytest.approx(
        {"full": errors.sum(), "independent": (errors**2).sum() ** 0.5}
    )
    assert (portfolio["net_q05"] < portfolio["net_reserve"]).all()
    assert rows("portfolio")["net_se"].isna().all()


def test_the_run_off_is_split_into_ceded_and_net(rows):
    run_off = rows("run_off_totals").set_index("line")
    columns = ["opening_reserve", "paid", "closing_reserve", "result"]
    ceded, net = ([f"{side}_{name}" for name in columns] for side in ("ceded", "net"))
    assert run_off.loc["aggregate", ceded].tolist() == pytest.approx(
        [220_000, 50_000, 170_000, 0], abs=0.01
    )
    assert run_off.loc["quota", net].tolist() == pytest.approx(
        (0.75 * run_off.loc["quota", columns]).tolist()
    )
    assert run_off.loc["plain", net].tolist() == run_off.loc["plain", columns].tolist()


def test_the_report_names_the_basis_and_the_workbook_has_the_triangles(book, rows):
    folder = book[0] / "results" / "2023-12-31_001"
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Layers at ultimate" in page
    assert "Layers at case" in page
    sheets = load_workbook(folder / "report.xlsx", data_only=True)
    totals = rows("totals", where="selected")
    for side in ("ceded", "net"):
        cells = pd.DataFrame(sheets[f"S.19.01 {side} paid"].values)
        by_year = cells[cells[0].isin(totals["line"])]
        assert by_year.iloc[:, -1].sum() == pytest.approx(totals[f"{side}_paid"].sum())
    assert {"Net", "Net run-off", "S.19.01 net case estimates"} <= set(sheets.sheetnames)


def test_a_layer_at_ultimate_is_reproduced(book):
    assert runoff.reproduce("2023-09-30", book[0])["same"].all()


@pytest.mark.parametrize(
    ("origin", "years"), [("..", [1, 1, 2]), ("2021Q3..", [1, 2, 2]), ("..2023Q2", [1, 2, 2])]
)
def test_treaty_years_run_from_the_renewal(tmp_path, origin, years):
    text = f'lines.m.reinsurance = [{{ origin = "{origin}", {AGGREGATE} }}]'
    with built(project(tmp_path, "2023-03-31,2022-04-01,2022-04-01,1,m,open,0,1", text)) as db:
        found = db.sql("select treaty_year from layers where origin <> '2022Q4' order by origin")
        assert (found.df()["treaty_year"].rank(method="dense")).tolist() == years


def test_aggregate_terms_without_a_layer_are_bad_input(tmp_path):
    text = "lines.m.reinsurance = [{ quota_share = 0.5, aggregate_limit = 9 }]"
    with pytest.raises(runoff.InputError, match="Aggregate terms belong to a layer"):
        runoff.check(project(tmp_path, None, text).root)
