from datetime import date

import pytest

from runoff.simulation.claims import Line, simulate

LINE = Line(name="m", claims_a_year=300, reopening_share=0.2)
DAY = date(2021, 12, 31)


def test_the_same_seed_gives_the_same_claims():
    first, repeated, reseeded = (
        simulate(LINE, range(2020, 2022), seed).snapshot(DAY) for seed in (1, 1, 2)
    )
    assert first == repeated
    assert first != reseeded


def test_the_truth_is_what_the_extracts_show_in_the_end():
    claims = simulate(LINE, range(2020, 2022), 1)
    now, end = (claims.snapshot(day).to_pandas() for day in (DAY, date(2100, 1, 1)))
    known = end["claim_id"].isin(now["claim_id"])
    assert claims.true_rbns(DAY) == pytest.approx(end["paid"][known].sum() - now["paid"].sum())
    assert claims.true_ibnr(DAY) == pytest.approx(end["paid"][~known].sum())
    assert set(now["status"]) == {"open", "closed", "reopened"}
    assert set(end["status"]) == {"closed"}
