"""A close that adds its extract to the cached history equals a close from nothing."""

import random
import shutil
from datetime import date, timedelta

import pandas as pd
import pytest

from runoff import InputError
from runoff.checks.records import FINDINGS_TABLE
from runoff.models.core.periods import Calendar
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect, script
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.splitting import use_segments

from support import HEADER, project, write_rows

ENDS = [Calendar().end(4 * 2019 + quarter) for quarter in range(8)]
WHOLE_CLAIMS = {
    "findings": FINDINGS_TABLE,
    "reconciliation": script("runoff.checks", "reconciliation"),
    "evidence": script("runoff.warehouse.staging", "amount_evidence"),
    "claims": "from claims order by claim",
    "history": "select * exclude (previous), previous.* from history h order by h.address",
}
BY_SEGMENT = build_cube.TABLES | {
    "claim_histories": build_cube.CLAIM_HISTORIES,
    "claim_movements": script("runoff.warehouse.staging", "claim_movements"),
}
SETTINGS = [
    "",
    "[claims]\nids_per_line = true",
    "[reserving]\nclaims_made = true",
    '[[lines.motor.exclude]]\nclaim = "3"\nfrom = 2019-01-01\nreason = "Large"',
    '[claims.dimensions]\nregion = "region"\n[reserving]\nsplit = ["region", "layer"]\nlarge = 50',
    '[claims.amounts.loss]\npaid = "paid"\ncase_estimate = "case_estimate"\n'
    '[claims.amounts.salvage]\npaid = "salvage"\nsubtract = true',
    "[calendar]\nmonths = 6",
]


def extracts(seed):
    """Eight quarters of claims that move, reopen, vanish, return, repeat and are restated."""
    chance, claims, frames = random.Random(seed), [], []
    for end in ENDS:
        for _ in range(6):
            reported = end - timedelta(chance.randrange(120))
            claims.append(
                {
                    "claim_id": len(claims),
                    "line": "motor" if len(claims) < 4 else chance.choice(["motor", "fire"]),
                    "accident_date": reported - timedelta(chance.randrange(-5, 200)),
                    "reporting_date": reported,
                    "status": "open",
                    "paid": 0,
                    "case_estimate": 40,
                    "salvage": 0,
                    "region": "north",
                }
            )
        rows = []
        for claim in claims:
            changes = {
                "paid": (0.4, claim["paid"] + chance.choice([-10, 10, 10, 25])),
                "case_estimate": (0.3, chance.choice([0, 0, 40, 70])),
                "salvage": (0.05, 5),
                "status": (0.2, chance.choice(["open", "closed", "closed"])),
                "region": (0.1, chance.choice(["north", "south", None])),
                "line": (0.03 * (claim["claim_id"] > 3), chance.choice(["motor", "fire"])),
                "accident_date": (0.03, claim["accident_date"] - timedelta(100)),
                "reporting_date": (0.03, claim["reporting_date"] - timedelta(50)),
            }
            claim |= {name: new for name, (odds, new) in changes.items() if chance.random() < odds}
            rows += [claim.copy()] * chance.choices([0, 1, 2, 3], [6, 90, 3, 1])[0]
        chance.shuffle(rows)
        on_last_working_day = end - timedelta(max(end.weekday() - 4, 0) * (seed % 2))
        frames.append(pd.DataFrame(rows).assign(valuation_date=on_last_working_day))
    return frames


def tables(opened, cache_folder, as_of=None):
    settings = read_settings(opened.settings_file)
    with opened.writing() as scratch, connect(scratch) as db:
        loads = ingest.store(opened, ingest.stage(opened, settings, scratch))
        build_cube.build(db, loads, settings, as_of, False, cache_folder=cache_folder)
        db.execute(script("runoff.checks", "findings"))
        rows = {name: db.sql(query).fetchall() for name, query in WHOLE_CLAIMS.items()}
        use_segments(db)
        return rows | {name: db.sql(query).fetchall() for name, query in BY_SEGMENT.items()}


def parts(opened):
    """When each part of the cached history was written."""
    files = opened.cache.glob("history/*-history.parquet")
    return {file.name: file.stat().st_mtime_ns for file in files}


def require_same(opened, as_of=None):
    cached, from_nothing = tables(opened, opened.cache, as_of), tables(opened, None, as_of)
    for name, rows in from_nothing.items():
        assert cached[name] == rows, name
    for _, claims, cube_claims, paid, cube_paid, case, cube_case, _ in cached["reconciliation"]:
        assert (claims, paid, case) == (cube_claims, cube_paid, cube_case)
    return cached


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_the_next_close_equals_a_close_from_nothing(tmp_path, seed):
    chance, opened = random.Random(seed), project(tmp_path, settings=SETTINGS[seed])
    frames = extracts(seed)
    names = [f"claims-{letter}.csv" for letter in chance.sample("abcdefgh", 8)]  # In any order.

    def deliver(*quarters):
        for quarter in quarters:
            frames[quarter].to_csv(opened.inbox / names[quarter], index=False)

    deliver(0, 1, 2, 3)
    tables(opened, opened.cache)
    first = parts(opened)
    deliver(4, 5, 6, 7)
    before = require_same(opened)
    assert first.items() < parts(opened).items()  # The earlier extracts were not read again.

    corrected = 7 if seed % 2 == 0 else 3
    frames[corrected] = frames[corrected].assign(paid=frames[corrected]["paid"] + 1)
    deliver(corrected)
    assert require_same(opened)["cube"] != before["cube"]
    assert (first.items() < parts(opened).items()) >= (corrected == 7)

    opened.settings_file.write_text(SETTINGS[(seed + 1) % len(SETTINGS)])
    require_same(opened)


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
        tables(opened, opened.cache)
    assert len(parts(opened)) == 4
    assert len(list(opened.cache.glob("history/*-latest.parquet"))) == 2
    require_same(opened, ENDS[0])
    shutil.rmtree(opened.inbox)
    opened.inbox.mkdir()
    for paid in (1, 2):
        write_rows(
            opened.inbox / "claims.csv", f"2019-03-31,2019-01-15,2019-02-01,1,m,open,{paid},9"
        )
        tables(opened, opened.cache)
    assert len(parts(opened)) == 2


def test_rows_that_disagree_in_a_new_extract_are_named_at_every_try(tmp_path):
    opened = project(tmp_path, TWO_QUARTERS)
    tables(opened, opened.cache)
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
    tables(opened, opened.cache, date(2021, 6, 30))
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
    tables(opened, opened.cache)
    assert [path for path in own + others if path.exists()] == others
