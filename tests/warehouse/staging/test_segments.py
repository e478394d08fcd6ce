"""A line's segments: their names, their amounts, their settings and their exposure."""

import numpy as np
import pandas as pd
import pytest
from whole_book import MAPPING, export, net

import runoff
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.segments import Segment
from runoff.warehouse.staging.splitting import segments_of, use_segments

from support import built, cube_of, mentions, project, write_rows

HEADER = "valuation_date,accident_date,reporting_date,claim_id,line,State,Cat,paid,case_estimate"
YEARS = '[calendar]\nmonths = 12\n[claims]\ncolumns.event = "Cat"\ndimensions.region = "State"\n'
ROWS = """
    2022-12-31,2022-03-01,2022-04-01,a,motor,north,,10,40
    2022-12-31,2022-05-01,2022-06-01,b,motor,north,storm,80,70
    2023-12-31,2022-03-01,2022-04-01,a,motor,south,,30,10
    2023-12-31,2022-05-01,2022-06-01,b,motor,north,,120,130
    2023-12-31,2023-05-01,2023-06-01,c,motor,,flood,5,0"""


def small(folder, settings, rows=ROWS):
    return project(folder, rows, YEARS + settings, HEADER)


def positions(opened, as_of=None):
    """By segment, its paid and case estimates at each date up to the valuation date."""
    with built(opened, as_of) as db:
        use_segments(db)
        rows = db.sql("""
            select line, sum(paid)::double, sum(case_change)::double
            from periods join calendar using (period) join cube using (line)
            where valuation_date <= period_end group by line, period order by line, period""")
        found = {}
        for line, *amounts in rows.fetchall():
            found.setdefault(line, []).append(tuple(amounts))
        return found


def as_transactions(rows):
    """Single payments, and case estimates only where they have changed."""
    changes = rows.groupby("claim_id")[["ind_paid", "alae_paid", "recovered"]].diff()
    moved = rows.assign(**changes.fillna(rows).round(2))
    for column in ("ind_os", "alae_os"):
        moved[column] = rows[column].where(rows.groupby("claim_id")[column].diff() != 0)
    return moved.rename(columns={"valuation_date": "transaction_date"})


@pytest.mark.parametrize("seed", range(6))
def test_under_any_split_the_segments_add_up_to_the_extract_to_the_cent(seed, tmp_path):
    random = np.random.default_rng(seed)
    dimensions = random.permutation(["region", "underwriting_year", "amount", "layer"])
    split, large = dimensions[: random.integers(2, 5)].tolist(), random.integers(3_000, 30_000)
    rows = export(seed, claims_a_year=40, years=range(2021, 2024))
    settings = f"{MAPPING}[calendar]\nmonths = 12\n[reserving]\nsplit = {split}\nlarge = {large}\n"
    if seed % 2:
        opened = project(tmp_path, as_transactions(rows), settings.replace("{ paid", "{ payment"))
    else:
        opened = project(tmp_path, rows, settings)
    latest = net(rows[rows["valuation_date"] == rows["valuation_date"].max()])

    with built(opened) as db:
        assert db.sql("select sum(claims) from cube").fetchall() == [(len(latest),)]
        use_segments(db)
        sums = db.sql(
            "select line, sum(paid) as paid, sum(case_change) as case_estimate from cube group by 1"
        ).df()
        values = pd.DataFrame({name: it.values for name, it in segments_of(db).items()}).T
    sums = sums.join(values, on="line")

    amounts = ["paid", "case_estimate"]
    assert sums[amounts].sum().tolist() == pytest.approx(latest[amounts].sum().tolist(), abs=1e-3)
    expected = {
        "region": latest.groupby("State")["paid"].sum(),
        "underwriting_year": latest.groupby(latest["UWY"].astype(str))["paid"].sum(),
        "amount": {
            "indemnity": latest["ind_paid"].sum(),
            "expense": latest["alae_paid"].sum(),
            "recoveries": -latest["recovered"].sum(),
        },
        "layer": {
            "capped": latest["paid"].clip(upper=large).sum(),
            "excess": (latest["paid"] - large).clip(lower=0).sum(),
        },
    }
    for dimension in split:
        found = sums.groupby(dimension)["paid"].sum().to_dict()
        assert found == pytest.approx(dict(expected[dimension]), abs=0.005)


def test_a_region_has_the_cube_and_the_histories_of_its_claims_as_a_line(tmp_path):
    rows = export(claims_a_year=60, months=3, years=range(2022, 2024))
    split = project(tmp_path / "split", rows, MAPPING + '[lines.motor]\nsplit = ["region"]')
    apart = project(tmp_path / "apart", net(rows).assign(line=rows["State"]))
    segment, line = cube_of(split, "motor/north"), cube_of(apart, "north")
    for name in ("claims", "paid", "incurred", "incurred_squares", "known"):
        np.testing.assert_array_equal(getattr(segment, name), getattr(line, name))
    np.testing.assert_equal(vars(segment.states), vars(line.states))
    np.testing.assert_equal(vars(segment.histories), vars(line.histories))


def test_a_claim_that_grows_past_the_cap_rewrites_no_history(tmp_path):
    opened = small(tmp_path, '[reserving]\nsplit = ["layer"]\nlarge = 100')
    assert positions(opened, "2022-12-31") == {
        "motor/capped": [(10 + 80, 40 + 20)],
        "motor/excess": [(0, 50)],
    }
    assert positions(opened) == {
        "motor/capped": [(90, 60), (30 + 100 + 5, 10)],
        "motor/excess": [(0, 50), (20, 130)],
    }


def test_a_claim_whose_dimension_changes_is_restated_by_what_is_known_then(tmp_path):
    opened = small(tmp_path, '[reserving]\nsplit = ["region", "event"]')
    assert positions(opened, "2022-12-31") == {
        "motor/north/none": [(10, 40)],
        "motor/north/storm": [(80, 70)],
    }
    assert positions(opened) == {
        "motor/north/none": [(80, 70), (120, 130)],
        "motor/south/none": [(10, 40), (30, 10)],
        "motor/unknown/flood": [(5, 0)],
    }
    checked = runoff.check(opened.root)
    assert checked.lines[["line", "claims"]].to_numpy().tolist() == [["motor", 3]]
    assert mentions(
        checked.warnings,
        "region has changed, restated throughout: 1 (first: claims.csv, row 4, claim a)",
    )
    assert mentions(checked.warnings, "Claims without a region")


@pytest.mark.slow
def test_premium_follows_the_dimensions_of_its_file_and_each_layer_gets_the_whole(tmp_path):
    exposures = {
        "motor": "line,origin,State,premium\nmotor,2022,north,70\nmotor,2022,south,30",
        "home": "line,origin,premium\nhome/north,2022,70",
        "fire": "line,origin,premium\nfire,2022,100",
    }
    rows = "".join(ROWS.replace(",motor,", f"-{line},{line},") for line in exposures)
    opened = small(tmp_path, '[reserving]\nsplit = ["region", "layer"]\nlarge = 100', rows)
    for line, exposure in exposures.items():
        (opened.inbox / f"exposure-{line}.csv").write_text(exposure)
    with built(opened) as db:
        use_segments(db)
        premium = db.sql("select line, premium from origins where premium is not null").fetchall()
    assert dict(premium) == {
        f"{branch}/{layer}": amount
        for branch, amount in {"motor/north": 70, "motor/south": 30, "home/north": 70}.items()
        for layer in ("capped", "excess")
    }
    warnings = runoff.check(opened.root).warnings
    for line in exposures:
        assert mentions(warnings, f"The exposure file lacks {line}/")


def test_control_totals_test_the_sum_of_a_line_or_a_branch(tmp_path):
    opened = small(tmp_path, '[reserving]\nsplit = ["region", "layer"]\nlarge = 100')
    control, header = opened.inbox / "control.csv", "line,valuation_date,paid"
    write_rows(control, "motor,2023-12-31,155\nmotor/north,2023-12-31,120", header)
    assert not runoff.check(opened.root).errors
    write_rows(control, "motor,2023-12-31,155\nmotor/*/excess,2023-12-31,25", header)
    [error] = runoff.check(opened.root).errors
    assert "row 3: the general ledger has paid of 25.00" in error
    assert "the claims have 20.00" in error


def test_a_segment_inherits_from_its_line_and_then_from_ever_narrower_branches(tmp_path):
    exclusion = 'exclude = [{{ claim = "{}", reason = "r", from = 2020-01-01 }}]'
    opened = small(
        tmp_path,
        f"""[reserving]\nexpense = 0.1\nseed = 1
        [lines.motor]\nsplit = ["region", "layer"]\nseed = 2\noptions.mack.last = 5
        {exclusion.format("a")}
        [lines."motor/north/excess"]\nseed = 4
        [lines."motor/*/excess"]\nseed = 3\noptions.mack.tail = 1.1\n{exclusion.format("b")}""",
    )
    segments = [
        Segment("motor", {"region": region, "layer": layer})
        for region, layer in (("north", "capped"), ("south", "excess"), ("north", "excess"))
    ]
    settings = read_settings(opened.settings_file).with_segments({it.name: it for it in segments})
    inherited = [settings.of_line(segment.name) for segment in segments]
    assert [it.seed for it in inherited] == [2, 3, 4]
    assert inherited[2].expense == 0.1
    assert inherited[2].options == {"mack": {"last": 5, "tail": 1.1}}
    assert [(it.claim, it.given_for) for it in inherited[2].exclude] == [
        ("a", "motor"),
        ("b", "motor/*/excess"),
    ]
    assert settings.of_line("motor/theft").seed == 1


def test_a_branch_may_be_empty_at_an_earlier_date(tmp_path):
    opened = small(tmp_path, '[reserving]\nsplit = ["event"]\n[lines."motor/flood"]\nseed = 1')
    assert set(positions(opened, "2022-12-31")) == {"motor/none", "motor/storm"}


@pytest.mark.parametrize(
    ("settings", "further_row", "message"),
    [
        ('[reserving]\nsplit = ["regoin"]', "", 'split: "regoin" is not a dimension.*"region"'),
        ('[reserving]\nsplit = ["amount"]', "", r"\[claims.amounts\]"),
        ('[lines.motor]\nsplit = ["layer"]', "", "needs the size of a large claim"),
        ('[lines."motor/north"]\nseed = 1', "", 'no claim is in a line "motor/north"'),
        (
            '[reserving]\nsplit = ["region"]\n[lines."motor/nort"]\nseed = 1',
            "",
            'Did you mean "motor/north"',
        ),
        (
            '[reserving]\nsplit = ["region"]\n[lines."motor/north"]\nlarge = 5',
            "",
            "large holds for a whole line",
        ),
        (
            '[lines.motor]\nsplit = ["region"]',
            "2023-12-31,2023-05-01,2023-06-01,d,motor/north,north,,5,0",
            '"motor/north" is the name of a segment of motor, and of another line',
        ),
        (
            "",
            "2023-12-31,2022-03-01,2022-04-01,a,motor,west,,30,10",
            "row 4 and claims.csv, row 7 disagree on the region of claim a",
        ),
        ('dimensions.zone = "Zone"', "", 'has no column "Zone"'),
        ('dimensions.origin = "State"', "", 'uses the name "origin" itself'),
        ('amounts.a.paid = "paid"\namounts.b.paid = "Paid"', "", "would count twice"),
        ('amounts.a.paid = "paid"\ncolumns.paid = "paid"', "", "amounts take the place of paid"),
        ('amounts.a.paid = "paid"\namounts.b.payment = "x"', "", "paid or payment, not both"),
    ],
)
def test_settings_that_cannot_hold_are_refused(settings, further_row, message, tmp_path):
    with pytest.raises(InputError, match=message):
        positions(small(tmp_path, settings, f"{ROWS}\n{further_row}"))


def test_too_many_segments_are_refused_with_the_dimension_named(tmp_path):
    rows = "\n".join(f"2023-12-31,2023-05-01,2023-06-01,{n},motor,s{n},,5,0" for n in range(501))
    opened = small(tmp_path, '[reserving]\nsplit = ["layer", "region"]\nlarge = 1', rows)
    with pytest.raises(InputError, match=r'1,002 segments.*"region" has 501 values'):
        positions(opened)


def test_recoveries_that_are_negative_already_are_not_subtracted_again(tmp_path):
    rows = export(claims_a_year=20, years=range(2022, 2024))
    rows["recovered"] *= -1
    settings = MAPPING + '[calendar]\nmonths = 12\n[reserving]\nsplit = ["amount"]'
    with pytest.raises(InputError, match=r"Take subtract out of claims\.amounts\.recoveries"):
        positions(project(tmp_path / "twice", rows, settings))
    with built(project(tmp_path / "once", rows, settings.replace(", subtract = true", ""))) as db:
        assert [it.name for it in segments_of(db).values() if it.is_subtracted] == [
            "motor/recoveries"
        ]


def test_a_reported_claim_has_its_dimensions_before_its_first_transaction(tmp_path):
    rows = """
        2022-06-01,2022-03-01,2022-04-01,a,motor,north,N,10,40
        2023-02-01,2022-03-01,2022-04-01,a,motor,south,N,20,40
        2023-02-01,2022-11-01,2022-12-01,b,motor,east,false,5,0
        2023-12-31,2022-11-01,2022-12-01,b,motor,west,,7,0"""
    header = HEADER.replace("valuation_date", "transaction_date")
    opened = project(tmp_path, rows, YEARS + '[reserving]\nsplit = ["region", "event"]', header)
    assert positions(opened, "2022-12-31") == {
        "motor/east/none": [(0, 0)],
        "motor/north/none": [(10, 40)],
    }


def test_a_recovery_is_no_falling_payment(tmp_path):
    header = "valuation_date,accident_date,claim_id,status,cost,reserve,got,due"
    rows = "2022-12-31,2022-03-01,a,open,90,10,0,0\n2023-12-31,2022-03-01,a,closed,100,0,30,20"
    amounts = """[calendar]\nmonths = 12\n[claims.amounts]
        cost = { paid = "cost", case_estimate = "reserve" }
        salvage = { paid = "got", case_estimate = "due", subtract = true }"""
    checked = runoff.check(project(tmp_path, rows, amounts, header).root)
    assert checked.lines[["paid", "case_estimate"]].to_numpy().tolist() == [[70, -20]]
    assert [text for text in checked.warnings if "reporting dates" not in text] == []


def test_recoveries_that_are_expected_on_a_closed_claim_stand(tmp_path):
    header = "transaction_date,accident_date,reporting_date,claim_id,status,loss,os,got,due"
    rows = """
        2022-05-31,2022-03-01,2022-04-01,a,open,10,50,0,0
        2023-05-31,2022-03-01,2022-04-01,a,closed,50,-50,0,0
        2023-12-31,2022-03-01,2022-04-01,a,closed,0,0,0,8"""
    settings = """calendar.months = 12\nreserving.split = ["amount"]\n[claims.amounts]
        loss = { payment = "loss", case_change = "os" }
        salvage = { payment = "got", case_change = "due", subtract = true }"""
    assert positions(project(tmp_path, rows, settings, header)) == {
        "all/loss": [(10, 50), (60, 0)],
        "all/salvage": [(0, 0), (0, -8)],
    }


def test_premium_of_a_region_without_claims_is_named(tmp_path, caplog):
    opened = small(tmp_path, '[reserving]\nsplit = ["region"]')
    premium = "motor,2022,north,70\nmotor,2022,west,30"
    write_rows(opened.inbox / "exposure.csv", premium, "line,origin,State,premium")
    positions(opened)
    [warning] = [text for text in caplog.messages if "exposure file" in text]
    assert '"motor/west" that no claim has' in warning
