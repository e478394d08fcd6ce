"""Random extracts, and the comparison of a close on the cached history with one from nothing."""

import random
from contextlib import contextmanager
from datetime import timedelta

import pandas as pd

from runoff.checks.records import FINDINGS_TABLE
from runoff.models.core.periods import Calendar
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect, script
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.splitting import use_segments

from support import project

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

IDS_PER_LINE = "[claims]\nids_per_line = true"
CLAIMS_MADE = "[lines.fire]\nclaims_made = true"
EXCLUSION = '[[lines.motor.exclude]]\nclaim = "3"\nfrom = 2019-01-01\nreason = "Large"'
SPLIT = (
    '[claims.dimensions]\nregion = "region"\n[reserving]\nsplit = ["region", "layer"]\nlarge = 50'
)
AMOUNTS = (
    '[claims.amounts.loss]\npaid = "paid"\ncase_estimate = "case_estimate"\n'
    '[claims.amounts.salvage]\npaid = "salvage"\nsubtract = true'
)
HALF_YEARS = "[calendar]\nmonths = 6"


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


@contextmanager
def built(opened, cache_folder, as_of):
    settings = read_settings(opened.settings_file)
    with opened.writing() as scratch, connect(scratch) as db:
        loads = ingest.store(opened, ingest.stage(opened, settings, scratch))
        build_cube.build(db, loads, settings, as_of, False, cache_folder=cache_folder)
        yield db


def fill_cache(opened, as_of=None):
    with built(opened, opened.cache, as_of):
        pass


def tables(opened, cache_folder, as_of=None):
    with built(opened, cache_folder, as_of) as db:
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


def require_same_at_each_close(folder, seed, settings, *later_settings):
    """Four more extracts arrive, one is corrected, and the settings change.

    With an odd seed the extracts are of the last working day, and the corrected one is old.
    """
    chance, opened = random.Random(seed), project(folder, settings=settings)
    frames = extracts(seed)
    names = [f"claims-{letter}.csv" for letter in chance.sample("abcdefgh", 8)]  # In any order.

    def deliver(*quarters):
        for quarter in quarters:
            frames[quarter].to_csv(opened.inbox / names[quarter], index=False)

    deliver(0, 1, 2, 3)
    fill_cache(opened)
    first = parts(opened)
    deliver(4, 5, 6, 7)
    before = require_same(opened)
    assert first.items() < parts(opened).items()  # The earlier extracts were not read again.

    corrected = 7 if seed % 2 == 0 else 3
    frames[corrected] = frames[corrected].assign(paid=frames[corrected]["paid"] + 1)
    deliver(corrected)
    assert require_same(opened)["cube"] != before["cube"]
    assert (first.items() < parts(opened).items()) >= (corrected == 7)

    for changed in later_settings:
        opened.settings_file.write_text(changed)
        require_same(opened)
