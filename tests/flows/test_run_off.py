"""The causes of a run-off result, on books that follow their pattern but for one thing."""

from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import runoff
from runoff.warehouse.store.schemas import CAUSES

from support import mentions, project

QUIET = dict.fromkeys(CAUSES, 0)
SETTINGS = """
[calendar]
months = 12
[reserving]
models = ["neuhaus"]
[lines.number]
models = ["neuhaus", "mack:incurred"]
[lines.triangle]
select = "mack:paid"
[lines.taken]
select = "mack:paid"
[[lines.judged.add]]
amount = 700
origin = 2022
reason = "A court case"
as_of = 2023-12-31
"""


def claim(line, accident, delay, number, year, extra=0):
    """Set up at 80 with 10 paid, revised to 100 with 50 paid, and then settled."""
    paid, incurred = [(10, 80), (50, 100), (100, 100)][min(year - accident - delay, 2)]
    return {
        "valuation_date": f"{year}-12-31",
        "accident_date": f"{accident}-06-30",
        "reporting_date": f"{accident + delay}-07-01",
        "claim_id": f"{line}.{accident}.{delay}.{number}",
        "line": line,
        "paid": paid,
        "case_estimate": incurred + extra - paid,
    }


def book(line, years=range(2017, 2024)):
    """Each year has ten claims reported at once, and four a year later."""
    return [
        claim(line, accident, delay, number, year)
        for year in years
        for accident in range(2017, year + 1)
        for delay, count in enumerate([10, 4][: year - accident + 1])
        for number in range(count)
    ]


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    names = ["plain", "number", "severity", "revalued", "triangle", "judged", "moved", "taken"]
    frame = pd.DataFrame([row for name in [*names, "ended", "switched"] for row in book(name)])
    opened = project(tmp_path_factory.mktemp("causes"), frame, SETTINGS)
    for day in ("2021-12-31", "2022-12-31"):
        runoff.close(opened.root, day)

    def now(claim_id):
        return (frame["claim_id"] == claim_id) & (frame["valuation_date"] == "2023-12-31")

    frame.loc[now("severity.2022.1.0"), "case_estimate"] += 30
    frame.loc[now("revalued.2021.1.0"), "case_estimate"] += 40
    frame.loc[now("triangle.2022.0.0"), ["paid", "case_estimate"]] += [20, -20]
    frame.loc[now("switched.2022.0.0"), ["paid", "case_estimate"]] += [20, -20]
    frame.loc[now("moved.2021.0.0"), "line"] = "taken"
    more = pd.DataFrame([claim("number", 2022, 1, 4, 2023), *book("new")])
    pd.concat([frame[frame["line"] != "ended"], more]).to_csv(
        opened.inbox / "claims.csv", index=False
    )
    opened.settings_file.write_text(SETTINGS + '[lines.switched]\nselect = "mack:paid"')
    return opened.root, runoff.close(opened.root)


@pytest.fixture(scope="module")
def totals(closed):
    return runoff.run_off(closed[0]).set_index("line")


@pytest.mark.parametrize(
    ("line", "causes"),
    [
        ("plain", {}),
        ("number", {"new_claims_number": -100}),
        ("severity", {"new_claims_severity": -30}),
        ("revalued", {"revaluation": -40}),
        ("triangle", {"actual_less_expected": -20}),
        ("judged", {"judgement": -700}),
        ("moved", {"restatement": 100}),
        ("taken", {"restatement": -100, "actual_less_expected": -50}),
        ("ended", {"restatement": 6 * 1400}),
        ("new", {"restatement": -6 * 1400}),
    ],
)
def test_each_surprise_shows_as_its_own_cause(totals, line, causes):
    found = totals.loc[line, list(CAUSES)].to_dict()
    assert sum(found.values()) == pytest.approx(totals.loc[line, "result"], abs=1e-6)
    # A surprise also revises the patterns, and so what is still to come.
    if line in ("severity", "revalued", "triangle", "moved", "taken"):
        found["reestimation"] = 0
    assert found == pytest.approx(QUIET | causes, abs=1e-6)


def test_a_payment_ahead_of_the_pattern_is_grossed_up_as_a_reestimate(closed):
    origin = (
        runoff.run_off(closed[0], by_origin=True)
        .set_index(["line", "origin"])
        .loc["triangle", "2022"]
    )
    assert origin["reestimation"] == pytest.approx(-20 * (1400 / 540 - 1))


def test_a_change_of_the_selected_model_is_a_judgement(closed, totals):
    reserves = runoff.sql(
        "from reserves where as_of = '2023-12-31' and line = 'switched' and origin < '2023'",
        closed[0],
    )
    by_model = reserves.groupby(["model", "measure"])["reserve"].sum()
    assert totals.loc["switched", "judgement"] == pytest.approx(
        by_model["neuhaus", "incurred"] - by_model["mack", "paid"]
    )


def test_actual_stands_against_what_the_prior_run_expected(totals):
    row = totals.loc["number"]
    assert row[["expected_claims", "actual_claims"]].tolist() == pytest.approx([4, 5])
    # Ten claims pay 40 and ten 50, four pay 10, four 40 and four 50; the fifth new one pays 10.
    assert row[["expected_paid", "actual_paid"]].tolist() == pytest.approx([1300, 1310])
    assert row[["expected_reported_cost", "actual_reported_cost"]].tolist() == pytest.approx(
        [600, 680]
    )


def test_the_result_is_placed_in_the_range_that_the_prior_run_gave_for_that_time(closed, totals):
    query = "select one_year_se from positions where as_of = '2022-12-31' and line = 'number'"
    se = runoff.sql(query, closed[0])["one_year_se"].item()
    assert totals.loc["number", "result_se"] == pytest.approx(se)
    # Four claims of 100, by Poisson, and a smaller error for having estimated the four.
    assert 1 < se / (np.sqrt(4) * 100) < np.sqrt(2)
    assert totals.loc["number", "percentile"] == pytest.approx(100 * NormalDist(0, se).cdf(-100))


def test_results_since_an_earlier_close_are_the_sum_of_the_steps(closed, cli):
    arguments = ["run-off", "--project", closed[0], "--by-origin", "--format", "json"]
    whole = pd.DataFrame(cli(*arguments, "--since", "2021-12-31").json).set_index(
        ["line", "origin"]
    )
    steps = runoff.sql("from run_off where origin <= '2021'", closed[0])
    summed = steps.groupby(["line", "origin"])["result"].sum()
    assert whole["result"].to_dict() == pytest.approx(summed.to_dict(), abs=1e-6)
    assert whole[list(CAUSES)].sum(axis=1).to_numpy() == pytest.approx(whole["result"], abs=1e-6)
    assert cli(*arguments, "--since", "year-end").json == cli(*arguments).json
    assert "new claims number" in cli(*arguments[:3]).out
    assert cli(*arguments, "--since", "2023-12-31").code == 2


def test_a_new_and_an_ended_line_are_named(closed):
    assert mentions(closed[1].warnings, "new: The line is new since run 2022-12-31_001")
    assert mentions(closed[1].warnings, "ended: Run 2022-12-31_001 reserved this line")
    assert not mentions(closed[1].warnings, "do not add up")
