"""The screen Factors. The figures of the triangle line are worked out by hand."""

import numpy as np
import pytest

import runoff

from reviewing import MARKUP, Refused

LATEST = np.array([291, 330, 301, 286, 140])
VOLUME = [945 / 460, 856 / 659, 616 / 555, 291 / 286]


def reserve(factors):
    to_ultimate = np.cumprod([1, *factors[::-1]])
    return (LATEST * (to_ultimate - 1)).sum()


def act(client, name, cells=(), **more):
    return client.act("/factors", name, cells, **{"line": MARKUP} | more)


def terms(client):
    return [entry.terms for entry in client.review.draft.entries]


def test_a_struck_ratio_moves_the_line_and_the_total_at_once(client):
    before = client.get("/factors", line=MARKUP)
    assert before.figure("line") == pytest.approx(reserve(VOLUME))
    after = act(client, "strike", ["3 0"])
    assert after.figure("line") == pytest.approx(reserve([659 / 330, *VOLUME[1:]]))
    moves = [after.figure(name) - before.figure(name) for name in ("line", "total")]
    assert moves[0] == pytest.approx(moves[1], abs=1e-6)
    assert after.row("factors", "2022")["12\N{EN DASH}24"].attributes["class"] == "struck"
    assert act(client, "strike", ["3 0"]).figure("line") == before.figure("line")
    assert terms(client) == []


def test_a_drag_down_a_column_is_one_judgement_and_one_ratio_can_come_back(client):
    act(client, "strike", ["0 0"])
    act(client, "strike", ["1 0", "2 0"])
    assert terms(client) == [{"origin": "2019..2021", "age": 12, "measure": "paid"}]
    page = act(client, "strike", ["1 0"])
    assert [it["origin"] for it in terms(client)] == ["2019", "2021"]
    assert page.figure("line") == pytest.approx(reserve([517 / 240, *VOLUME[1:]]))


def test_averages_are_picked_for_all_ages_or_for_one_and_a_typed_factor_replaces_them(client):
    simple = [(2 + 2.1 + 1.9 + 2.2) / 4, (1.3 + 295 / 231 + 301 / 228) / 3, (1.1 + 330 / 295) / 2]
    page = act(client, "pick", ["simple 0 0 0:"])
    assert page.figure("line") == pytest.approx(reserve([*simple, VOLUME[3]]))
    page = act(client, "pick", ["volume 3 0 0:0"])
    assert page.figure("line") == pytest.approx(reserve([745 / 360, *simple[1:], VOLUME[3]]))
    assert terms(client) == [
        {"model": "mack:paid", "average": ["volume", "simple"], "last": [3, 0]}
    ]
    page = act(client, "type", {"0": "2,25", "1": "1.3"})
    assert page.figure("line") == pytest.approx(reserve([2.25, 1.3, simple[2], VOLUME[3]]))
    selected = [cell.value for cell in page.row("factors", "Selected").values()][1:5]
    assert selected == pytest.approx([2.25, 1.3, simple[2], VOLUME[3]])
    act(client, "pick", ["volume 0 0 0:"])
    assert terms(client) == []


@pytest.mark.parametrize(("text", "words"), [("abc", "not a number"), ("0", "above zero")])
def test_a_bad_factor_changes_nothing(client, text, words):
    with pytest.raises(Refused, match=words):
        act(client, "type", {"0": "2", "1": text})
    assert terms(client) == []


def test_an_age_without_a_ratio_says_so_until_a_factor_is_typed(client):
    page = act(client, "strike", ["0 3"])
    assert np.isnan(page.figure("line"))
    assert np.isnan(page.figure("total"))
    assert "Every link ratio from age 48 to 60 months is excluded" in page.text
    page = act(client, "type", {"3": "1.02"})
    assert page.figure("line") == pytest.approx(reserve([*VOLUME[:3], 1.02]))


def test_the_screen_says_which_models_a_choice_reaches(client):
    text = client.get("/factors", line="motor", model="mack:incurred").text
    assert "ratios reach neuhaus:incurred, mack:incurred, and so the booked result" in text
    assert "factors reach mack:incurred, but not the booked result" in text


def test_undo_and_the_draft_outlast_a_restart(reviewing, root):
    with reviewing(root) as client:
        first = act(client, "strike", ["3 0"]).figure("line")
        second = act(client, "type", {"1": "1.5"}).figure("line")
        with pytest.raises(runoff.InputError, match="being reviewed already"), reviewing(root):
            pass
    with reviewing(root) as client:
        assert client.get("/factors", line=MARKUP).figure("line") == second
        assert act(client, "undo").figure("line") == first
        assert act(client, "undo").figure("line") == pytest.approx(reserve(VOLUME))
        assert act(client, "redo").figure("line") == first


def test_putting_back_a_ratio_of_an_earlier_judgement_ends_it_at_the_last_close(client):
    page = client.get("/factors", line="motor", model="mack:paid")
    struck = [it for it in page.elements if it.attributes.get("class") == "struck"]
    assert len(struck) == 5
    page = act(client, "strike", [struck[0].attributes["data-key"]], line="motor")
    assert 'class="struck"' not in page.html
    [judgement] = client.review.now.settings.lines["motor"].exclude
    assert str(judgement.until) == "2023-09-30"
    effect = runoff.sql(
        "SELECT effect FROM judgements WHERE as_of = '2023-12-31'", client.review.project.root
    )
    stored = client.review.stored("motor").reserve
    assert page.figure("line") == pytest.approx(stored - effect["effect"].item())


def test_by_years_a_click_strikes_that_one_yearly_ratio(client):
    view = {"line": "motor", "model": "mack:paid"}
    before = act(client, "periods", **view)
    assert [head.text for head in before.grids["factors"][0]][1] == "12\N{EN DASH}24"
    after = act(client, "strike", ["2 0"], **view)
    assert after.html.count('class="struck"') == before.html.count('class="struck"') + 1
    assert terms(client)[-1] == {"origin": "2022", "diagonal": "2023", "measure": "paid"}


def test_a_choice_replaces_an_override_in_the_file_and_ends_it(reviewing, root):
    with (root / "runoff.toml").open("a") as file:
        file.write(
            f'[[lines."{MARKUP}".override]]\nmodel = "mack"\nfactors = {{ 12 = 3, 24 = 1.5 }}\n'
            'reason = "Before"\nfrom = 2022-12-31\n'
        )
    with reviewing(root) as client:
        page = act(client, "type", {"0": ""})
        assert page.figure("line") == pytest.approx(reserve([VOLUME[0], 1.5, *VOLUME[2:]]))
        before, new = client.review.now.settings.lines[MARKUP].override
        assert (str(before.until), new.options) == ("2023-09-30", {"factors": {"24": 1.5}})


def test_a_change_of_the_split_needs_a_close_first(reviewing, root):
    file = root / "runoff.toml"
    file.write_text(file.read_text().replace('split = ["amount"]', 'split = ["region"]'))
    with pytest.raises(runoff.InputError, match=r"split of fire.*runoff close"), reviewing(root):
        pass
