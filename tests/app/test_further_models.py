"""A model that is included in a review starts from what has been selected."""

import numpy as np
import pytest

from reviewing import MARKUP, PREMIUM

BF = "bornhuetter-ferguson:paid"


def include(client, model, line):
    return client.act("/selection", "include", values={"model": model}, line=line)


def test_a_prior_is_developed_by_the_selected_factors_and_tail(client):
    client.act("/factors", "pick", first="volume 3 0 0:", line=MARKUP)
    client.act("/factors", "type", {"1": "1.25"}, line=MARKUP)
    client.act("/tail", "type", {"typed": "1.05"}, line=MARKUP)
    include(client, BF, MARKUP)
    client.act("/priors", "type", {"4": "70%"}, line=MARKUP)

    def ultimate():
        return client.get("/selection", line=MARKUP).row("selection", "2023")[BF].value

    factors = np.array([745 / 360, 1.25, 616 / 555, 291 / 286, 1.05])
    assert ultimate() == pytest.approx(140 + 0.7 * PREMIUM[4] * (1 - 1 / factors.prod()))
    client.act("/factors", "type", {"1": ""}, line=MARKUP)
    factors[1] = 856 / 659
    assert ultimate() == pytest.approx(140 + 0.7 * PREMIUM[4] * (1 - 1 / factors.prod()))


def test_a_further_model_takes_the_years_and_only_the_factors_of_its_measure(client):
    client.act("/factors", "periods", line="motor", model="mack:incurred")
    client.act("/factors", "type", {"0": "1.3"}, line="motor", model="mack:incurred")
    include(client, "chain-ladder:paid", "motor")
    total = include(client, "chain-ladder:incurred", "motor").row("selection", "Total")
    for measure in ("paid", "incurred"):
        mack = total[f"mack:{measure}"].value
        assert total[f"chain-ladder:{measure}"].value == pytest.approx(mack)


def test_priors_open_on_the_booked_measure_with_its_pattern(client):
    client.act("/factors", "type", {"0": "3"}, line="motor", model="mack:incurred")
    ladder = client.get("/priors", line="motor").row("priors", "Chain ladder on incurred")
    mack = client.get("/selection", line="motor").row("selection", "Total")["mack:incurred"]
    assert ladder["All"].value == pytest.approx(mack.value)


def test_dropping_a_model_drops_the_options_that_it_was_given(client):
    client.act("/factors", "type", {"1": "1.25"}, line=MARKUP)
    include(client, BF, MARKUP)
    before = client.act("/factors", "type", {"1": "1.2"}, line=MARKUP).figure("line")
    included = next(it for it in client.review.draft.entries if it.kind == "include")
    client.act("/save", "drop", first=included.key)
    assert [entry.terms["model"] for entry in client.review.draft.entries] == ["mack:paid"]
    assert client.get("/selection", line=MARKUP).figure("line") == before


def test_ending_a_saved_model_ends_its_saved_options(reviewing, root):
    dated = 'model = "cape-cod"\nreason = "Before"\nfrom = 2022-12-31\n'
    with (root / "runoff.toml").open("a") as file:
        file.write(f"[[lines.motor.include]]\n{dated}[[lines.motor.override]]\n{dated}last = 4\n")
    with reviewing(root) as client:
        page = client.get("/selection", line="motor")
        ends = [it for it in page.elements if it.attributes.get("data-do") == "end"]
        page = client.act("/selection", "end", first=ends[0].attributes["data-key"], line="motor")
        assert "cannot be booked" not in page.text
        motor = client.review.now.settings.lines["motor"]
        assert [str(it.until) for it in (*motor.include, *motor.override)] == ["2023-09-30"] * 2
