"""The screen Tail. The figures of the triangle line are worked out from its factors."""

import json

import numpy as np
import pytest

from reviewing import MARKUP, Refused

LATEST = np.array([291, 330, 301, 286, 140])
VOLUME = np.array([945 / 460, 856 / 659, 616 / 555, 291 / 286])
ULTIMATE = (LATEST * np.cumprod([1, *VOLUME[::-1]])).sum()


def exponential(fitted, followed):
    """The factors of the periods `followed`, on a line through log(f - 1) in those `fitted`."""
    return 1 + np.exp(np.polyval(np.polyfit(fitted, np.log(VOLUME[fitted] - 1), 1), followed))


def act(client, name, cells=(), **more):
    return client.act("/tail", name, cells, **{"line": MARKUP} | more)


def terms(client):
    return [entry.terms for entry in client.review.draft.entries]


def chosen(page):
    return [row[0].text for row in page.grids["tail"] if "chosen" in row[0].attributes["class"]]


def test_a_candidate_shows_the_effect_that_picking_it_has(client):
    before = client.get("/tail", line=MARKUP)
    row, factor = before.row("tail", "Exponential"), exponential([0, 1, 2, 3], range(4, 104)).prod()
    assert row["Tail factor"].value == pytest.approx(factor)
    assert row["Effect"].value == pytest.approx(ULTIMATE * (factor - 1))
    correlation = np.corrcoef(range(4), np.log(VOLUME - 1))[0, 1]
    assert row["R\N{SUPERSCRIPT TWO}"].value == pytest.approx(correlation**2)

    after = act(client, "pick", ["exponential"])
    assert after.figure("line") == pytest.approx(row["Reserve"].value)
    assert (chosen(before), chosen(after)) == (["Default"], ["Exponential"])
    assert terms(client) == [{"model": "mack:paid", "tail": "exponential"}]
    assert act(client, "pick", ["default"]).figure("line") == before.figure("line")
    assert terms(client) == []


def test_a_curve_is_picked_with_its_ages_and_opens_at_them(client):
    ages = {"from_age": 12, "to_age": 48, "attach_age": 36}
    page = act(client, "pick", ["exponential"], **ages)
    factors = [*VOLUME[:2], *exponential([0, 1, 2], range(2, 102))]
    ultimate = LATEST @ [np.prod(factors[age:]) for age in (4, 3, 2, 1, 0)]
    assert page.figure("line") == pytest.approx(ultimate - LATEST.sum())
    assert terms(client)[0]["tail"] == {"curve": "exponential", **ages}
    assert chosen(client.get("/tail", line=MARKUP)) == ["Exponential"]

    elsewhere = client.get("/tail", line=MARKUP, attach_age="")
    assert chosen(elsewhere) == ["In use"]
    assert elsewhere.row("tail", "In use")["Reserve"].value == pytest.approx(page.figure("line"))


def test_the_charts_have_the_factors_and_each_curve(client):
    scripts = [it for it in client.get("/tail", line=MARKUP).elements if it.tag == "script"]
    traces = {trace["name"]: trace["y"] for trace in json.loads(scripts[-2].text)["data"]}
    assert traces["Factors"] == pytest.approx(VOLUME - 1, abs=1e-6)
    assert traces["Exponential"] == pytest.approx(exponential([0, 1, 2, 3], range(7)) - 1, abs=1e-6)
    assert {"Inverse power", "Weibull", "Bondy"} <= traces.keys()


def test_a_typed_factor_multiplies_the_ultimate_until_it_is_deleted(client):
    page = act(client, "type", {"typed": "1,05"})
    assert page.figure("line") == pytest.approx(1.05 * ULTIMATE - LATEST.sum())
    assert chosen(page) == ["Typed"]
    with pytest.raises(Refused, match=r"type 1\.05"):
        act(client, "type", {"typed": "5%"})
    assert chosen(act(client, "type", {"typed": ""})) == ["Default"]


@pytest.mark.parametrize(
    ("ages", "words"),
    [({"from_age": 48}, "Only 1 of 1 factors"), ({"from_age": 36, "to_age": 24}, "after from_age")],
)
def test_a_curve_that_refuses_says_why_and_cannot_be_picked(client, ages, words):
    assert words in client.get("/tail", line=MARKUP, **ages).row("tail", "Exponential")[""].text
    with pytest.raises(Refused, match=words):
        act(client, "pick", ["exponential"], **ages)
    assert terms(client) == []


def test_neuhaus_has_its_own_two_options_of_which_one_replaces_the_other(client):
    view = {"line": "motor", "model": "neuhaus:incurred"}
    page = act(client, "type", {"typed": "1.02"}, **view)
    assert [row[0].text for row in page.grids["tail"][1:]] == ["Default", "No tail", "Typed"]
    assert page.row("tail", "Typed")["Reserve"].value == pytest.approx(page.figure("line"))
    assert terms(client) == [{"model": "neuhaus:incurred", "tail_factor": 1.02}]
    assert act(client, "pick", ["none"], **view).row("tail", "No tail")["Tail"].value == 0
    assert terms(client) == [{"model": "neuhaus:incurred", "tail": False}]


def test_a_tail_makes_the_reserve_of_recoveries_more_negative(client):
    page = act(client, "type", {"typed": "1.1"}, line="fire/recoveries")
    row = page.row("tail", "Typed")
    assert row["Tail"].value < 0 < page.row("tail", "No tail")["Effect"].value
    assert row["Reserve"].value == pytest.approx(page.figure("segment"))


def test_an_age_that_the_line_does_not_have_is_passed_over(client):
    page = client.get("/tail", line=MARKUP, from_age="<b>", attach_age=7)
    assert page.row("tail", "Weibull")["Tail factor"].value > 1
