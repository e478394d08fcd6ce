"""The screen Data, and the panel with the claims behind its cells."""

import shutil

import httpx
import pandas as pd
import pytest

from reviewing import MARKUP, PAID, PREMIUM


@pytest.fixture(scope="module")
def extract(book):
    rows = pd.read_csv(f"{book}/inbox/claims.csv", low_memory=False)
    return rows.assign(year=rows["accident_date"].str[:4])


@pytest.fixture(scope="module")
def client(reviewing, book, tmp_path_factory):
    """No test changes this review, so its claims are rebuilt once."""
    with reviewing(shutil.copytree(book, tmp_path_factory.mktemp("data") / "book")) as started:
        yield started


def behind(client, element):
    return client.get("/claims", **httpx.URL(element.attributes["data-claims"]).params)


def button(page, text):
    return next(it for it in page.elements if it.tag == "button" and it.text == text)


def test_a_cell_leads_to_its_claims_and_a_claim_to_its_rows(client, extract):
    view = {"line": "fire/recoveries", "grain": "12x12"}
    of_2021 = extract.query("line == 'fire' and year == '2021'")
    recovered = of_2021.pivot(index="claim_id", columns="valuation_date", values="recovered")
    moved = recovered["2022-12-31"].sub(recovered["2021-12-31"], fill_value=0)
    cumulative = client.get("/data", **view).row("data", "2021")["24"]
    cell = client.get("/data", **view, amounts="incremental").row("data", "2021")["24"]

    panel = behind(client, cell)

    assert cell.value == pytest.approx(-moved.sum())
    assert panel.row("claims", "Total")["Payment"].value == pytest.approx(cell.value, abs=1e-6)
    assert panel.row("claims", "All at 31 Dec 2022")["Payment"].value == cumulative.value
    largest = panel.grids["claims"][1][0]
    assert largest.text == moved.idxmax()
    history = behind(client, largest)
    place = history.grids["history-0"][-1][-1].text
    row = int(place.removeprefix("claims.csv, row ").replace(",", ""))
    assert extract["claim_id"][row - 2] == largest.text
    assert "Its part in fire/recoveries" in history.text
    assert behind(client, button(history, "Back to the claims")).text == panel.text
    longer = behind(client, button(panel, "List more")).grids["claims"]
    assert sum(row[0].text.startswith("fire-") for row in longer) >= (moved > 0).sum() > 25


def test_a_sum_of_segments_counts_each_claim_once(client, extract):
    latest = extract.query("line == 'fire' and valuation_date == '2023-12-31'")
    still_open = latest.query("status != 'closed'")

    page = client.get("/data", line="fire", measure="open", columns="date")
    panel = client.get("/claims", line="fire", origin="2020..")

    assert page.row("data", "Total")["31 Dec 2023"].value == len(still_open)
    case = still_open["ind_os"].sum() + still_open["alae_os"].sum()
    assert panel.row("claims", "Total")["Case estimate"].value == pytest.approx(case)


def test_the_worklist_leads_to_the_claims_of_each_figure_and_point(client):
    worklist = client.get("/")
    motor = worklist.row("worklist", "motor")

    paid = behind(client, motor["Actual paid"]).row("claims", "Total")["Payment"]

    assert paid.value == pytest.approx(motor["Actual paid"].value)
    assert "RBNS of neuhaus" in behind(client, motor["Reserve"]).text
    assert "Run-off of the claims" in behind(client, motor["Run-off gain"]).text
    points = [it for it in worklist.elements if "point=" in it.attributes.get("data-claims", "")]
    panels = [behind(client, point) for point in points]
    assert panels
    assert all(it.grids or "has no single claims" in it.text for it in panels)


def test_a_triangle_has_its_measures_and_says_what_it_lacks(client):
    page = client.get("/data", line=MARKUP, measure="paid_loss_ratio", grain="3x3", sum="fire")

    cell = page.row("data", "2020")["24"]

    assert cell.value == pytest.approx(PAID[1][1] / PREMIUM[1])
    assert f"{MARKUP} is given as a triangle" in behind(client, cell).text
    assert (
        "Open claims needs single claims" in client.get("/data", line=MARKUP, measure="open").text
    )


def test_the_panel_says_why_it_cannot_answer(client):
    for query, answer in (
        ({"line": "marine"}, 'no claims under "marine"'),
        ({"line": "motor", "origin": "soon"}, '"soon" is not a period'),
        ({"line": "motor", "by": "payd"}, 'Did you mean "paid"?'),
        ({"line": "motor", "point": "999"}, "Load the worklist again"),
    ):
        assert answer in client.get("/claims", **query).text


def test_the_panel_says_that_the_loads_are_gone(reviewing, root):
    with reviewing(root) as client:
        shutil.rmtree(root / "loads")
        assert "Restore it from a backup" in client.get("/claims", line="motor").text
