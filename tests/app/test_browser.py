"""The grid in Chromium: its mouse, keyboard and clipboard."""

import pytest

from runoff.app.screens import SCREENS

from reviewing import MARKUP


def terms(client):
    return [entry.terms for entry in client.review.draft.entries]


@pytest.fixture
def screen(client, in_browser):
    with in_browser(client.served.address) as opened:
        opened.go("/factors", line=MARKUP)
        yield opened


def test_a_drag_strikes_and_the_keyboard_undoes_picks_and_types(client, screen):
    page = screen.page
    page.hover('[data-key="0 0"]')
    page.mouse.down()
    page.hover('[data-key="2 0"]')
    page.mouse.up()
    screen.settle()
    assert page.locator(".struck").all_inner_texts() == ["2.000", "2.100", "1.900"]
    screen.press("Control+z")
    assert terms(client) == []

    screen.press("Shift+ArrowRight", "Space")
    assert [it["age"] for it in terms(client)] == [12, 24]
    screen.press("Control+z", "Control+ArrowDown", "ArrowUp", "ArrowUp", "Home", "ArrowRight")
    page.keyboard.type("2.5\n1.25\n9")  # Faster than the answers come.
    screen.press("Escape")
    assert terms(client) == [{"model": "mack:paid", "factors": {"12": 2.5, "24": 1.25}}]
    screen.press("ArrowLeft", "Delete", "ArrowUp", "Enter")
    assert terms(client)[0]["factors"] == {"12": 2.5}
    assert terms(client)[1]["average"] == ["volume", "regression", "volume"]

    before = screen.figure("line")
    page.reload()
    assert screen.figure("line") == before


def test_blocks_go_to_and_from_a_spreadsheet(client, screen):
    page = screen.page
    page.click('[data-key="0 0"]', modifiers=["Control"])
    page.click('[data-key="1 1"]', modifiers=["Shift"])
    assert screen.copy() == f"2.0\t1.3\r\n2.1\t{295 / 231}"
    screen.paste("1\t2")
    assert page.inner_text("#error") == "Paste into the yellow cells."

    page.click('[data-edit="type"][data-key="1"]')
    screen.paste("1,3\r\n1,1\r\n1,02\r\n")
    assert terms(client)[0]["factors"] == {"24": 1.3, "36": 1.1, "48": 1.02}
    screen.paste("1\t1\t1\t1")
    assert "do not fit" in page.inner_text("#error")
    screen.paste("1\t#N/A")
    assert '"#N/A" is not a number' in page.inner_text("#error")
    assert terms(client)[0]["factors"] == {"24": 1.3, "36": 1.1, "48": 1.02}


def test_every_screen_of_every_line_fits_the_window_and_names_stay_text(client, screen):
    page = screen.page
    tabs = range(page.locator("nav a").count())
    of_a_line = [tab for tab in tabs if SCREENS[tab].is_of_a_line]
    for line, visited in {MARKUP: tabs, "motor": of_a_line, "fire/recoveries": of_a_line}.items():
        screen.go("/factors", line=line)
        for tab in visited:
            with page.expect_navigation():
                page.keyboard.press(f"Alt+{tab + 1}")
            assert page.locator("b:text-is('x')").count() == 0
            assert page.evaluate(
                "(({ scrollWidth, scrollHeight }) => scrollWidth <= innerWidth && "
                "scrollHeight <= innerHeight)(document.documentElement)"
            )


def test_a_column_that_is_partly_hidden_shows_no_part_of_a_number(screen):
    page = screen.page
    screen.go("/data", line="motor")
    page.set_viewport_size({"width": 700, "height": 660})
    page.evaluate(
        "document.querySelector('.scroller').scrollLeft = "
        "document.querySelector('th:nth-child(2)').offsetWidth / 2"
    )
    cut = page.wait_for_selector("tbody td:nth-child(2).cut")
    assert cut.evaluate("cell => getComputedStyle(cell).color") == "rgba(0, 0, 0, 0)"
    assert page.locator("td:nth-child(3).cut").count() == 0
