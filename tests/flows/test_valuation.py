"""Inflation, discounting, expenses, reinsurance and claims-made cover in a close."""

import numpy as np
import pandas as pd
import pytest

import runoff

from support import project

YEARS = range(2018, 2024)
SETTINGS = {
    "plain": "",
    "same-rate": "inflation = { past = 0.1, future = 0.1 }",
    "index": 'inflation = { past = "cpi", future = 0 }',
    "separation": 'inflation = { past = "separation", future = "forecast" }',
    "flat": "discount = 0.04\nexpense = 0.05",
    "curve": 'discount = "curve"',
    "treaties": """[[LINE.reinsurance]]\norigin = "2022.."\nquota_share = 0.2
        [[LINE.reinsurance]]\norigin = 2023\nretention = 100\nlimit = 600""",
    "claims-made": "claims_made = true",
}
CURVES = """name,valuation_date,maturity,rate
curve,2023-12-31,1,0.02
curve,2023-12-31,3,0.04
curve,2022-12-31,1,0.09
forecast,2023-12-31,1,0.1
"""


def price(year):
    return 1.1 ** (year - 2023)


def extracts(line):
    """Each year has five claims that pay 500, 300 and 200 in the money of 2023, one a year late."""
    for accident in YEARS:
        for claim, delay in enumerate([0, 0, 0, 0, 1]):
            years = range(accident + delay, accident + delay + 3)
            payments = {
                year: a * price(year) for year, a in zip(years, (500, 300, 200), strict=True)
            }
            for valued in range(accident + delay, YEARS.stop):
                paid = sum(amount for year, amount in payments.items() if year <= valued)
                yield {
                    "valuation_date": f"{valued}-12-31",
                    "accident_date": f"{accident}-06-30",
                    "reporting_date": f"{accident + delay}-07-01",
                    "claim_id": f"{line}.{accident}.{claim}",
                    "line": line,
                    "paid": round(paid, 4),
                    "case_estimate": round(sum(payments.values()) - paid, 4),
                }


def to_come(growth):
    """The true payments of the next three years, in the money of 2023 times `growth`."""
    return np.array([4 * 300 + 4 * 200 + 500 + 300 + 200, 4 * 200 + 300 + 200, 200]) * growth


def valued_project(folder, settings):
    frame = pd.DataFrame(row for line in settings for row in extracts(line))
    text = "[calendar]\nmonths = 12\n[reserving]\n"
    text += 'models = ["mack", "mack:incurred", "neuhaus"]\nselect = "mack"\n'
    for name, own in settings.items():
        text += f"[LINE]\n{own}\n".replace("LINE", f"lines.{name}")
    opened = project(folder, frame, text)
    (opened.inbox / "curves.csv").write_text(CURVES)
    index = pd.DataFrame({"name": "cpi", "period": range(2018, 2026)})
    index.assign(value=price(index["period"]) * np.where(index["period"] > 2023, 9, 1)).to_csv(
        opened.inbox / "index.csv", index=False
    )
    return opened.root


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    root = valued_project(tmp_path_factory.mktemp("valued"), SETTINGS)
    assert not runoff.close(root).failed_lines
    return lambda table, line, where="selected": runoff.sql(
        f"from {table} where line = '{line}' and {where}", root
    )


def flows(rows, line, column="nominal", where="selected"):
    return rows("cash_flows", line, where).groupby("future_period")[column].sum().to_numpy()[:3]


@pytest.mark.parametrize("line", ["plain", "same-rate", "separation"])
def test_inflation_that_goes_on_as_before_is_not_counted_twice(rows, line):
    assert flows(rows, line) == pytest.approx(to_come(1.1 ** np.arange(1, 4)), rel=1e-5)


def test_inflation_that_stops_leaves_prices_at_the_valuation_dates(rows):
    assert flows(rows, "index") == pytest.approx(to_come(1.1**0.5), rel=1e-5)


@pytest.mark.parametrize("model", ["mack", "neuhaus"])
def test_inflated_models_of_incurred_reach_the_true_cost_and_report_it_all(rows, model):
    where = f"model = '{model}' and measure = 'incurred'"
    total = rows("totals", "same-rate", where).iloc[0]
    assert total["reserve"] == pytest.approx(to_come(1.1 ** np.arange(1, 4)).sum(), rel=0.01)
    reported = rows("expected", "same-rate", where)["reported_cost"].sum()
    assert reported == pytest.approx(total["reserve"] - total["case_estimate"])


@pytest.mark.parametrize(("line", "rates"), [("flat", [0.04] * 3), ("curve", [0.02, 0.025, 0.035])])
def test_payments_are_discounted_from_the_middle_of_their_period(rows, line, rates):
    expected = flows(rows, line) / (1 + np.array(rates)) ** [0.5, 1.5, 2.5]
    assert flows(rows, line, "discounted") == pytest.approx(expected)
    assert rows("totals", line)["discounted_reserve"].item() == pytest.approx(expected.sum())


def test_expenses_stand_apart_and_nothing_is_discounted_unless_asked(rows):
    flat, plain = (rows("totals", line).iloc[0] for line in ("flat", "plain"))
    assert (flat["reserve"], flat["expense"]) == pytest.approx(
        [plain["reserve"], 0.05 * plain["reserve"]]
    )
    assert np.isnan([plain["discounted_reserve"], plain["expense"]]).all()
    assert (plain["ceded_reserve"], plain["net_reserve"]) == pytest.approx([0, plain["reserve"]])


def test_excess_of_loss_covers_each_reported_claim_net_of_the_quota_share(rows):
    origins = rows("reserves", "treaties").set_index("origin")
    assert origins.loc[:"2021", "ceded_ultimate"].tolist() == [0] * 4
    assert origins.loc["2022", "ceded_reserve"] == pytest.approx(
        0.2 * origins.loc["2022", "reserve"]
    )
    # Four claims have paid 500 of 1,072. Of the 80% kept, the layer has paid 300 and is used up.
    young = origins.loc["2023"]
    assert young["ceded_paid"] == pytest.approx(0.2 * 2000 + 4 * 300)
    assert young["ceded_reserve"] == pytest.approx(0.2 * young["reserve"] + 4 * 300)
    assert len(rows("recoveries", "treaties", "true")) == 4
    total = rows("totals", "treaties").iloc[0]
    assert total["net_ultimate"] + origins["ceded_ultimate"].sum() == pytest.approx(
        total["ultimate"]
    )


def test_a_claims_made_line_has_no_ibnr_in_any_model(rows):
    totals = rows("totals", "claims-made", "true").set_index("model")
    assert totals.loc["neuhaus", ["ibnr", "ibnr_claims"]].tolist() == [0, 0]
    assert totals["reserve"].to_numpy() == pytest.approx(totals["case_estimate"], rel=1e-4)


@pytest.mark.parametrize(
    ("own", "as_of", "words"),
    [
        ('discount = "curve"', "2021-12-31", 'curve "curve" has no rates at 2021-12-31'),
        ('discount = "curv"', None, 'Did you mean "curve"'),
        (
            'inflation = { past = "wages", future = 0 }',
            None,
            'index "wages", which the inbox lacks',
        ),
        ("reinsurance = [{ quota_share = 0.6 }, { quota_share = 0.6 }]", None, "same money twice"),
        ("reinsurance = [{ retention = 1 }, { retention = 9 }]", None, "same money twice"),
        ('reinsurance = [{ origin = "2022Q3..", quota_share = 0.5 }]', None, "within 2022"),
    ],
)
def test_terms_that_cannot_be_applied_are_bad_input(tmp_path, own, as_of, words):
    with pytest.raises(runoff.InputError, match=words):
        runoff.close(valued_project(tmp_path, {"m": own}), as_of)
