"""The screens Selection and Worklist, and that a draft's figures are those of a close."""

import time

import numpy as np
import pytest

import runoff
from runoff.app.grid import number
from runoff.warehouse.config.writing.revision import Revision

from reviewing import MARKUP, Refused


def act(client, name, cells=(), **more):
    return client.act("/selection", name, cells, **{"line": "motor", "by": "year"} | more)


def ultimates(page, origin):
    return {head: cell.value for head, cell in page.row("selection", origin).items()}


def test_a_weight_takes_its_share_from_the_other_models(client):
    page = act(client, "weigh", {"2023 mack:paid": "30"})
    young, old = ultimates(page, "2023"), ultimates(page, "2022")
    weighted = 0.3 * young["mack:paid"] + 0.7 * young["neuhaus:incurred"]
    assert young["Selected ultimate"] == pytest.approx(weighted)
    assert old["Selected ultimate"] == pytest.approx(old["neuhaus:incurred"])
    act(client, "weigh", {"2023 mack:incurred": "0,5"})
    [entry] = client.review.draft.entries
    shares = {"mack:incurred": 0.5, "mack:paid": 0.15, "neuhaus:incurred": 0.35}
    assert entry.terms == {"origin": "2023..", "models": shares}
    with pytest.raises(Refused, match=r"add up to 110\.0%"):
        act(client, "weigh", {"2023 mack:paid": "60%", "2023 mack:incurred": "50%"})
    act(client, "weigh", {"all neuhaus:incurred": "100"})
    assert client.review.draft.entries == ()


def test_an_adjustment_is_typed_or_follows_from_an_ultimate(client):
    before = client.get("/selection", line="motor", by="year")
    page = act(client, "adjust", {"2023": "12,000"})
    assert page.figure("line") == pytest.approx(before.figure("line") + 12_000)
    wanted = round(ultimates(before, "2022")["Selected ultimate"]) + 5_000
    page = act(client, "settle", {"2022": str(wanted)})
    assert ultimates(page, "2022")["Selected ultimate"] == pytest.approx(wanted, abs=0.005)
    page = act(client, "adjust", {"all": ""})
    assert page.figure("line") == before.figure("line")
    assert client.review.draft.entries == ()


def test_a_held_origin_keeps_its_last_ultimate_at_this_close_only(client):
    page = act(client, "hold", ["2020", "2021"])
    for year in ("2020", "2021"):
        held = ultimates(page, year)
        assert held["Selected ultimate"] == pytest.approx(held["Last close"])
        assert abs(held["Against run"]) > 1
    assert [entry.is_lasting for entry in client.review.draft.entries] == [False]
    act(client, "hold", ["2020", "2021"])
    assert client.review.draft.entries == ()


def test_an_implausible_draft_says_so_before_it_is_saved_and_can_be_accepted(client):
    page = client.act("/factors", "type", {"3": "40"}, line=MARKUP)
    assert "cannot be booked" in page.text
    assert "cannot be booked" not in act(client, "accept", line=MARKUP).text


def test_a_sampled_model_is_stale_until_it_is_fitted(client):
    before = client.get("/selection", line=MARKUP).figure("line")
    act(client, "include", values={"model": "csr:paid"}, line=MARKUP)
    page = act(client, "weigh", {"all csr:paid": "100"}, line=MARKUP)
    assert "being refitted" in page.text
    assert page.figure("line") == before
    while "data-poll" in page.html:
        time.sleep(0.2)
        page = act(client, "refresh", line=MARKUP)
    assert "stale" not in page.html
    assert page.figure("line") == pytest.approx(page.row("selection", "Reserve")["csr:paid"].value)


def test_the_drafts_figures_are_those_of_a_close_on_its_settings(client, root):

    client.act("/factors", "strike", ["2 0", "3 0"], line="motor", model="mack:incurred")
    act(client, "weigh", {"2023 mack:incurred": "40"})
    act(client, "hold", ["2020"])
    for segment in ("fire/expense", "fire/recoveries"):
        client.act("/factors", "pick", ["simple 8 0 0:"], line=segment)
        act(client, "adjust", {"2023": "-500"}, line=segment)
    review, page = client.review, client.get("/")
    drafted = {line: review.now.result(line).reserve for line in review.opening.runs}
    (root / "runoff.toml").write_bytes(Revision.of(review.opening.content, review.now.edits).after)
    assert runoff.close(root).failed_lines == ()
    stored = runoff.sql("FROM reserves WHERE selected AND run_id = '2023-12-31_002'", root)
    for line, rows in stored.sort_values("origin").groupby("line"):
        np.testing.assert_allclose(drafted[line], rows["reserve"], atol=1e-6)
    assert page.figure("total") == pytest.approx(stored["reserve"].sum())


def test_the_worklist_goes_from_last_closes_ultimate_to_this_one(client):
    page = client.get("/")
    for line in ("motor", "fire", "fire/recoveries"):
        row = {head: cell.value for head, cell in page.row("worklist", line).items()}
        moved = row["Last ultimate"] - row["Run-off gain"] + row["New accidents"]
        assert moved == pytest.approx(row["Ultimate"])


def test_a_mark_leads_to_the_next_line_and_lapses_when_the_reserve_moves(client):
    client.act("/", "mark", ["fire"])
    page = act(client, "reviewed_and_next", line=MARKUP)
    assert page.figure("line") == client.review.stored("motor").reserve
    client.act("/factors", "strike", ["3 0"], line=MARKUP)
    page = client.get("/")
    assert "changed since" in page.row("worklist", MARKUP)["Reviewed"].text
    assert "yes" in page.row("worklist", "fire/expense")["Reviewed"].text


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1,234", None, 1.234),
        ("1,234", ".", 1234),
        ("1.234", ",", 1234),
        ("1.234", ".", 1.234),
        ("0,125", ".", 0.125),
        ("1.234,5", ".", 1234.5),
        ("1,234,567", ",", 1234567),
        ("1\N{NO-BREAK SPACE}234,5", ",", 1234.5),
        ("(12)", ".", -12),
        ("\N{MINUS SIGN}1e3", ".", -1000),
        ("12.5 %", None, 0.125),
    ],
)
def test_numbers_are_read_as_people_and_excel_write_them(text, decimal, value):
    assert number(text, decimal) == value


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1,2,3", "#DIV/0!", "1_000", ""])
def test_other_text_is_no_number(text):
    with pytest.raises(runoff.InputError, match="not a number"):
        number(text)
