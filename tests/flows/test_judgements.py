"""Judgements in a close. One project has a line for each, all with the same claims."""

import json

import numpy as np
import pandas as pd
import pytest

import runoff
from runoff.cli.summary import show_close
from runoff.simulation.claims import Line

from support import mentions, project, report_of, simulated

DATED = 'reason = "discussed"\nfrom = 2023-12-31'
CLAIM = "m-590"
SETTINGS = {
    "plain": "",
    "ratio": f"""select = "mack"
        options.mack.last = 5
        [[LINE.exclude]]\norigin = "2023Q2"\nage = 3\n{DATED}""",
    "claim": f'[[LINE.exclude]]\nclaim = "{CLAIM}"\n{DATED}',
    "without": "",
    "override": f"""select = "bornhuetter-ferguson"
        [[LINE.override]]\nmodel = "bornhuetter-ferguson"\nloss_ratio = 0.6\n{DATED}
        [[LINE.override]]\nmodel = "bornhuetter-ferguson"
        loss_ratio = {{ 2023 = 0.9 }}\n{DATED}""",
    "weights": f"""select = "odp-bootstrap"
        [[LINE.weights]]\norigin = "2023.."\nmodels = {{ neuhaus = 0.25, mack = 0.75 }}\n{DATED}""",
    "handed-over": f"""[[LINE.weights]]\norigin = "..2021"\nmodels = {{ mack = 1 }}\n{DATED}
        [[LINE.weights]]\norigin = "2022.."\nmodels = {{ mack = 1 }}\n{DATED}""",
    "add": """[[LINE.add]]\namount = 50000\norigin = 2023\npart = "ibnr"
        reason = "a storm"\nas_of = 2023-12-31""",
    "dated": """[[LINE.exclude]]\nclaim = "none"\nreason = "later"\nfrom = 2024-03-31
        [[LINE.exclude]]\norigin = 1999\nreason = "over"\nfrom = 2020-03-31\nuntil = 2023-09-30
        [[LINE.add]]\namount = 1\nreason = "last quarter"\nas_of = 2023-09-30""",
    "no-ratio": f"[[LINE.exclude]]\norigin = 1999\n{DATED}",
    "no-claim": f'[[LINE.exclude]]\nclaim = "m-0"\n{DATED}',
    "no-model": f'[[LINE.override]]\nmodel = "cape-cod"\nlast = 3\n{DATED}',
    "no-step": f'[[LINE.override]]\nmodel = "mack"\nfactors = {{ 4 = 1.5 }}\n{DATED}',
    "no-origin": f"[[LINE.weights]]\norigin = 2030\nmodels = {{ mack = 1 }}\n{DATED}",
}


@pytest.fixture(scope="module")
def claims():
    return simulated(Line(name="m", claims_a_year=150))[0]


@pytest.fixture(scope="module")
def closed(claims, tmp_path_factory):
    frame = pd.concat(claims.assign(line=name) for name in SETTINGS)
    frame = frame[(frame["line"] != "without") | (frame["claim_id"] != CLAIM)]
    text = '[claims]\nids_per_line = true\n[reserving]\nmodels = ["neuhaus", "mack"]\n'
    for name, own in SETTINGS.items():
        text += f"[LINE]\n{own}\n".replace("LINE", f"lines.{name}")
    opened = project(tmp_path_factory.mktemp("judged"), frame, text)
    premium = [(name, year, 1e6) for name in SETTINGS for year in range(2020, 2024)]
    pd.DataFrame(premium, columns=["line", "origin", "premium"]).to_csv(
        opened.inbox / "exposure.csv", index=False
    )
    return opened.root, runoff.close(opened.root)


@pytest.fixture
def rows(closed):
    def read(table, line, where="selected"):
        return runoff.sql(f"from {table} where line = '{line}' and {where}", closed[0])

    return read


def test_each_ratio_is_listed_as_used_or_excluded_and_why(rows):
    ratios = rows("ratios", "ratio", "selected and age = 3").set_index("origin")
    assert ratios.index[ratios["used"]].tolist() == ["2022Q3", "2022Q4", "2023Q1", "2023Q3"]
    assert ratios.loc["2023Q2", "reason"] == "excluded: discussed"
    assert set(ratios.loc[:"2022Q2", "reason"]) == {"not among the last 5"}


def test_the_effects_lead_from_the_reserve_without_judgements_to_the_booked_one(rows):
    for line in ("ratio", "claim", "override", "weights", "add"):
        steps, [total] = rows("judgements", line, "true"), rows("totals", line).to_dict("records")
        assert steps["effect"].abs().min() > 1
        assert steps["reserve_without"].iloc[0] == pytest.approx(
            total["reserve_without_judgements"]
        )
        assert total["reserve_without_judgements"] + steps["effect"].sum() == pytest.approx(
            total["reserve"]
        )
    plain = rows("totals", "plain", "model = 'mack'")["reserve"].item()
    assert rows("totals", "ratio")["reserve_without_judgements"].item() == pytest.approx(plain)
    stored = rows("judgements", "ratio", "kind = 'exclude'").iloc[0]
    assert json.loads(stored["terms"]) == {"origin": "2023Q2", "age": 3}
    assert (stored["reason"], str(stored["holds_from"])) == ("discussed", "2023-12-31")


@pytest.mark.parametrize("model", ["neuhaus", "mack"])
def test_an_excluded_claim_leaves_the_fit_and_is_held_at_its_case_estimate(rows, claims, model):
    claim = claims[claims["claim_id"] == CLAIM].iloc[-1]
    assert claim["case_estimate"] > 0
    held, absent, plain = (
        rows("totals", line, f"model = '{model}'").iloc[0] for line in ("claim", "without", "plain")
    )
    assert held["reserve"] == pytest.approx(absent["reserve"] + claim["case_estimate"])
    assert held["se"] == pytest.approx(absent["se"])
    assert (held["paid"], held["case_estimate"]) == (plain["paid"], plain["case_estimate"])


def test_a_later_prior_for_some_origins_adds_to_an_earlier_one_for_all(rows):
    priors = rows("diagnostics", "override", "selected and name = 'prior_rate'")
    assert priors["value"].tolist() == pytest.approx([0.6] * 12 + [0.9] * 4)


def test_weighted_models_are_booked_with_one_models_range_moved_to_their_means(rows):
    by_model = rows("reserves", "weights", "true").pivot(index="origin", columns="model")
    reserve = by_model["reserve"]
    young = 0.25 * reserve["neuhaus"] + 0.75 * reserve["mack"]
    expected = np.where(reserve.index >= "2023", young, reserve["odp-bootstrap"])
    assert reserve["booked"].to_numpy() == pytest.approx(expected)
    total = rows("totals", "weights").iloc[0]
    assert (total["model"], total["adjustment"], np.isnan(total["rbns"])) == ("booked", 0, True)
    draws = rows("draws", "weights", "true").groupby(["model", "draw"])["reserve"].sum()
    assert draws["booked"].mean() == pytest.approx(total["reserve"])
    assert draws["booked"].std() == pytest.approx(draws["odp-bootstrap"].std())
    assert draws["booked"].quantile(0.95) == pytest.approx(total["q95"])


def test_a_booked_result_is_named_by_the_models_that_have_weight(closed, capsys):
    names = {line.name: line.model_in_words for line in report_of(closed[0]).reserved}
    assert names["weights"] == (
        "odp-bootstrap:paid, neuhaus:incurred and mack:paid (range of odp-bootstrap:paid)"
    )
    assert names["handed-over"] == "mack:paid (range of neuhaus:incurred)"
    assert names["add"] == "neuhaus:incurred with an adjustment"
    show_close(closed[1], "table")
    printed = capsys.readouterr().out
    assert all(name in printed for name in names.values())
    assert "booked:" not in printed


def test_an_amount_on_top_is_an_adjustment_that_is_paid_with_its_origins(rows):
    booked, plain = rows("reserves", "add"), rows("reserves", "plain")
    young = plain["reserve"] * (plain["origin"] >= "2023")
    assert booked["adjustment"].to_numpy() == pytest.approx(50_000 * young / young.sum())
    assert booked["ibnr"].to_numpy() == pytest.approx(plain["ibnr"] + booked["adjustment"])
    assert booked["rbns"].to_numpy() == pytest.approx(plain["rbns"])
    assert rows("cash_flows", "add")["nominal"].sum() == pytest.approx(booked["reserve"].sum())


def test_judgements_of_other_dates_are_not_applied(rows):
    assert rows("judgements", "dated", "true").empty
    assert rows("totals", "dated")["reserve"].item() == rows("totals", "plain")["reserve"].item()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("no-ratio", "origin 1999 matches no observed link ratio"),
        ("no-claim", "no such claim"),
        ("no-model", "cape-cod is not among"),
        ("no-step", "from age 4 matches no development period"),
        ("no-origin", "2030 matches no origin"),
    ],
)
def test_a_judgement_in_force_that_matches_nothing_stops_its_line(closed, line, words):
    assert line in closed[1].failed_lines
    assert mentions([error for error in closed[1].errors if error.startswith(line)], words)


def test_the_other_lines_go_on(closed):
    assert all(line.startswith("no-") for line in closed[1].failed_lines)
