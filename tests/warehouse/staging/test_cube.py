from datetime import date

import numpy as np
import pandas as pd
import pytest

from runoff import InputError
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Line
from runoff.warehouse.db import connect, one_engine
from runoff.warehouse.staging.build_cube import write_tables
from runoff.warehouse.staging.read_cube import read_line, with_histories

from support import built, cells, cube_of, cubes_of, project, simulated, write_rows


def rows(opened, as_of=None):
    with built(opened, as_of) as db:
        return db.sql("""
            select line, accident_period, reporting_delay, valuation_delay, claims, paid,
                case_change, spans_gap
            from cube order by all""").fetchall()


def test_a_line_is_read_as_last_built_whatever_an_earlier_reader_did_to_it(tmp_path):
    for paid in (10, 25):
        extract = f"2021-03-31,2021-01-15,2021-02-01,1,m,open,{paid},90"
        with built(project(tmp_path / str(paid), extract)) as db:
            write_tables(db, tmp_path)
        read_line(tmp_path, "m", Calendar()).paid[:] = 0
        cube = with_histories(read_line(tmp_path, "m", Calendar()), tmp_path, "m")
        assert (cube.paid.tolist(), cube.histories.paid.tolist()) == ([[paid]], [paid])


def test_steps_on_one_engine_share_the_claims_file_and_nothing_else(tmp_path):
    file, tables = tmp_path / "claims.duckdb", "select name from (show tables)"
    with one_engine(tmp_path):
        with connect(tmp_path, file) as db:
            db.execute("create table kept as select 1; create temp table passing as select 2")
        for _ in range(2):
            with connect(tmp_path) as db, connect(tmp_path, file) as claims:
                db.execute("create table own as select 3")
                assert db.sql(tables).fetchall() == [("own",)]
                assert claims.sql(tables).fetchall() == [("kept",)]
    with connect(tmp_path, file) as db:
        assert db.sql("from kept").fetchall() == [(1,)]


def test_the_cube_holds_the_movements_of_each_cohort(tmp_path):
    extract = """
        2021-03-31,2021-01-15,2021-02-01,1,m,open,10,90
        2021-06-30,2021-01-15,2021-02-01,1,m,open,60,50
        2021-06-30,2021-03-31,2021-04-02,2,m,open,0,30
        2021-09-30,2021-01-15,2021-02-01,1,m,closed,120,0
        2021-09-30,2021-03-31,2021-04-02,2,m,open,0,30
        2021-09-30,2021-04-01,2021-07-02,3,m,closed,0,0
    """
    opened = project(tmp_path, extract)
    assert rows(opened) == [
        ("m", "2021Q1", 0, 0, 1, 10, 90, False),
        ("m", "2021Q1", 0, 1, 0, 50, -40, False),
        ("m", "2021Q1", 0, 2, 0, 60, -50, False),
        ("m", "2021Q1", 1, 0, 1, 0, 30, False),
        ("m", "2021Q2", 1, 0, 1, 0, 0, False),
    ]
    cube = cube_of(opened, "m")
    np.testing.assert_equal(cube.triangle().incurred, cells("100 140 150 / 0 0 / 0"))
    np.testing.assert_equal(
        cube.sum_over(cube.incurred, "reporting"), cells("100 110 120 / 30 30 / 0")
    )
    np.testing.assert_equal(cube.counts(), cells("1 2 2 / 0 1 / 0"))
    assert cube.latest(cube.incurred_squares).tolist() == [120**2, 30**2, 0]


@pytest.mark.parametrize(
    ("calendar", "valued", "labels"),
    [
        ("months = 3", "2021-06-30", ["2021Q1", "2021Q2"]),
        ("year_end = 6", "2021-06-30", ["FY2021Q3", "FY2021Q4"]),
        ("year_end = 1", "2021-04-30", ["FY2022Q1"]),
        ("months = 12\nyear_end = 3", "2022-03-31", ["FY2021", "FY2022"]),
        ("months = 1", "2021-04-30", ["2021-03", "2021-04"]),
    ],
)
def test_accidents_fall_in_the_periods_of_the_calendar(tmp_path, calendar, valued, labels):
    extract = f"""
        {valued},2021-03-31,2021-04-01,1,m,open,1,1
        {valued},2021-04-01,2021-04-01,2,m,open,1,1
    """
    assert [row[1] for row in rows(project(tmp_path, extract, f"[calendar]\n{calendar}"))] == labels


def test_a_purged_claim_keeps_its_payments_and_its_count(tmp_path):
    extract = """
        2021-03-31,2021-01-15,2021-02-01,1,m,closed,10,0
        2021-06-30,2021-04-15,2021-05-01,2,m,open,5,5
    """
    cube = cube_of(project(tmp_path, extract), "m")
    np.testing.assert_equal(cube.triangle().paid, cells("10 10 / 5"))
    assert cube.claims.sum() == 2


def test_a_late_entry_does_not_rewrite_an_old_diagonal(tmp_path):
    extract = """
        2021-03-31,2021-01-15,2021-02-01,1,m,open,1,1
        2021-06-30,2021-01-15,2021-02-01,1,m,open,1,1
        2021-06-30,2021-01-15,2021-02-01,late,m,open,7,0
    """
    assert rows(project(tmp_path, extract))[1] == ("m", "2021Q1", 1, 0, 1, 7, 0, False)


def test_a_move_is_restated_throughout_but_only_once_it_is_known(tmp_path):
    extract = """
        2021-06-30,2021-04-15,2021-05-01,1,a,open,10,0
        2021-06-30,2021-04-15,2021-05-01,2,b,open,1,0
        2021-09-30,2021-01-15,2021-05-01,1,b,open,30,0
        2021-09-30,2021-04-15,2021-05-01,2,b,open,1,0
    """
    opened = project(tmp_path, extract)
    assert rows(opened, "2021-06-30")[0][:6] == ("a", "2021Q2", 0, 0, 1, 10)
    assert [row[:6] for row in rows(opened)] == [
        ("b", "2021Q1", 1, 0, 1, 10),
        ("b", "2021Q1", 1, 1, 0, 20),
        ("b", "2021Q2", 0, 0, 1, 1),
    ]


def test_a_movement_across_unknown_periods_is_marked_and_is_no_development(tmp_path):
    extract = """
        2021-06-30,2021-01-15,2021-02-01,1,m,open,10,0
        2021-12-31,2021-01-15,2021-02-01,1,m,open,30,0
        2021-12-31,2021-02-15,2021-08-01,2,m,open,5,0
    """
    opened = project(tmp_path, extract)
    assert rows(opened) == [
        ("m", "2021Q1", 0, 1, 1, 10, 0, True),
        ("m", "2021Q1", 0, 3, 0, 20, 0, True),
        ("m", "2021Q1", 2, 1, 1, 5, 0, True),
    ]
    cube = cube_of(opened, "m")
    np.testing.assert_equal(cube.triangle().paid[0], cells("? 10 ? 35")[0])
    np.testing.assert_equal(cube.counts()[0], [1, 1, 2, 2])


def test_a_line_whose_file_is_missing_for_a_quarter_has_an_unknown_period(tmp_path):
    extract = "\n".join(
        f"{day},2021-01-15,2021-02-01,{line},{line},open,1,1"
        for day in ("2021-03-31", "2021-06-30", "2021-09-30")
        for line in "ab"
        if (day, line) != ("2021-06-30", "b")
    )
    cubes = cubes_of(project(tmp_path, extract), ["a", "b"])
    assert cubes["a"].known.tolist() == [True, True, True]
    assert cubes["b"].known.tolist() == [True, False, True]


def test_history_without_case_estimates_has_unknown_incurred(tmp_path):
    opened = project(tmp_path, "2021-06-30,2021-01-15,2021-02-01,1,m,open,20,5")
    header = "valuation_date,accident_date,reporting_date,claim_id,line,paid"
    write_rows(opened.inbox / "claims-old.csv", "2021-03-31,2021-01-15,2021-02-01,1,m,10", header)
    triangle = cube_of(opened, "m").triangle()
    np.testing.assert_equal([triangle.paid[0], triangle.incurred[0]], cells("10 20 / ? 25"))


def test_an_impossible_date_loses_no_money(tmp_path):
    extract = "2021-03-31,2022-01-15,2020-02-01,1,m,open,10,5"
    assert rows(project(tmp_path, extract)) == [("m", "2021Q1", 0, 0, 1, 10, 5, False)]


def test_the_triangle_equals_the_extracts_with_vanished_claims_carried(tmp_path):
    frames = {}
    for seed, line in enumerate("abcd"):
        frame, _ = simulated(Line(name="m", claims_a_year=40), years=range(2020, 2023), seed=seed)
        frame = frame.sample(frac=0.9, random_state=seed)
        frames[line] = frame.assign(line=line, claim_id=line + frame["claim_id"])
    cubes = cubes_of(project(tmp_path, pd.concat(frames)), frames)
    for line, frame in frames.items():
        paid = frame.pivot(index="claim_id", columns="valuation_date", values="paid")
        accident = frame.groupby("claim_id")["accident_date"].first().astype("datetime64[s]")
        expected = paid.ffill(axis=1).groupby(accident.dt.to_period("Q")).sum()
        triangle = cubes[line].triangle()
        for origin, positions in expected.iterrows():
            j = triangle.origins.index(str(origin))
            size = len(triangle.origins) - j
            assert triangle.paid[j, :size] == pytest.approx(positions.to_numpy()[-size:], abs=1e-6)


@pytest.mark.parametrize(
    ("dates", "as_of", "message"),
    [
        (["2021-04-30", "2021-08-31", "2021-12-31"], None, "fit months = 4 and year_end = 12"),
        (["2021-04-30", "2021-07-31"], None, "fit months = 3 and year_end = 7"),
        (["2021-03-26"], None, "No extract is valued at the end of a period"),
        (["2021-03-31"], "2021-05-31", "nearest are 2021-03-31 and 2021-06-30"),
        (["2021-03-31"], "2021-06-30", "no extract valued at 2021-06-30"),
    ],
)
def test_a_date_that_cannot_be_closed_is_explained(tmp_path, dates, as_of, message):
    extract = "\n".join(f"{day},2021-01-15,2021-02-01,1,m,open,1,1" for day in dates)
    with pytest.raises(InputError, match=message):
        rows(project(tmp_path, extract), as_of)


def test_monthly_extracts_close_at_the_latest_quarter_end(tmp_path):
    days = ("2021-02-28", "2021-03-31", "2021-04-30")
    extract = "\n".join(f"{day},2021-01-15,2021-02-01,1,m,open,{day[6]},1" for day in days)
    cube = cube_of(project(tmp_path, extract), "m")
    assert (cube.as_of, cube.latest(cube.paid).sum()) == (date(2021, 3, 31), 3)


def test_yearly_exposure_is_spread_over_the_quarters_and_may_not_overlap(tmp_path):
    opened = project(tmp_path, "2021-06-30,2020-12-15,2021-02-01,1,m,open,1,1")
    exposure = opened.inbox / "exposure.csv"
    write_rows(exposure, "m,2020,400,\nm,2021,800,60", "line,origin,exposure,premium")
    cube = cube_of(opened, "m")
    assert cube.exposure == pytest.approx([100, 200, 200])
    assert cube.premium is None
    write_rows(exposure, "m,2021,400\nm,2021Q2,800", "line,origin,exposure")
    with pytest.raises(InputError, match=r"row 2 and exposure\.csv, row 3 both give"):
        cube_of(opened, "m")


def test_a_large_claim_that_falls_to_nothing_leaves_no_negative_square(tmp_path):
    rng = np.random.default_rng(1)
    ends = ["2021-03-31", "2021-06-30", "2021-09-30", "2021-12-31"]
    rows = [
        f"{day},2021-01-15,2021-02-01,{line},{line},open,0,{case:.2f}"
        for line in "abcdef"
        for day, case in zip(ends, [*rng.uniform(1e6, 1e8, 3), 0], strict=True)
    ]
    cubes = cubes_of(project(tmp_path, "\n".join(rows)), list("abcdef"))
    assert min(np.nanmin(cube.incurred_squares) for cube in cubes.values()) == 0
