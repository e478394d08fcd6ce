"""The screen Priors. The figures of the triangle line are worked out from its cells."""

import tomllib

import numpy as np
import pytest

from runoff.app.choices.priors import retyped
from runoff.warehouse.config.writing.revision import Revision

from reviewing import MARKUP, PREMIUM, Refused
from support import triangle

LATEST = np.array([291, 330, 301, 286, 140])
TO_ULTIMATE = np.cumprod([1, 291 / 286, 616 / 555, 856 / 659, 945 / 460])
RATIOS = LATEST * TO_ULTIMATE / PREMIUM
YEARS = [str(year) for year in range(2019, 2024)]
BF = "bornhuetter-ferguson:paid"


def act(client, name, cells=(), **more):
    return client.act("/priors", name, cells, **{"line": MARKUP} | more)


def values(page, title, origins=YEARS):
    row = page.row("priors", title)
    return np.array([row[origin].value for origin in origins])


def overrides(client):
    return [entry.terms for entry in client.review.draft.entries if entry.kind == "override"]


def test_a_line_without_a_model_of_the_kind_is_offered_one(client):
    page = client.get("/priors", line=MARKUP)
    assert values(page, "Loss ratio") == pytest.approx(RATIOS)
    assert "None of the line's models has a prior" in page.text
    with pytest.raises(Refused, match="First fit one"):
        act(client, "type", {"4": "70%"})
    assert f"reach {BF}, but not the booked result" in act(client, "fit", first=BF).text


def test_an_average_is_trended_and_on_levelled_to_each_origin(client):
    act(client, "fit", first=BF)
    act(client, "trend", values={"trend": "3"})
    act(client, "rate", values={"day": "2022-07-01", "change": "20"})
    page = act(client, "pick", first="3:")
    index = 1.03 ** np.arange(-4, 1) * 1.175 / np.array([1, 1, 1, 1.025, 1.175])
    priors = (RATIOS / index).mean() * index
    assert values(page, "Simple, all") == pytest.approx(priors)
    assert values(page, "Selected prior") == pytest.approx(priors)
    ultimates = LATEST + priors * PREMIUM * (1 - 1 / TO_ULTIMATE)
    assert values(page, "Ultimate by") == pytest.approx(ultimates)
    assert overrides(client) == [
        {"model": BF, "trend": 0.03, "rate_changes": {"2022-07-01": 0.2}},
        {"model": BF, "prior_from": "simple"},
    ]
    review = client.review
    written = Revision.of(review.opening.content, review.now.edits).after.decode()
    assert tomllib.loads(written)["lines"][MARKUP]["override"][0]["rate_changes"] == {
        "2022-07-01": 0.2
    }
    act(client, "rate", first="2022-07-01")
    assert overrides(client)[0] == {"model": BF, "trend": 0.03}


def test_typed_and_picked_loss_ratios_reach_a_model_that_is_included_later(client):
    act(client, "fit", first=BF)
    act(client, "type", {"3": "72", "4": "75%"})
    act(client, "pick", ["3:2"])
    page = act(client, "fit", first="expected-loss:paid")
    expected = np.array([RATIOS.mean(), 0.72, 0.75]) * PREMIUM[2:]
    assert values(page, "Ultimate by")[2:] == pytest.approx(expected, rel=1e-5)
    assert [terms["model"] for terms in overrides(client)] == [[BF, "expected-loss:paid"]]
    act(client, "type", dict.fromkeys("234", ""))
    assert overrides(client) == []


def test_cape_cod_takes_the_rates_and_keeps_its_own_prior(client):
    act(client, "fit", first="cape-cod:paid")
    act(client, "level", {"0": "1.1"})
    with pytest.raises(Refused, match="pools its own prior"):
        act(client, "type", {"4": "0.7"})
    act(client, "fit", first=BF)
    act(client, "type", {"4": "0.7"})
    assert overrides(client) == [
        {"model": [BF, "cape-cod:paid"], "on_level": {"2019": 1.1}},
        {"model": BF, "loss_ratio": {"2023": 0.7}},
    ]


@pytest.mark.parametrize("line", ["motor", "fire/recoveries"])
def test_last_closes_ultimate_is_the_prior_with_premium_or_without(client, line):
    act(client, "fit", first="expected-loss:paid", line=line)
    page = act(client, "take", first="ultimate:", line=line)
    assert ("has no premium" in page.text) == (line != "motor")
    review = client.review
    fit = next(it for it in review.now.plan(line).published if it.model == "expected-loss")
    assert review.now.of_model(fit).ultimate[:-1] == pytest.approx(review.last_ultimates(line)[:-1])
    act(client, "take", first="ultimate:", line=line)
    assert overrides(client) == []


def test_bad_input_changes_nothing(client):
    act(client, "fit", first=BF)
    for name, given, words in [
        ("type", {"cells": {"4": "-1"}}, "cannot be negative"),
        ("type", {"cells": {"4": "high"}}, "not a number"),
        ("level", {"cells": {"4": "0"}}, "above zero"),
        ("trend", {"values": {"trend": "-100"}}, "above -100%"),
        ("term", {"values": {"months": "1.5"}}, "whole number"),
        ("rate", {"values": {"day": "soon", "change": "5"}}, "Give the date"),
        ("pick", {"first": "6:", "developed": "100"}, "Too few origins"),
    ]:
        with pytest.raises(Refused, match=words):
            act(client, name, **given)
    assert overrides(client) == []


def test_typing_over_a_range_keeps_it_unless_an_origin_is_taken_out():
    data, table = triangle("1 2 3 / 1 2 / 1"), {"2001..2002": 0.6, "2003..": 0.7}
    assert retyped(table, {2: 0.8}, data) == table | {"2003": 0.8}
    assert retyped(table, {0: None}, data) == {"2002": 0.6, "2003..": 0.7}
