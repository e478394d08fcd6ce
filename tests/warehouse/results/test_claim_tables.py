"""An origin's RBNS shared out to its claims, and their run-off, against sums worked out."""

from datetime import date
from types import SimpleNamespace

import pandas as pd
import pytest

from runoff.checks.results import check_claim_reserves
from runoff.warehouse.db import create, write
from runoff.warehouse.results.claim_tables import ClaimFit, reserve_claims, run_off_claims
from runoff.warehouse.results.comparison.priors import PriorClose
from runoff.warehouse.store import schemas

from support import HEADER, built, project, write_rows

YEARLY = "[calendar]\nmonths = 12\n"
EXCLUDED = '[[lines.motor.exclude]]\nclaim = "large"\nreason = "In court"\nfrom = 2020-01-01\n'
FIT = {"model": "neuhaus", "measure": "incurred"}


def row(claim, status, paid, case, accident=2023, reported=None, at=2023, line="motor"):
    dates = f"{at}-12-31,{accident}-03-01,{reported or accident}-04-01"
    return f"{dates},{claim},{line},{status},{paid},{case}"


def shared(db, rbns, diagnostics=(), by_actuarial=False):
    """`claim_reserves` of a fit that has this `rbns` by line and origin, and these diagnostics."""
    sums = db.sql("""
        select line, accident_period as origin, sum(paid)::double as paid,
            sum(case_change)::double as case_estimate
        from cube group by all""")
    reserves = [
        FIT | sums_of | {"rbns": rbns[sums_of["line"], sums_of["origin"]]}
        for sums_of in sums.to_arrow_table().to_pylist()
    ]
    figures = [
        FIT | {"line": "motor", "name": name, "item": item, "value": value}
        for name, item, value in diagnostics
    ]
    create(db, "reserves", schemas.from_rows("reserves", reserves))
    create(db, "diagnostics", schemas.from_rows("diagnostics", figures))
    lines = {line for line, _ in rbns}
    query = reserve_claims(db, [ClaimFit(line, *FIT.values(), by_actuarial) for line in lines])
    assert [outcome.passed for outcome in check_claim_reserves(db)] == [True] * len(lines)
    return db.sql(query).df()


def by_claim(frame, column="reserve"):
    return frame.set_index(frame["claim_id"].fillna(frame["origin"]))[column].to_dict()


def test_open_claims_are_scaled_to_the_rbns_and_the_rest_stand(tmp_path):
    rows = [
        row("vanished", "open", 10, 30, 2021, at=2021),
        row("late", "open", 0, 20, 2021, 2023),
        row("other", "closed", 5, 0, 2021, at=2022),
        row("new", "open", 100, 200),
        row("floored", "open", 2000, 10),
        row("recovery", "open", 500, -40),
        row("large", "open", 0, 1000),
        row("untidy", "closed", 50, 20),
        row("settled", "closed", 70, 0),
    ]
    diagnostics = [
        *(("claim_constant", delay, value) for delay, value in (("0", 10), ("1", 0))),
        *(("claim_per_case_estimate", delay, value) for delay, value in (("0", 2), ("1", 3))),
        *(("claim_per_paid", delay, value) for delay, value in (("0", -0.1), ("1", 1))),
        ("closed_claims_rbns", "2023", 25),
    ]
    with built(project(tmp_path, "\n".join(rows), YEARLY + EXCLUDED)) as db:
        rbns = {("motor", "2021"): 75, ("motor", "2023"): 1000 - 40 + 25 + 2 * (400 + 45)}
        claims = shared(db, rbns, diagnostics)
        assert db.sql("select sum(open_change) from cube").fetchall() == [(6,)]  # Not "untidy".
    assert by_claim(claims) == pytest.approx(
        {"vanished": (3 * 30 + 10) / 2, "late": (10 + 2 * 20) / 2, "2021": 0}
        | {"new": 2 * 400, "floored": 0, "untidy": 2 * 45}
        | {"recovery": -40, "large": 1000, "2023": 25}
    )
    assert by_claim(claims, "paid")["2023"] == 70


def test_what_cannot_be_scaled_goes_to_the_closed_claims(tmp_path):
    rows = [
        row("settled", "closed", 70, 0, 2021),
        row("nil", "open", 10, 0, 2022),
        row("open", "open", 10, 60),
    ]
    with built(project(tmp_path, "\n".join(rows), YEARLY)) as db:
        claims = shared(db, {("motor", "2021"): 7, ("motor", "2022"): 8, ("motor", "2023"): -9})
    assert by_claim(claims) == {"2021": 7, "nil": 0, "2022": 8, "open": 60, "2023": -69}


@pytest.mark.parametrize(
    ("dropped", "rbns", "expected"),
    [
        ([], 90, {"a": 30, "b": 60, "2023": 0}),
        (["status"], 90, {"a": 30, "b": 60, "2023": 0}),
        (["case_estimate"], 90, {"a": 45, "b": 45, "2023": 0}),
        (["case_estimate"], -90, {"a": 0, "b": 0, "2023": -90}),
        (["status", "case_estimate"], 90, {"a": 30, "b": 30, "c": 30, "2023": 0}),
    ],
)
def test_without_a_regression_claims_share_by_case_estimate_or_equally(
    tmp_path, dropped, rbns, expected
):
    rows = [row("a", "open", 5, 10), row("b", "reopened", 7, 20), row("c", "closed", 9, 0)]
    frame = pd.DataFrame([text.split(",") for text in rows], columns=HEADER.split(","))
    with built(project(tmp_path, frame.drop(columns=dropped), YEARLY)) as db:
        assert by_claim(shared(db, {("motor", "2023"): rbns})) == pytest.approx(expected)


def test_claims_stand_at_their_actuarial_estimates(tmp_path):
    rows = [row("a", "open", 5, "10,33"), row("b", "open", 7, "20,"), row("c", "closed", 9, "0,4")]
    opened = project(tmp_path, "\n".join(rows), YEARLY, f"{HEADER},actuarial_estimate")
    with built(opened) as db:
        claims = shared(db, {("motor", "2023"): 33 + 20 + 4}, by_actuarial=True)
    assert by_claim(claims) == pytest.approx({"a": 33, "b": 20, "2023": 4})


def test_lines_may_share_claim_numbers_and_a_group_is_no_claim(tmp_path):
    rows = [row("large", "open", 5, 10), row("large", "open", 7, 20, line="fire")]
    opened = project(
        tmp_path, "\n".join(rows), f"{YEARLY}[claims]\nids_per_line = true\n{EXCLUDED}"
    )
    header = "valuation_date,accident_date,reporting_date,line,claims,paid,case_estimate"
    write_rows(
        opened.inbox / "claims-grouped.csv", "2023-12-31,2023-03-01,2023-04-01,pets,9,80,40", header
    )
    with built(opened) as db:
        claims = shared(db, {(line, "2023"): 50 for line in ("motor", "fire", "pets")})
        db.execute("update claim_reserves set reserve = reserve + 0.01 where line = 'fire'")
        assert [check.line for check in check_claim_reserves(db) if not check.passed] == ["fire"]
    assert claims[["line", "claim_id", "reserve"]].fillna("").to_numpy().tolist() == [
        ["fire", "large", 50],
        ["fire", "", 0],
        ["motor", "large", 10],
        ["motor", "", 40],
        ["pets", "", 50],
    ]


THEN = [
    row("worse", "open", 10, 100, 2022, at=2022),
    row("settles", "open", 20, 50, 2022, at=2022),
    row("reopens", "closed", 30, 0, 2022, at=2022),
    row("pays", "closed", 40, 0, 2022, at=2022),
    row("quiet", "closed", 50, 0, 2022, at=2022),
    row("moves", "open", 6, 10, 2022, at=2022),
]
NOW = [
    row("worse", "open", 60, 200, 2022),
    row("settles", "closed", 55, 0, 2022),
    row("reopens", "reopened", 35, 70, 2022),
    row("pays", "closed", 43, 0, 2022),
    row("quiet", "closed", 50, 0, 2022),
    row("moves", "open", 6, 10, 2021, 2022),
    row("late", "open", 1, 30, 2022, 2023),
    row("new", "open", 0, 500),
]


@pytest.mark.parametrize("has_prior_extract", [True, False])
def test_each_claims_result_is_the_fall_in_its_ultimate(tmp_path, has_prior_extract):
    stored = tmp_path / "claim_reserves.parquet"
    with built(project(tmp_path / "then", "\n".join(THEN), YEARLY)) as db:
        shared(db, {("motor", "2022"): 160 + 12}, [("closed_claims_rbns", "2022", 12)])
        write(db, "select 'then' as run_id, * from claim_reserves", stored)
    prior = SimpleNamespace(
        id="then", as_of=date(2022, 12, 31), has=lambda _: True, checked_table=lambda _: stored
    )
    rows = THEN * has_prior_extract + NOW
    with built(project(tmp_path / "now", "\n".join(rows), YEARLY)) as db:
        shared(db, {("motor", "2021"): 10, ("motor", "2022"): 300, ("motor", "2023"): 500})
        results = db.sql(run_off_claims(db, {"motor": PriorClose(prior)}, tmp_path)).df()
    of_2022 = results[results["origin"] == "2022"]
    expected = {"worse": 110 - 260, "settles": 70 - 55, "late": -31, "moves": 16}
    if has_prior_extract:
        expected |= {"reopens": 30 - 105, "pays": -3, "2022": 12}
        assert by_claim(results[results["origin"] == "2021"], "result") == {"moves": -16, "2021": 0}
    else:  # What the closed claims had paid by then is known only in total.
        expected |= {"reopens": -70, "2022": 12 - 5 - 3}
    assert by_claim(of_2022, "result") == pytest.approx(expected)
    states = by_claim(of_2022, "prior_state")
    assert [states[claim] for claim in ("worse", "reopens", "late", "moves")] == [
        "open",
        "closed",
        "unreported",
        "restated",
    ]
    assert results["result"].sum() == pytest.approx((156 + 172) - (250 + 310))


def test_an_old_origins_tail_does_not_land_on_its_last_open_claim(tmp_path):
    rows = [row("last", "open", 0, 10, 2021), row("new", "open", 0, 990)]
    with built(project(tmp_path, "\n".join(rows), YEARLY)) as db:
        claims = shared(db, {("motor", "2021"): 1010, ("motor", "2023"): 990})
    assert by_claim(claims) == pytest.approx({"last": 60, "2021": 950, "new": 990, "2023": 0})
