"""A triangle by underwriting year, through `fit`, `init` and a close.

Yearly policies are written evenly, and a year costs 12,000. At the end of 2024, 11,769 is unpaid:
5,769 for the claims that have occurred, and 6,000 for the half of 2024 that is unexpired.
"""

import pandas as pd
import pytest
from openpyxl import load_workbook

import runoff
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.questions import Question

from support import built, project

PAID = [2557, 9866, 11820, 11989, 11999, 12000]
YEARLY = '[calendar]\nmonths = 12\n[reserving]\nmodels = ["mack", "cape-cod"]\n'
CLAIM = "2024-12-31,{},2024-07-01,1,motor,open,10,10"


def cells(label="UY {}", heading="origin", **columns):
    rows = [
        (label.format(year), 12 * (column + 1), paid, 16_000)
        for year in range(2019, 2025)
        for column, paid in enumerate(PAID[: 2025 - year])
    ]
    return pd.DataFrame(rows, columns=[heading, "age", "paid", "premium"]).assign(**columns)


def book(folder, settings, *frames, claims=None):
    opened = project(folder, claims, YEARLY + settings)
    pd.concat(frames).to_csv(opened.inbox / "triangles.csv", index=False)
    return opened


@pytest.fixture
def file(tmp_path):
    cells().to_csv(path := tmp_path / "paid.csv", index=False)
    return path


@pytest.mark.parametrize("flag", [("--basis", "underwriting"), ("--option", "basis=underwriting")])
def test_fit_parts_the_occurred_claims_from_the_unexpired_risk(cli, file, flag):
    document = cli("fit", file, "--model", "mack", *flag, "--format", "json").json
    assert (document["total"]["reserve"], document["total"]["cbni"]) == pytest.approx((5769, 6000))
    assert [row["cbni"] for row in document["origins"]] == pytest.approx([0] * 5 + [6000])
    assert sum(document["cbni_payments"].values()) == pytest.approx(6000)
    assert "5,769 6,000 11,769" in " ".join(cli("fit", file, "--model", "mack", *flag).out.split())


@pytest.mark.parametrize(
    ("options", "cbni"),
    [({"policy_months": 6}, 3000), ({"earned": {12: 0.4, 24: 0.9, 36: 1}}, 7200 + 1200)],
)
def test_the_term_or_the_earned_shares_move_the_split(options, cbni):
    total = runoff.fit(cells(), basis="underwriting", **options).total()
    assert (total["reserve"], total["cbni"]) == pytest.approx((11_769 - cbni, cbni))


@pytest.mark.parametrize(
    ("label", "heading"),
    [(f"{name}{{}}", "origin") for name in ("UY ", "UWY", "U/W ", "PY-", "YOA ", "Policy year ")]
    + [("{} YOA", "origin"), ("{}", "Underwriting Year"), ("{}", "U/W year"), ("{}", "uw_yr")]
    + [("{}", "Year of Account"), ("{}", "PolicyYear"), ("{}", "Zeichnungsjahr"), ("{}", "UY")],
)
def test_underwriting_years_are_never_silently_accident_years(label, heading):
    frame = cells(label, heading)
    wide = frame.pivot(index=heading, columns="age", values="paid")
    for table in (frame, wide):
        with pytest.raises(InputError, match="Give --basis underwriting\nor --basis accident"):
            runoff.fit(table)
    total = runoff.fit(frame, basis="accident").total()
    assert total["reserve"] == pytest.approx(11_769)
    assert "cbni" not in total


@pytest.mark.parametrize(
    ("title", "is_asked"),
    [(f"Paid by {name}", True) for name in ("underwriting year", "PY", "UW year")]
    + [(title, False) for title in ("Paid, against PY", "Paid_PY2023", "Paid, UW Q4 review")],
)
def test_a_title_can_name_underwriting_years(cli, tmp_path, title, is_asked):
    wide = cells("{}").pivot(index="origin", columns="age", values="paid")
    (path := tmp_path / "paid.csv").write_text(f"{title}\n{wide.to_csv()}")
    assert ("--basis" in cli("fit", path, "--model", "mack").err) == is_asked


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": "policy"}, "basis: It should be 'accident' or 'underwriting'"),
        ({"basis": "accident", "policy_months": 6}, "apply only with"),
        ({"basis": "underwriting", "earned": {12: 0.5, 24: 0.5}}, "must end at 1"),
        ({"basis": "underwriting", "earned": [0.5, 1]}, "by age in months"),
        ({"basis": "underwriting", "earned": {12: 1}, "policy_months": 6}, "Give one"),
    ],
)
def test_a_faulty_earning_pattern_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        runoff.fit(cells(), **options)


def test_a_backtest_leaves_out_the_year_that_had_accidents_to_come():
    square = pd.DataFrame(
        [["UY 2021", 100, 400, 500], ["UY 2022", 200, 800, 990], ["UY 2023", 50, 200, 250]],
        columns=["origin", "12", "24", "36"],
    )
    with pytest.raises(InputError, match="--basis"):
        runoff.backtest(square, "2023-12-31", "chain-ladder")
    scores = runoff.backtest(square, "2023-12-31", "chain-ladder", basis="underwriting").scores
    assert scores.loc[0, ["estimate", "outcome"]].tolist() == pytest.approx([1500, 1490])


@pytest.mark.parametrize("frame", [cells(), cells("{}", "Year of account")])
def test_init_proposes_the_basis(tmp_path, frame):
    runoff.init(tmp_path / "book", frame)
    assert read_settings(tmp_path / "book" / "runoff.toml").reserving.basis == "underwriting"


@pytest.mark.parametrize(
    ("settings", "other", "answer"),
    [
        ("", "UY {}", '[reserving]:\n  basis = "underwriting"'),
        ("", "{}", '[lines.marine]:\n  basis = "underwriting"'),
        ('basis = "underwriting"', "AY {}", '[lines."fire 1.0"]:\n  basis = "accident"'),
    ],
)
def test_a_close_asks_with_the_setting_that_answers(tmp_path, settings, other, answer):
    opened = book(tmp_path, settings, cells(line="marine"), cells(other, line="fire 1.0"))
    with pytest.raises(Question) as raised, built(opened):
        pass
    assert answer in str(raised.value)


def test_claims_dated_by_underwriting_year_are_questioned(tmp_path):
    opened = project(tmp_path, CLAIM.format("UY 2024"), YEARLY)
    with pytest.raises(Question, match=r"claims\.dimensions"), built(opened):
        pass


def test_premium_by_underwriting_year_is_not_silently_that_of_accident_years(tmp_path, caplog):
    opened = project(tmp_path, CLAIM.format("2024-06-01"), YEARLY)
    (opened.inbox / "exposure.csv").write_text("line,origin,premium\nmotor,UY 2024,100\n")
    with built(opened):
        assert 'exposure.csv has "UY 2024", but its rows count as accident periods' in caplog.text


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    settings = """basis = "underwriting"
        [lines.short]
        policy_months = 6
        weights = [{ models = { mack = 0.5, cape-cod = 0.5 }, reason = "Both", from = 2020-12-31 }]
        [lines.plain]
        basis = "accident"
        """
    frames = (cells(line=line) for line in ("marine", "short", "plain"))
    claims = "\n".join(
        f"{year}-12-31,2022-06-01,2022-07-01,1,motor,open,10,10" for year in (2022, 2023, 2024)
    )
    root = book(tmp_path_factory.mktemp("underwriting"), settings, *frames, claims=claims).root
    return root, runoff.close(root, replay_from="2023-12-31")


def test_a_close_reserves_only_the_occurred_claims(closed):
    totals = runoff.sql("from positions where as_of = '2024-12-31'", closed[0]).set_index("line")
    assert totals.loc["marine", ["reserve", "cbni"]].tolist() == pytest.approx([5769, 6000])
    assert totals.loc["short", ["reserve", "cbni"]].tolist() == pytest.approx([8769, 3000])
    assert totals.loc["plain", "reserve"] == pytest.approx(11_769)
    page = (closed[1].folder / "report.html").read_text()
    assert "The unexpired risk of 6,000" in page


def test_cover_that_was_earned_since_is_no_run_off_loss(closed):
    """2023 has risen from 6,000 to 12,000. The only loss is 1 a year, paid at a new age."""
    run_off = runoff.sql("from run_off where line = 'marine'", closed[0])
    assert run_off["origin"].tolist() == ["2019", "2020", "2021", "2022"]
    assert run_off["result"].tolist() == pytest.approx([-1] * 4)
    movement = load_workbook(closed[1].folder / "report.xlsx")["Movement"]
    [marine] = (row for row in movement.values if row[0] == "marine")
    assert pytest.approx(12_000.5) in marine  # The new accidents: 6,000.5 of 2023, 6,000 of 2024.


def test_the_basis_of_claim_records_is_warned_of(closed):
    assert any(
        warning.startswith("motor") and "[claims.dimensions]" in warning
        for warning in closed[1].warnings
    )


def test_a_close_by_underwriting_year_reproduces(cli, closed):
    assert cli("reproduce", closed[1].run_id, "--project", closed[0]).code == 0
