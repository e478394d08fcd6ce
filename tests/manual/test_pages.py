"""The manual's links lead somewhere, and its settings are valid."""

import re
from importlib.util import find_spec

import pytest
from manual.pages import PAGES, ROOT, Page

from runoff.warehouse.config.settings import read_settings

SETTINGS = [block for page in PAGES for block in page.blocks("toml")]


def test_every_link_leads_to_a_file_and_to_a_heading_in_it():
    def resolves(page, link):
        name, _, anchor = link.partition("#")
        target = page.path.parent / name if name else page.path
        return target.exists() and (not anchor or anchor in Page(target).anchors())

    links = [(page, link) for page in PAGES for link in page.links()]
    assert links
    broken = [f"{page}: {link}" for page, link in links if not resolves(page, link)]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_no_code_block_escapes_the_tests(page):
    assert 2 * len(page.blocks()) == page.text.count("```")
    assert {block.language for block in page.blocks()} <= {"sh", "python", "sql", "toml", "text"}


@pytest.mark.parametrize("block", SETTINGS, ids=lambda block: block.place)
def test_an_example_of_settings_is_accepted(block, tmp_path):
    (path := tmp_path / "runoff.toml").write_text(block.text, encoding="utf-8")
    assert read_settings(path).model_fields_set


def test_the_index_lists_every_page_and_the_models_overview_every_card():
    for overview in (Page(ROOT / "docs/index.md"), Page(ROOT / "docs/models/README.md")):
        folder = overview.path.parent
        linked = {folder / link.partition("#")[0] for link in overview.links()}
        assert set(folder.glob("*.md")) - linked == {overview.path}


def test_each_module_that_is_named_beside_the_book_exists():
    rows = re.findall(r"(?m)^\| \d.*\|(.*)\|$", Page(ROOT / "docs/book.md").text)
    modules = re.findall(r"`(.+?)`", " ".join(rows))
    assert modules
    assert not [name for name in modules if not find_spec(f"runoff.models.{name}")]
