"""What a choice means beside other choices, after a save, and at the next close."""

import random
from contextlib import suppress
from datetime import date

import numpy as np
import pytest

from runoff.app.choices.booking import shares_by_origin
from runoff.app.draft.entries import Draft
from runoff.app.review import Review
from runoff.app.saving import next_close, storing
from runoff.app.screen import Action
from runoff.app.screens import COMMON_ACTIONS, SCREENS, save
from runoff.warehouse.config.basis import Basis
from runoff.warehouse.errors import InputError
from runoff.warehouse.store.project import Project

from reviewing import MARKUP, Refused, fields, saved

MIXED = {"mack:paid": 0.4, "neuhaus:incurred": 0.6}


@pytest.fixture
def review(root, tmp_path):
    return Review(Project.open(root), tmp_path, None)


def act(review, screen, name, cells=(), first=None, values=None, **view):
    cells = cells if isinstance(cells, dict) else dict.fromkeys(cells, "")
    action = Action(
        name=name, cells=cells, first=first or next(iter(cells), ""), values=values or {}
    )
    actions = COMMON_ACTIONS | next(it.actions for it in SCREENS if it.name == screen)
    actions[name](review, {"line": "motor", "by": "year"} | view, action)


def write(review, by_hand=""):
    """Put the draft into the file, without a rerun."""
    review.project.settings_file.write_bytes(storing.revision(review).after + by_hand.encode())
    review.record(review.history.after_saving())
    review.reopen()


def entry_on(review, topic):
    return next(it for it in review.draft.entries if it.topic.startswith(topic))


def only_once(review, topic):
    key = save._field(entry_on(review, topic))
    act(review, "save", "holds", first=key, values={f"holds-{key}": "once"})


def shares(review, as_of=date(2023, 12, 31)):
    """Of each year's first quarter."""
    basis = Basis.at(review.now.settings.of_line("motor"), ("paid", "incurred"), as_of)
    return shares_by_origin(basis, review.triangle("motor"))[::4]


@pytest.mark.parametrize("saves", [False, True])
def test_an_origin_has_its_weights_again_when_its_hold_ends(review, saves):
    steps = [("weigh", {"all mack:paid": "40"}), ("hold", ["2021", "2022"]), ("hold", ["2022"])]
    for name, cells in steps:
        act(review, "selection", name, cells)
        if saves:
            write(review)
    assert [it == MIXED for it in shares(review)] == [True, False, True, True]
    assert shares(review, date(2024, 3, 31)) == [MIXED] * 4
    act(review, "selection", "hold", ["2021"])
    assert shares(review) == [MIXED] * 4
    assert [it.models for it in review.now.settings.lines["motor"].weights] == [MIXED]


def test_a_weight_for_all_leaves_a_hold_whole_and_one_in_its_row_lets_it_go(review):
    act(review, "selection", "hold", ["2021"])
    write(review)
    act(review, "selection", "weigh", {"all mack:paid": "40"})
    assert shares(review) == [MIXED, {"last-close:paid": 1}, MIXED, MIXED]
    assert shares(review, date(2024, 3, 31)) == [MIXED] * 4
    act(review, "selection", "weigh", {"2021 mack:paid": "40"})
    assert shares(review) == [MIXED] * 4


def test_a_hold_says_so_if_it_is_not_at_the_runs_last_close(client):
    act(client.review, "selection", "hold", ["2021"])
    assert "What is held is not" not in client.get("/selection", line="motor").text
    override = 'model = "last-close"\nprior_ultimate = { 2021 = 3e6 }\nreason = "Restated"'
    write(client.review, f"[[lines.motor.override]]\n{override}\nfrom = 2023-12-31\n")
    assert "What is held is not" in client.get("/selection", line="motor").text


def test_a_choice_for_this_close_only_stays_so_when_it_is_changed(review):
    act(review, "factors", "type", {"0": "2"}, line=MARKUP)
    only_once(review, "factors")
    act(review, "factors", "type", {"1": "1.3"}, line=MARKUP)
    assert not entry_on(review, "factors").is_lasting


def test_a_save_goes_by_how_long_its_own_page_says_that_a_choice_holds(client):
    client.act("/factors", "type", {"0": "2"}, line=MARKUP)
    values = fields(client.get("/save"))
    only_once(client.review, "factors")
    with pytest.raises(Refused, match="lacks a reason"):
        client.act("/save", "save", values=values)
    assert entry_on(client.review, "factors").is_lasting


def test_a_cell_of_a_table_that_another_window_has_changed_is_refused(client):
    view = {"line": "motor", "model": "mack:paid"}
    header = next(it for it in client.get("/factors", **view).elements if it.tag == "header")
    action = {"name": "type", "cells": {"0": "1.8"}, "layout": header.attributes["data-layout"]}
    assert "error" not in client.http.post("/factors", params=view, json=action).json()
    client.act("/factors", "periods", **view)
    before = client.review.draft
    answer = client.http.post("/factors", params=view, json=action).json()
    assert "Another window" in answer["error"]
    assert "12\N{EN DASH}24" in answer["html"]
    assert client.review.draft == before


def test_a_yearly_factor_never_becomes_a_quarterly_one(client):
    review = client.review
    act(review, "factors", "periods", model="mack:paid")
    act(review, "factors", "type", {"1": "1.3"}, model="mack:paid")
    assert next_close.clashes(review) == []
    only_once(review, "periods")
    assert "typed for periods of another length" in client.get("/save").text
    with pytest.raises(Refused, match="hold for the same time"):
        saved(client)
    act(review, "save", "drop", first=entry_on(review, "periods").key)
    assert review.draft.entries == ()


def test_options_may_not_outlast_their_model(review):
    act(review, "priors", "fit", first="bornhuetter-ferguson:paid")
    act(review, "priors", "type", {"15": "70%"})
    only_once(review, "bornhuetter")
    assert "would stop the next close" in next_close.clashes(review)[0]
    only_once(review, "priors")
    assert next_close.clashes(review) == []


def test_the_save_warns_that_yearly_origins_move(client):
    act(client.review, "factors", "periods", model="mack:paid")
    act(client.review, "factors", "strike", ["2 0"], model="mack:paid")
    assert "each yearly ratio that overlaps it" in client.get("/save").text


def test_a_choice_for_more_models_takes_the_place_of_those_for_each(review):
    act(review, "factors", "pick", ["simple 0 0 0:"], line=MARKUP)
    act(review, "factors", "fit", first="cape-cod:paid", line=MARKUP)
    act(review, "factors", "pick", ["volume 0 0 0:"], line=MARKUP, model="cape-cod:paid")
    assert [entry.kind for entry in review.draft.entries] == ["include"]


def test_typing_over_a_pattern_keeps_its_tail(review):
    pattern = "pattern = [0.4, 0.7, 0.85, 0.9, 0.92, 0.96]"
    dated = 'reason = "Market"\nfrom = 2023-09-30'
    write(review, f'[[lines."{MARKUP}".override]]\nmodel = "mack"\n{pattern}\n{dated}\n')
    before = review.now.result(MARKUP).reserve
    act(review, "factors", "type", {"0": "1.75"}, line=MARKUP)
    np.testing.assert_allclose(review.now.result(MARKUP).reserve, before)
    assert before[0] == pytest.approx(291 / 0.92 - 291)


def test_the_rest_of_a_range_stays_out_as_it_was(review):
    dated = 'reason = "Odd"\nfrom = 2023-09-30\nuntil = 2023-12-31'
    write(review, f'[[lines.fire.exclude]]\norigin = "2022.."\nage = 6\n{dated}\n')
    for ratio in ("9 1", "11 1"):
        act(review, "factors", "strike", [ratio], line="fire/indemnity")
    rest = review.now.settings.lines["fire"].exclude[1:]
    assert [it.origin for it in rest] == ["2022..2022Q1", "2022Q3", "2023Q1.."]
    assert {(it.measure, it.until, it.age) for it in rest} == {(None, date(2023, 12, 31), 6)}


def any_action(chance):
    year, step = chance.choice(["2020", "2021", "2022", "2023", "all"]), chance.randrange(3)
    return chance.choice(
        [
            ("factors", "strike", [f"{chance.randrange(4, 9)} {step}"]),
            ("factors", "pick", [f"{chance.choice(['simple', 'volume'])} 0 0 0:{step}"]),
            ("factors", "type", {str(step): chance.choice(["", "1.4"])}),
            ("tail", "type", {"typed": chance.choice(["", "1.02"])}),
            ("selection", "weigh", {f"{year} mack:paid": chance.choice(["0", "30", "100"])}),
            ("selection", "hold", [year]),
            ("selection", "adjust", {year: chance.choice(["", "-900", "2000"])}),
        ]
    )


@pytest.mark.slow
def test_after_any_choices_undo_restores_and_the_written_file_gives_the_same_reserves(review):
    chance, lines = random.Random(1), ["motor", "fire/recoveries"]
    for _ in range(3):
        for _ in range(10):
            before = review.draft
            with suppress(InputError):
                act(review, *any_action(chance), line=chance.choice(lines), model="mack:paid")
            if (after := review.draft) != before:
                assert review.history.back().draft == before
                assert review.history.back().forward().draft == after
        drafted = [review.now.result(line).reserve for line in lines]
        assert review.draft.entries
        write(review)
        assert review.draft == Draft()
        np.testing.assert_allclose([review.now.result(it).reserve for it in lines], drafted)
