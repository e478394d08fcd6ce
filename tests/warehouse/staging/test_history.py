"""A close that adds its extract to the cached history equals a close from nothing."""

import shutil
from datetime import date

import pytest
from cached_history import (
    AMOUNTS,
    CLAIMS_MADE,
    ENDS,
    EXCLUSION,
    HALF_YEARS,
    IDS_PER_LINE,
    SPLIT,
    fill_cache,
    parts,
    require_same,
    require_same_at_each_close,
    tables,
)

from runoff import InputError
from runoff.models.core.periods import Calendar

from support import HEADER, project, write_rows


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "settings", "added"),
    [
        (4, [SPLIT, EXCLUSION], [CLAIMS_MADE, AMOUNTS]),
        (5, [AMOUNTS, IDS_PER_LINE], [HALF_YEARS]),
    ],
    ids=["latest corrected", "earlier corrected"],
)
def test_the_next_close_equals_a_close_from_nothing(tmp_path, seed, settings, added):
    """benchmarks/studies/test_history.py has each setting alone."""
    in_turn = ["\n".join(settings + added[:count]) for count in range(len(added) + 1)]
    require_same_at_each_close(tmp_path, seed, *in_turn)


TWO_QUARTERS = """
    2021-03-31,2021-01-15,2021-02-01,1,m,open,10,90
    2021-06-30,2021-01-15,2021-02-01,1,m,open,60,50
"""


def test_a_damaged_cache_counts_as_none_and_is_written_again(tmp_path):
    opened = project(tmp_path, TWO_QUARTERS)
    expected, folder = tables(opened, opened.cache), opened.cache / "history"
    sixty, seventy = ((10_000 * paid).to_bytes(8, "little") for paid in (60, 70))
    [history] = folder.glob("*-history.parquet")
    assert sixty in history.read_bytes()
    for path, damage in (
        (history, lambda content: content.replace(sixty, seventy)),
        (folder / "index.json", lambda content: content.replace(b"06-30", b"09-30")),
        (folder / "index.json", lambda content: content[:20]),
    ):
        path.write_bytes(damage(path.read_bytes()))
        assert tables(opened, opened.cache) == expected
    history.unlink()
    assert tables(opened, opened.cache) == expected
    assert history.exists()


def test_the_cache_keeps_each_claims_latest_row_for_two_closes_only(tmp_path):
    opened = project(tmp_path)
    for end in ENDS[:4]:
        row = f"{end},2019-01-15,2019-02-01,1,m,open,{end.month},9"
        write_rows(opened.inbox / f"claims-{end}.csv", row)
        fill_cache(opened)
    assert len(parts(opened)) == 4
    assert len(list(opened.cache.glob("history/*-latest.parquet"))) == 2
    require_same(opened, ENDS[0])
    shutil.rmtree(opened.inbox)
    opened.inbox.mkdir()
    for paid in (1, 2):
        write_rows(
            opened.inbox / "claims.csv", f"2019-03-31,2019-01-15,2019-02-01,1,m,open,{paid},9"
        )
        fill_cache(opened)
    assert len(parts(opened)) == 2


def test_rows_that_disagree_in_a_new_extract_are_named_at_every_try(tmp_path):
    opened = project(tmp_path, TWO_QUARTERS)
    fill_cache(opened)
    rows = [f"2021-09-30,2021-01-15,2021-02-01,1,m,open,{paid},50" for paid in (60, 65)]
    write_rows(opened.inbox / "claims-3.csv", "\n".join(rows), HEADER)
    for _ in range(2):
        with pytest.raises(InputError, match=r"row 2 and claims-3.csv, row 3 disagree"):
            tables(opened, opened.cache)


def test_a_claim_is_followed_through_more_extracts_than_a_word_has_bits(tmp_path):
    ends = [Calendar(1).end(12 * 2010 + month) for month in range(130)]
    # The second claim repeats one row and lacks another, so that it has as many as the first.
    dates = {"1": ends, "2": [*ends[:6], *ends[5:65], *ends[66:]]}
    rows = [
        f"{end},2010-01-15,2010-01-20,{claim},m,open,{10 * (end > date(2016, 1, 1))},5"
        for claim, days in dates.items()
        for end in days
    ]
    found = tables(project(tmp_path, "\n".join(rows), "[calendar]\nmonths = 1"), None)
    assert [row[:4] for row in found["findings"]] == [
        ("m", "repeated_rows", "2", ends[5]),
        ("m", "returned_claims", "2", ends[66]),
    ]
    assert len(found["history"]) == 2 + 4


def test_the_cache_serves_after_a_later_extract_that_sorted_first_is_removed(tmp_path):
    opened, later = project(tmp_path, TWO_QUARTERS), tmp_path / "inbox" / "claims-3.csv"
    write_rows(later, "2021-09-30,2021-01-15,2021-02-01,1,m,open,70,40")
    fill_cache(opened, date(2021, 6, 30))
    cached = parts(opened)
    later.unlink()
    assert {row[1] for row in require_same(opened)["evidence"]} == {0}  # The file's number.
    assert parts(opened) == cached


def test_a_close_does_without_a_cache_that_it_cannot_write(tmp_path, caplog):
    opened = project(tmp_path, TWO_QUARTERS)
    opened.cache.write_text("A file")
    require_same(opened)
    assert opened.cache.read_text() == "A file"
    assert "cannot be written" in caplog.text


def test_the_cache_removes_no_file_but_its_own(tmp_path):
    opened = project(tmp_path, TWO_QUARTERS)
    folder = opened.cache / "history"
    folder.mkdir(parents=True)
    own = [folder / f"{'0' * 24}-latest.parquet", folder / ".index.json.0123abcd"]
    others = [folder / "notes.txt", folder / "claims-history.parquet"]
    for path in own + others:
        path.touch()
    fill_cache(opened)
    assert [path for path in own + others if path.exists()] == others
