"""`init --from` proposes amounts, dimensions and currencies, and `check` reads them back."""

import re

import numpy as np
import pandas as pd
import pytest
from newcomer import answer, by_hand, saved, settings_of, started, started_and_checked, uncomment
from whole_book import MAPPING, export, net

import runoff
from runoff.warehouse.questions import Question

from support import mentions

YEARLY = "[calendar]\nmonths = 12\n"
AMOUNTS = {
    "indemnity": {"paid": "ind_paid", "case_estimate": "ind_os"},
    "expense": {"paid": "alae_paid", "case_estimate": "alae_os"},
    "recoveries": {"paid": "recovered", "subtract": True},
}
COLUMNS = ["ind_paid", "ind_os", "alae_paid", "alae_os", "recovered"]


@pytest.fixture(scope="module")
def rows():
    return export(claims_a_year=60)


def by_claim(rows, values):
    return np.array(values)[pd.factorize(rows["claim_id"])[0] % len(values)]


def latest(rows):
    return net(rows[rows["valuation_date"] == rows["valuation_date"].max()])


def has_the_totals_of(rows, checked):
    wanted = latest(rows)
    [read] = checked.lines[["claims", "paid", "case_estimate"]].to_numpy().tolist()
    sums = [len(wanted), wanted["paid"].sum(), wanted["case_estimate"].sum()]
    return not checked.errors and read == pytest.approx(sums, abs=0.005)


def switch_on(project):
    """Do as the comments say: use each proposal, in place of the columns of the totals."""
    text = project.settings_file.read_text(encoding="utf-8")
    text = re.sub(r"(?m)^columns\.(paid|payment|case_\w+|incurred|recoveries) = .*\n", "", text)
    text = re.sub(r"(?m)^# (\[claims\.\w+\] *$|\w+ = \{ (paid|payment) = )", r"\1", text)
    project.settings_file.write_text(text, encoding="utf-8")


def test_amounts_and_usual_dimensions_are_in_force_and_a_split_is_offered(tmp_path, rows):
    project = started(saved(tmp_path, rows))
    settings = settings_of(project)
    assert settings["claims"]["amounts"] == AMOUNTS
    assert settings["claims"]["dimensions"] == {"region": "State", "underwriting_year": "UWY"}
    assert not {"split", "large"} & settings["reserving"].keys()

    uncomment(project, "split = ")
    uncomment(project, "large = ")
    sizes = latest(rows).eval("paid + case_estimate")
    assert 10 <= (sizes > settings_of(project)["reserving"]["large"]).sum() < len(sizes) / 5
    checked = runoff.check(project.root)
    assert has_the_totals_of(rows, checked)
    read = checked.tables
    assert mentions(read, '"ind_paid" + "alae_paid" - "recovered" as payments to date')
    assert mentions(read, f"paid {-latest(rows)['recovered'].sum():,.2f}")
    assert mentions(read, 'region, in "State", has 2 values')
    assert mentions(read, "motor is split by region, amount into 6 segments")


def test_only_columns_that_group_whole_claims_are_dimensions(tmp_path, rows):
    further = rows.assign(
        Vertriebsweg=by_claim(rows, ["Makler", "Direkt", ""]),
        Kumul=by_claim(rows, ["Kyrill", *[""] * 20]),
        Büro=by_claim(rows, ["Köln", "Bonn"]),
        Police="P" + rows["claim_id"],
        Closed="2023-01-31",
        Workflow=np.resize(["new", "checked", "checked"], len(rows)),
        Company="Ours",
        Description=by_claim(rows, ["A long account of what happened, " * 2, "Another"]),
    )
    project = started(saved(tmp_path, further, sep=";", decimal=","))
    text = project.settings_file.read_text(encoding="utf-8")
    offered = re.findall(r'(?m)^# (\S+) = "(\w+)" +# \d+ value', text)
    assert offered == [("columns.event", "Kumul"), ("channel", "Vertriebsweg"), ("buro", "Büro")]
    assert list(settings_of(project)["claims"]["dimensions"]) == ["region", "underwriting_year"]
    for name, _ in offered:
        uncomment(project, f"{name} = ")
    assert has_the_totals_of(rows, runoff.check(project.root))


def test_the_parts_of_a_total_are_offered_and_the_total_is_read(tmp_path, rows):
    totals = rows.assign(
        total_paid=(rows["ind_paid"] + rows["alae_paid"]).round(2),
        total_os=(rows["ind_os"] + rows["alae_os"]).round(2),
    )
    project = started(saved(tmp_path, totals))
    assert settings_of(project)["claims"]["columns"]["paid"] == "total_paid"
    switch_on(project)
    assert settings_of(project)["claims"]["amounts"] == AMOUNTS
    assert has_the_totals_of(rows, runoff.check(project.root))


def test_negative_recoveries_and_amounts_of_incurred_keep_their_totals(tmp_path, rows):
    incurred = rows.assign(
        ind_incurred=(rows["ind_paid"] + rows["ind_os"]).round(2),
        alae_incurred=(rows["alae_paid"] + rows["alae_os"]).round(2),
        recovered=-rows["recovered"],
    )
    path = saved(tmp_path, incurred.drop(columns=["ind_os", "alae_os"]))
    project, checked = started_and_checked(path)
    amounts = settings_of(project)["claims"]["amounts"]
    assert amounts["expense"] == {"paid": "alae_paid", "incurred": "alae_incurred"}
    assert amounts["recoveries"] == {"paid": "recovered"}
    assert has_the_totals_of(rows, checked)


def test_transactions_have_amounts_and_their_type_is_no_dimension(tmp_path, rows):
    ordered = rows.sort_values("valuation_date")
    moves = ordered.assign(
        **(ordered[COLUMNS] - ordered.groupby("claim_id")[COLUMNS].shift(fill_value=0)).round(2),
        Kind=np.resize(["cheque", "transfer"], len(rows)),
    ).rename(columns={"valuation_date": "transaction_date"})
    moves[COLUMNS] = moves[COLUMNS].where(moves[COLUMNS] != 0)
    project, checked = started_and_checked(saved(tmp_path, moves))
    amounts = settings_of(project)["claims"]["amounts"]
    assert amounts["indemnity"] == {"payment": "ind_paid", "case_change": "ind_os"}
    assert "Kind" not in project.settings_file.read_text(encoding="utf-8")
    assert has_the_totals_of(rows, checked)


def test_a_column_for_each_year_may_be_given_for_each_amount(tmp_path):
    years = np.repeat([2021, 2022, 2023], 20)
    claims = pd.DataFrame({"claim_id": range(60), "accident_year": years})
    claims["Region"] = ["north", "south"] * 30
    for year, share in enumerate([5, 1, 3]):
        is_past = claims["accident_year"] + year <= 2023
        claims[f"Indemnity payment {year}"] = (100 + claims.index) * share * is_past
        claims[f"Expense payment {year}"] = 10 * share * is_past
    project, checked = started_and_checked(saved(tmp_path, claims))
    assert settings_of(project)["claims"]["amounts"]["expense"] == {
        "payment": "Expense payment {n}"
    }
    read = checked.tables
    assert mentions(read, f"paid {20 * (90 + 60 + 50):,.2f}")
    assert mentions(read, "has 2 values: north, south")


@pytest.mark.parametrize("settings", [MAPPING, MAPPING.partition("[claims.amounts]")[0]])
def test_a_year_is_one_value_however_it_is_written(tmp_path, rows, settings):
    """Without amounts, the file takes the fast path."""
    years = (
        rows["UWY"].astype(str).where(rows.index % 2 == 0, rows["UWY"].astype(float).astype(str))
    )
    written = net(rows).assign(UWY=years, State=rows["State"].replace("south", "NULL"))
    checked = runoff.check(by_hand(saved(tmp_path, written), YEARLY + settings).root)
    assert mentions(checked.tables, "has 6 values: 2018, 2019, 2020, 2021, 2022, 2023.")
    assert mentions(checked.tables, "has 2 values: north, unknown.")
    assert not mentions(checked.left_out, "UWY")


def test_a_question_about_amounts_is_answered_under_amounts(tmp_path, rows):
    incurred = rows.assign(
        ind_os=(rows["ind_paid"] + rows["ind_os"]).round(2),
        alae_os=(rows["alae_paid"] + rows["alae_os"]).round(2),
    )
    project = by_hand(saved(tmp_path, incurred), YEARLY + MAPPING)
    with pytest.raises(Question, match=r"under \[claims.amounts\], in place of indemnity") as asked:
        runoff.check(project.root)
    answer(project, asked.value.answers[0])
    assert has_the_totals_of(rows, runoff.check(project.root))


@pytest.mark.parametrize(
    ("heading", "place"),
    [("State", "dimensions"), ("alae_os", "amounts"), ("alae_paid", "amounts")],
)
def test_a_mistyped_heading_is_named_with_its_section(tmp_path, rows, heading, place):
    project = by_hand(saved(tmp_path, rows), YEARLY + MAPPING.replace(f'"{heading}"', '"typo"'))
    with pytest.raises(runoff.InputError, match=rf'no column "typo".*\[claims.{place}\]'):
        runoff.check(project.root)


@pytest.mark.parametrize("heading", ["Currency", "Claim Curr", None])
def test_several_currencies_need_only_their_rates(tmp_path, rows, cli, heading):
    whole, codes = net(rows).drop(columns=COLUMNS), by_claim(rows, ["EUR", "EUR", "GBP"])
    wanted = (whole["paid"] * np.where(codes == "GBP", 1.25, 1))[latest(rows).index].sum()
    if heading:
        whole[heading] = codes
    else:
        for column in ("paid", "case_estimate"):
            whole[column] = np.where(codes == "GBP", "£", "€") + whole[column].map("{:.2f}".format)
    shown = cli("init", tmp_path / "p", "--from", saved(tmp_path, whole))
    assert "a row for GBP at 2023-12-31" in shown.err
    assert "general ledger:\nrunoff check --project" in shown.err
    (tmp_path / "p/inbox/fx.csv").write_text("valuation_date,currency,rate\n2023-12-31,GBP,1.25\n")
    assert runoff.check(tmp_path / "p").lines["paid"].item() == pytest.approx(wanted, abs=0.01)


def test_a_currency_that_the_amounts_may_be_converted_from_is_a_question(tmp_path, rows):
    original = rows.assign(**{"Original Currency": by_claim(rows, ["EUR", "GBP"])})
    project, checked = started_and_checked(saved(tmp_path, original))
    assert "TO DO: Are the amounts in the currencies" in project.settings_file.read_text("utf-8")
    assert has_the_totals_of(rows, checked)
