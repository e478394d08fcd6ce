"""The screen Save, up to the written file. test_runs.py has the reruns that succeed."""

import threading
import time
from datetime import date

import pytest

from runoff.app.draft.entries import Entry, Stated
from runoff.app.draft.history import History
from runoff.flows.standby import RerunFailed, Standby
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.config.writing.revision import Revision

from reviewing import AWKWARD, MARKUP, Refused, draft, fields, saved, when_over

AS_OF = date(2023, 12, 31)
ADD = Entry(line=MARKUP, kind="add", topic="all", terms={"amount": 50.0})


@pytest.fixture(autouse=True)
def reruns(monkeypatch):
    """They fail, once they are let go."""
    let_go = threading.Event()
    let_go.set()

    def rerun(self, folder, as_of, line, reason, on_step):
        on_step("Building the cube", 0.1)
        let_go.wait(30)
        raise RerunFailed("The inbox is empty.")

    monkeypatch.setattr(Standby, "rerun", rerun)
    return let_go


def having(page, attribute):
    return [it for it in page.elements if attribute in it.attributes]


def test_each_choice_is_listed_with_its_effect(client):
    draft(client, ADD)
    before = client.get("/factors", line=MARKUP).figure("line")
    after = client.act("/factors", "strike", ["3 0"], line=MARKUP).figure("line")
    page = when_over(client)
    effects = [float(it.attributes["data-effect"]) for it in having(page, "data-effect")]
    assert effects == pytest.approx([after - before, 50])
    assert "Leave out the paid link ratios of 2022 from age 12." in page.text
    assert f'+[[lines."{MARKUP}".add]]' in page.text
    assert not having(page, "data-order") + having(page, "data-loses-parts")

    client.act("/factors", "strike", ["2 0"], line="motor", model="mack:incurred")
    page = when_over(client)
    assert not having(page, "data-order") + having(page, "data-loses-parts")
    client.act("/selection", "weigh", {"all mack:incurred": "100"}, line="motor", by="year")
    page = when_over(client)
    assert len(having(page, "data-order")) == 1
    assert "Leave out the link ratios of all origins that end in 2021-06-30." in page.text
    assert "The reserve of motor will no longer be split into RBNS and IBNR." in page.text


def test_reasons_are_required_and_kept_and_stay_text(reviewing, root):
    with reviewing(root) as client:
        draft(client, ADD)
        client.act("/factors", "strike", ["3 0"], line=MARKUP)
        values = fields(client.get("/save"))
        with pytest.raises(Refused, match="2 choices lack a reason"):
            client.act("/save", "save", values=values)
        key = next(name for name in values if name.startswith("reason-")).removeprefix("reason-")
        client.act("/save", "same_reason", first=key, values={f"reason-{key}": AWKWARD})
        client.act("/save", "holds", first=key, values={f"holds-{key}": "once"})
    with reviewing(root) as client:
        page = client.get("/save")
        assert [text for name, text in fields(page).items() if "reason" in name] == [AWKWARD] * 2
        assert MARKUP not in page.html
        assert "<script>alert" not in page.html
        before = (root / "runoff.toml").read_bytes()
        client.act("/save", "save", values=fields(page))
        assert (client.review.draft.entries, client.review.history.earlier) == ((), ())
    assert (root / "runoff.toml").read_bytes().startswith(before)
    line = read_settings(root / "runoff.toml").lines[MARKUP]
    assert [(it.reason, it.start, it.until) for it in line.exclude] == [(AWKWARD, AS_OF, AS_OF)]
    assert [(it.reason, it.amount) for it in line.add] == [(AWKWARD, 50)]


def test_an_earlier_judgement_is_ended_at_the_last_close(client, root):
    ends = Stated.all_in(client.review.opening.document, "motor", "exclude")
    draft(client, Entry(line="motor", kind="exclude", topic="end", ends=ends))
    saved(client, "It was open after all")
    ended = "from = 2023-09-30\n# Ended: It was open after all\nuntil = 2023-09-30\n"
    assert (root / "runoff.toml").read_text("utf-8").endswith(ended)


def test_a_draft_that_would_stop_a_line_is_not_saved(client, root):
    before = (root / "runoff.toml").read_bytes()
    draft(client, Entry(line=MARKUP, kind="exclude", topic="t", terms={"origin": "1990"}))
    assert having(client.get("/save"), "data-stops")
    with pytest.raises(Refused, match="would stop"):
        saved(client)
    assert (root / "runoff.toml").read_bytes() == before


def test_a_file_that_was_changed_meanwhile_is_kept_and_the_draft_carried_over(client, root):
    draft(client, ADD)
    theirs = (root / "runoff.toml").read_bytes() + b"# A colleague's note\n"
    (root / "runoff.toml").write_bytes(theirs)
    assert "+# A colleague's note" in client.get("/save").text
    with pytest.raises(Refused, match="Nothing was overwritten"):
        saved(client)
    assert (root / "runoff.toml").read_bytes() == theirs
    client.act("/save", "reload")
    saved(client)
    assert (root / "runoff.toml").read_bytes().startswith(theirs + b"\n[[lines.")


def test_a_choice_that_the_page_did_not_show_is_not_saved(client):
    draft(client, ADD.model_copy(update={"reason": "Why"}))
    values = fields(client.get("/save"))
    draft(client, ADD.model_copy(update={"terms": {"amount": 60.0}}))
    with pytest.raises(Refused, match="since this page was shown"):
        client.act("/save", "save", values=values)


def test_a_rerun_shows_its_steps_and_is_offered_again_if_it_fails(reviewing, root, reruns):
    with reviewing(root) as client:
        draft(client, ADD)
        total = client.get("/save").figure("total")
        reruns.clear()
        saved(client, waits=False)
        while not client.review.reruns.latest[0].share:
            time.sleep(0.01)
        assert "Building the cube" in client.get("/save").text
        with pytest.raises(Refused, match="under way"):
            saved(client)
        reruns.set()
        assert "The inbox is empty.\nYour judgements are safe" in when_over(client).text
    with reviewing(root) as client:
        page = client.get("/save")
        assert page.figure("total") == total
        assert f"Rerun {MARKUP}" in page.text
        assert "that the stored results lack" in client.get("/runs").text


@pytest.mark.parametrize("is_written", [False, True])
def test_a_crash_in_saving_neither_loses_an_amount_nor_books_it_twice(
    client, root, monkeypatch, is_written
):
    def crash(self, path):
        if is_written:
            path.write_bytes(self.after)
        raise OSError("The power is cut")

    draft(client, ADD)
    monkeypatch.setattr(Revision, "write", crash)
    with pytest.raises(Refused, match="power"):
        saved(client)
    in_draft = History.read(client.review.project, AS_OF).draft.entries
    assert len(in_draft) == (not is_written)
    assert len(read_settings(root / "runoff.toml").own(MARKUP).add) == is_written
