"""A new project from the user's own export."""

import re
import shlex
import tomllib
from datetime import date

import pandas as pd
import pytest
from newcomer import saved, settings_of, started, started_and_checked, uncomment

import runoff
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.inference.infer_layout import infer_settings
from runoff.warehouse.inference.profiling import infer_calendar, profile_claims
from runoff.warehouse.store.project import Project, commented_settings

from support import LOSS_RUN_SETTINGS, built, reference

STANDARD = "valuation_date accident_date reporting_date claim_id line status paid case_estimate"


def book(dates=("2023-03-31", "2023-06-30", "2023-09-30")):
    """Twelve claims. At the last date they have paid 23,400 and case estimates of 3,000."""
    rows = [
        [
            day,
            f"2023-01-{13 + n}",
            f"2023-02-{14 + n}",
            f"K{n}",
            line,
            status,
            100.0 * n * step,
            case,
        ]
        for step, day in enumerate(dates, start=1)
        for n, (line, status, case) in enumerate([("B", "open", 500.0), ("A", "closed", 0)] * 6, 1)
    ]
    return pd.DataFrame(rows, columns=STANDARD.split())


def start(folder, frame, name="export.csv"):
    return started(saved(folder, frame, name))


def start_and_read(folder, frame):
    return started_and_read(saved(folder, frame))


def started_and_read(path):
    """The new project, and the totals that `init` itself has read by its settings."""
    project, checked = started_and_checked(path)
    return project, tuple(checked.lines[["claims", "paid", "case_estimate"]].sum())


def inferred(folder, frame):
    """What `init` makes of claim records, before it reads them by those settings."""
    guesses = infer_settings(path := saved(folder, frame))
    profile_claims(path, path.name, guesses, folder)
    return guesses


def to_do(project):
    text = project.settings_file.read_text(encoding="utf-8").replace("\n# ", " ")
    return re.findall(r"TO DO: .*", text)


def totals(project):
    with built(project) as db:
        query = "select sum(claims), sum(paid), sum(case_change) from cube"
        return tuple(map(float, db.sql(query).fetchall()[0]))


def test_the_loss_runs_close_with_no_edit_but_the_meaning_of_one_status(tmp_path, cli):
    begun = cli("init", tmp_path / "p", "--from", reference("loss-runs/losses.csv.gz"))
    project, command = Project(tmp_path / "p"), shlex.split(begun.err.splitlines()[-1])
    expected = tomllib.loads(LOSS_RUN_SETTINGS)["claims"]["columns"] | {"status": "status"}
    assert settings_of(project)["claims"]["columns"] == expected
    assert (begun.code, command[:2], len(to_do(project))) == (0, ["runoff", "check"], 1)
    assert 'What does the status "I"' in begun.err
    with pytest.raises(runoff.InputError, match=r'(?s)"I" is not a known status.*\[claims\]'):
        totals(project)

    uncomment(project, '"I",')
    assert settings_of(project)["claims"]["status"]["closed"] == ["C", "I"]
    text = project.settings_file.read_text()  # One model, to keep the test short.
    project.settings_file.write_text(re.sub(r"(?m)^models = .*", 'models = ["neuhaus"]', text))
    closed = cli("close", *command[2:], "--format", "json")
    paid = {row["line"]: row["paid"] for row in closed.json}
    assert (closed.code, paid) == (0, pytest.approx({"AL": 16_822_314.45, "WC": 36_074_758.58}))


@pytest.mark.parametrize(
    ("header", "statuses"),
    [
        ("As Of,Date of Loss,Date Reported,Claim #,LOB,Claim Status,Paid to Date,O/S", "O C"),
        ("EVAL_DT,DOL,RPT_DT,CLM_NBR,COV_CD,STAT,TOT_PD,CASE_RSV", "OP CL"),
        (
            "asAtDate,incidentDate,notifiedDate,claimRef,class,state,paidGBP,estimate",
            "Open Settled",
        ),
        ("Report Date,Loss Date,Date Reported,Claim No.,Line,Status,Payments,Reserves", "O CWP"),
        ("Dato,Skadedato,Meldt dato,Skadenr,Bransje,Status,Utbetalt,Avsetning", "Åpen Avsluttet"),
        (
            "Värderingsdatum,Skadedatum,Anmälningsdatum,Skadenummer,Produkt,Status,Utbetalt,Reserv",
            "Öppen Stängd",
        ),
        (
            "Stichtag,Schadentag,Meldedatum,Schaden-Nr.,Sparte,Status,Zahlungen,Rückstellung",
            "offen erledigt",
        ),
        (
            "Date d'inventaire,Date de survenance,Date de déclaration,N° sinistre,Garantie,État,"
            "Règlements cumulés,Provision",
            "Ouvert Clos",
        ),
        (STANDARD.replace(" ", ","), "open closed"),
    ],
)
def test_usual_names_need_no_edit(tmp_path, header, statuses):
    frame = book().replace(dict(zip(["open", "closed"], statuses.split(), strict=True)))
    frame.columns = header.split(",")
    decoys = {"Date Closed": "2023-09-14", "Paid YTD": 7, "Loss State": "CO", "count": 1}
    export = frame.assign(**decoys).iloc[:, ::-1]
    guesses = inferred(tmp_path, export)
    settings = tomllib.loads(guesses.written_into(commented_settings()))["claims"]
    assert settings["columns"] == dict(zip(STANDARD.split(), frame.columns, strict=True))
    assert (settings["status"]["closed"], guesses.to_do) == (statuses.split()[1:], [])
    if header.startswith(("Report Date", "Date d'inventaire")):  # The most misleading, and accents.
        project, read = start_and_read(tmp_path, export)
        assert (to_do(project), read) == ([], (12, 23_400, 3_000))


@pytest.mark.parametrize(
    ("amounts", "paid"),
    [
        ({"Indemnity Paid": 0.5, "Medical Paid": 0.25, "Expense Paid": 0.25}, 23_400),
        ({"Paid Loss": 0.75, "Paid ALAE": 0.25}, 23_400),
        ({"Paid Loss": 0.75, "Paid ALAE": 0.25, "Total Paid": 1}, 23_400),
        ({"Paid": 1, "Paid Indemnity": 0.75, "Paid Fees": 0.25}, 23_400),
        ({"Gross Paid": 1, "Recoveries": 0.25}, 17_550),
        ({"Gross Paid": 1, "Recoveries": -0.25}, 17_550),
        ({"Gross Paid": 1, "Salvage": 0.125, "Subrogation": 0.125, "Net Paid": 0.75}, 17_550),
        ({"Net Paid": 0.75, "Recoveries": 0.25}, 17_550),
    ],
)
def test_each_payment_and_recovery_counts_once(tmp_path, amounts, paid):
    frame = book()
    whole = frame.pop("paid")
    parts = {name: share * whole for name, share in amounts.items()}
    project, read = start_and_read(tmp_path, frame.assign(**parts))
    assert (to_do(project), read) == ([], (12, paid, 3_000))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("incurred_share", [0.75, 1])
@pytest.mark.parametrize(("name", "share"), [("Net Paid", 0.75), ("Paid", 1)])
def test_recoveries_stay_out_of_the_case_estimate(tmp_path, name, share, incurred_share, sign):
    frame = book()
    gross = frame.pop("paid")
    frame[name], frame["Recoveries"] = share * gross, sign * gross / 4
    frame["Incurred"] = incurred_share * gross + frame.pop("case_estimate")
    assert start_and_read(tmp_path, frame)[1] == (12, 17_550, 3_000)


def test_a_part_of_unknown_name_is_not_dropped_silently(tmp_path):
    frame = book().rename(columns={"paid": "BI Paid"}).assign(**{"PD Paid": 1, "Paid Towing": 2})
    project = start(tmp_path, frame)
    assert settings_of(project)["claims"]["columns"]["paid"] == ["BI Paid", "PD Paid"]
    assert '"Paid Towing"' in to_do(project)[0]


def test_snapshots_take_the_cumulative_of_two_paid_columns(tmp_path):
    frame = book().assign(cum_paid=lambda own: own["paid"], paid=1)
    assert start_and_read(tmp_path, frame)[1] == (12, 23_400, 3_000)


def test_incurred_tells_which_of_two_columns_is_paid(tmp_path):
    frame = book().rename(columns={"paid": "Amount Paid"})
    frame["Payments"] = frame["Amount Paid"] / 2
    frame["Incurred"] = frame["Amount Paid"] + frame["case_estimate"]
    assert inferred(tmp_path, frame).names("paid") == ["Amount Paid"]


def test_two_good_candidates_are_left_to_the_user(tmp_path):
    frame = book().rename(columns={"accident_date": "Loss Date"})
    project = start(tmp_path, frame.assign(**{"Accident Date 1": 3, "Injury Date": "2022-12-15"}))
    assert "accident_date" not in settings_of(project)["claims"]["columns"]
    assert 'could be "Loss Date" or "Injury Date"' in to_do(project)[0]
    uncomment(project, 'columns.accident_date = "Loss Date"')
    assert totals(project) == (12, 23_400, 3_000)


def test_names_and_codes_stay_text_in_the_settings(tmp_path):
    odd, code = 'When\\ "it"\n[x]\x7f', 'a"\\b # ]'
    frame = book().rename(columns={"accident_date": odd, "paid": 'Paid\n"$"\\'})
    project = start(tmp_path, frame.replace({"closed": code}), "it's [1].csv")
    uncomment(project, "columns.accident_date = ")
    text = project.settings_file.read_text()
    project.settings_file.write_text(text.replace('    # "a', '    "a', 1))
    settings = read_settings(project.settings_file).claims
    assert (settings.columns["accident_date"], settings.status["closed"]) == (odd, [code])
    assert totals(project) == (12, 23_400, 3_000)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_continental_export_with_a_title_needs_no_edit(tmp_path, encoding):
    frame = book().replace("open", "Åpen").rename(columns={"paid": "Utbetalt beløp"})
    frame = frame.replace(r"(\d+)-(\d+)-(\d+)", r"\3.\2.\1", regex=True)
    text = "Skaderapport\n\n" + frame.to_csv(index=False, sep=";", decimal=",", float_format="%.2f")
    (tmp_path / "skader.txt").write_text(text + "Total;;;;;;46800,00;9000,00\n", encoding)
    project, read = started_and_read(tmp_path / "skader.txt")
    assert (to_do(project), read) == ([], (12, 23_400, 3_000))


def test_a_workbook_may_have_its_dates_in_the_names_of_its_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "runs.xlsx") as sheets:
        for day, rows in book(["2023-04-30", "2023-08-31", "2023-12-31"]).groupby("valuation_date"):
            rows.iloc[:, 1:].to_excel(sheets, sheet_name=day, index=False)
    project, read = started_and_read(tmp_path / "runs.xlsx")
    assert settings_of(project)["calendar"]["months"] == 4
    assert (to_do(project), read) == ([], (12, 23_400, 3_000))


def test_an_extract_without_any_date_asks_for_it(tmp_path):
    project = start(tmp_path, book(["2023-03-31"]).iloc[:, 1:])
    assert "the date at which the amounts stand" in " ".join(to_do(project))


def test_a_frame_starts_a_project(tmp_path):
    assert totals(Project(runoff.init(tmp_path, source=book()))) == (12, 23_400, 3_000)


@pytest.mark.parametrize(
    ("dates", "months", "year_end"),
    [
        ("2023-03-31 2023-06-30 2023-09-29 2023-12-29 2024-03-28", 3, 12),
        ("2019-04-30 2019-08-31 2019-12-31", 4, 12),
        ("2020-12-31 2021-12-31 2022-03-31", 3, 12),
        ("2020-06-30 2021-06-30 2021-09-30", 3, 6),
        ("2021-06-30 2022-06-30", 12, 6),
        ("2021-06-30 2021-12-31", 6, 12),
        ("2022-01-31 2022-04-29 2022-07-29", 3, 7),
        ("2022-01-31 2022-02-28 2022-03-31 2022-04-29", 1, 12),
        ("2022-03-31 2022-06-30 2022-09-30 2022-11-30 2022-12-31", 3, 12),
        ("2022-03-31 2022-06-30 2022-07-12", 3, 12),
        ("2022-12-31", 3, 12),
    ],
)
def test_the_calendar_fits_the_valuation_dates(dates, months, year_end):
    infer_calendar([date.fromisoformat(day) for day in dates.split()], guesses := DraftSettings())
    assert guesses.values == {"calendar.months": months, "calendar.year_end": year_end}


def test_the_calendar_and_the_statuses_come_from_the_whole_file(tmp_path):
    last = book(["2023-06-30"]).assign(status="Reopened")
    guesses = inferred(tmp_path, pd.concat([book(["2021-12-31", "2022-12-31"])] * 250 + [last]))
    assert guesses.values["calendar.months"] == 6
    assert guesses.values["claims.status.reopened"] == ["Reopened"]


def test_numbers_that_repeat_across_lines_are_not_claims_that_move(tmp_path):
    (tmp_path / "moved").mkdir()
    moved = book()
    moved.loc[0, "line"] = "A"
    assert "ids_per_line" not in settings_of(start(tmp_path / "moved", moved))["claims"]
    repeated = book().assign(claim_id=[n // 2 for n in range(12)] * 3)
    assert start_and_read(tmp_path, repeated)[1] == (12, 23_400, 3_000)


def movements(**amounts):
    days = ["2023-03-14", "2023-05-15", "2023-08-16"]
    frame = book(days).iloc[:, :5].rename(columns={"valuation_date": "Trans Date"})
    return frame.assign(**{name: pd.Series(own).repeat(12).array for name, own in amounts.items()})


@pytest.mark.parametrize(
    ("amounts", "expected"),
    [
        ({"Amount": [5, 6, 7]}, {"payment": "Amount"}),
        (
            {"Paid": [9, 2, 5], "Reserve": [9, -2, -7]},
            {"payment": "Paid", "case_change": "Reserve"},
        ),
        (
            {"Paid": [2, 5, 9], "Reserve": [9, 2, 0]},
            {"paid": "Paid", "case_estimate": "Reserve"},
        ),
        (
            {"Payment": [1, 2, 3], "Reserve Change": [3, 2, 1]},
            {"payment": "Payment", "case_change": "Reserve Change"},
        ),
        ({"Amount": [9, 2, 5], "Type": ["Reserve", "Payment", "Payment"]}, {}),
    ],
)
def test_transactions_are_movements_or_running_totals(tmp_path, amounts, expected):
    project = start(tmp_path, movements(**amounts))
    columns = read_settings(project.settings_file).claims.columns
    assert columns["transaction_date"] == "Trans Date"
    assert {key: name for key, name in columns.items() if name in amounts} == expected
    assert bool(to_do(project)) == (not expected)


def test_the_date_of_the_last_payment_does_not_make_snapshots_transactions(tmp_path):
    frame = book().assign(**{"Payment Date": "2023-03-14"})
    assert start_and_read(tmp_path, frame)[1] == (12, 23_400, 3_000)


def test_dates_that_fit_both_orders_are_a_question(tmp_path):
    frame = movements(Amount=[5, 6, 7]).replace(r"(\d+)-(\d+)-\d+", r"04/\2/\1", regex=True)
    project = start(tmp_path, frame)
    uncomment(project, 'date_order = "mdy"')
    assert settings_of(project)["claims"]["date_order"] == "mdy"


def test_a_count_in_place_of_a_claim_number_makes_claims_grouped(tmp_path):
    frame = book().drop(columns="claim_id").assign(**{"Number of Claims": 4})
    project = start(tmp_path, frame)
    assert (settings_of(project)["claims"]["columns"]["claims"], to_do(project)) == (
        "Number of Claims",
        [],
    )


def test_a_long_triangle_is_mapped_under_triangles(tmp_path):
    rows = [[2021, 12, 5, 9, 20], [2021, 24, 8, 10, 20], [2022, 12, 6, 11, 21]]
    names = ["AccidentYear", "DevMonths", "CumPaidLoss", "IncurredLoss", "EarnedPrem"]
    project = start(tmp_path, pd.DataFrame(rows, columns=names))
    settings = read_settings(project.settings_file)
    standard = ["origin", "age", "paid", "incurred", "premium"]
    assert settings.triangles.columns == dict(zip(standard, names, strict=True))
    assert (settings.calendar.months, to_do(project)) == (12, [])
    assert len(list(project.root.glob(settings.triangles.files))) == 1


def test_a_wide_triangle_of_increments_is_marked_as_such(tmp_path):
    rows = [[2020, 90, 40, 10], [2021, 80, 30, None], [2022, 70, None, None]]
    project = start(tmp_path, pd.DataFrame(rows, columns=["Year", 12, 24, 36]), "Incurred.csv")
    settings = read_settings(project.settings_file).triangles
    assert (settings.incremental, settings.measure) == (True, "incurred")


@pytest.mark.parametrize(("ages", "months"), [([12, 24], 12), ([9, 21], 3), ([1, 2], 12)])
def test_a_wide_triangles_ages_give_the_calendar(tmp_path, ages, months):
    project = start(tmp_path, pd.DataFrame([[2021, 5, 8], [2022, 6, None]], columns=["AY", *ages]))
    assert settings_of(project)["triangles"]["columns"] == {"origin": "AY"}
    assert settings_of(project)["calendar"].get("months") == months
    assert to_do(project) == []


@pytest.mark.parametrize(
    "content", [None, b"", b"claim_id,paid\n", b"Dear Sir,\nthanks\n", b"\x1f\x8b\x08", b"PAR1\0"]
)
def test_a_bad_or_missing_file_leaves_nothing_behind(tmp_path, cli, content):
    if content is not None:
        (tmp_path / "bad.csv").write_bytes(content)
    result = cli("init", tmp_path / "p", "--from", tmp_path / "bad.csv")
    assert (result.code, "bad.csv" in result.err, (tmp_path / "p").exists()) == (2, True, False)


def test_a_file_in_the_inbox_is_not_copied_and_a_project_is_not_overwritten(tmp_path):
    (tmp_path / "inbox").mkdir()
    book().to_csv(file := tmp_path / "inbox" / "q[3].csv", index=False)
    project = Project(runoff.init(tmp_path, source=file))
    assert totals(project) == (12, 23_400, 3_000)
    with pytest.raises(runoff.InputError, match="a project already"):
        runoff.init(tmp_path, source=book())
    assert list(project.inbox.iterdir()) == [file]
