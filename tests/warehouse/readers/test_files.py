"""Files as people save them give the clean result, or a message that names the cause."""

import csv
import gzip
import io
import random
import re
import zipfile
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import runoff
from runoff import InputError
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect
from runoff.warehouse.formats import delimited, limits
from runoff.warehouse.staging import ingest
from runoff.warehouse.store.project import Project

from support import HEADER, cells

ROW = "2021-03-31,2021-01-15,2021-02-01,1,motor,open,100.10,50"
CLAIMS = f"{HEADER}\n{ROW}\n"
UNDATED = CLAIMS.replace("valuation_date,", "").replace("2021-03-31,", "")
WIDE = [["Accident year", 12, 24], [2021, 1.125, 2.5], [2022, 3.0]]


def workbook(sheets):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "d/m/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return file.getvalue()


def table(text):
    return list(csv.reader(text.splitlines()))


@pytest.fixture
def read(tmp_path_factory):
    """The rows of an inbox's loads, each with its load's kind."""

    def rows(files, settings=""):
        opened = Project.create(tmp_path_factory.mktemp("project"), settings)
        files = files if isinstance(files, dict) else {"claims.csv": files}
        for name, content in files.items():
            (opened.inbox / name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        with opened.writing() as scratch, connect() as db:
            loads = ingest.stage(opened, read_settings(opened.settings_file), scratch)
            return [
                row | {"kind": load.kind} for load in loads for row in ingest.placed_rows(db, load)
            ]

    return rows


DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y"]
DAYS += ["%d%m%Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%A %d %B %Y", "serial"]


def day_writer(rng):
    form, time = rng.choice(DAYS), rng.choice(["", " 00:00", " 23:59:59", " 1:05 PM"])
    if form == "serial":
        return lambda day: str((day - date(1899, 12, 30)).days)
    return lambda day: day.strftime(form) + time


def amount_writer(rng, sign):
    mark, group = rng.choice([".,", ",.", ", ", ",\u00a0", ".'", (".", ""), (",", "")])
    money, minus = rng.choice(["{}", sign + "{}", "{} " + sign]), rng.choice(["-{}", "({})", "{}-"])

    def write(amount):
        text = money.format(f"{abs(amount):,.2f}".translate({44: group, 46: mark}))
        return minus.format(text) if amount < 0 else text

    return write


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.slow
def test_a_random_book_in_a_random_dialect_is_read_back_to_the_cent(read, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(delimited, "_BLOCK", 2000)

    def amount():
        return Decimal(rng.randint(-(10 ** rng.randint(0, 6)), 10 ** rng.randint(0, 11))) / 100

    book = [
        {
            "valuation_date": date(2024, 12, 31),
            "accident_date": date(2019, 1, 1) + timedelta(rng.randrange(900)),
            "reporting_date": date(2022, 1, 1) + timedelta(rng.randrange(900)),
            "claim_id": f"{index:0{rng.randint(1, 4)}}",
            "line": rng.choice(["motor", 'home; "A", B', "two\nlines"][: 1 + seed % 3]),
            "status": rng.choice(["open", "closed", "reopened"]),
            "paid": amount(),
            "case_estimate": amount(),
        }
        for index in range(60)
    ]
    names, sign = rng.sample(list(book[0]), 8), rng.choice(["€", "$", "kr.", "CHF "])
    case = rng.choice([str.upper, str.title, str.lower])
    writers = {name: day_writer(rng) for name in names if "date" in name}
    writers |= {name: amount_writer(rng, sign) for name in ("paid", "case_estimate")}
    writers["status"] = case
    if (is_workbook := seed % 5 == 0) and rng.random() < 0.7:
        writers |= {"paid": float, "accident_date": lambda day: day}
    rows = [[writers.get(name, str)(claim[name]) for name in names] for claim in book]
    rows.insert(rng.randrange(60), rng.choice([[], [""] * 8]))
    total = {"paid": writers["paid"](sum(claim["paid"] for claim in book))}
    total["claim_id"] = rng.choice(["", "Total", "Grand total:"])
    rows += rng.choice([[], [[total.get(name, "") for name in names], ["Printed by Ann"]]])
    rows.insert(0, [case(name.replace("_", rng.choice(" _-"))) for name in names])
    rows[:0] = rng.choice([[], [["Claims, all lines; as at 2024"], []]])
    if is_workbook:
        content = workbook({"Notes": [["Read me"]], "Data": rows})
    else:
        dialect = {"delimiter": rng.choice(",;\t|"), "lineterminator": rng.choice(["\n", "\r\n"])}
        csv.writer(text := io.StringIO(), **dialect, quoting=rng.choice([0, 1])).writerows(rows)
        code = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
        content = rng.choice([bytes, gzip.compress])(text.getvalue().encode(code))
    loaded = read({"claims.dat": content, "~$claims.xlsx": b"lock"})
    assert [{name: row[name] for name in book[0]} for row in loaded] == book


@pytest.mark.parametrize(
    ("content", "setting", "column", "value"),
    [
        (CLAIMS.replace("100.10", "1.234"), 'decimal = "."', "paid", Decimal("1.234")),
        (CLAIMS.replace("100.10", "1.234"), 'decimal = ","', "paid", 1234),
        (CLAIMS.replace("100.10", '"1,234"'), 'decimal = "."', "paid", 1234),
        (
            CLAIMS.replace("2021-01-15", "02/01/21"),
            'date_order = "dmy"',
            "accident_date",
            date(2021, 1, 2),
        ),
        (CLAIMS.replace("motor", "Łódź").encode("cp1250"), 'encoding = "cp1250"', "line", "Łódź"),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_settles_it(read, content, setting, column, value):
    with pytest.raises(InputError, match=rf"(?s)row 2, {column}.*Set {setting.split()[0]} = "):
        read(content)
    assert read(content, f"[claims]\n{setting}")[0][column] == value


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",,,2,motor,open,100.10,50", "row 3, accident_date: the cell is empty"),
        (",,,SUM-2,motor,open,5,5", "row 3, accident_date: the cell is empty"),
        (",,,,total loss,open,5,5", "row 3, accident_date: the cell is empty"),
        (f"Home claims\n{ROW}", "row 3: this is a heading"),
        (ROW.replace(",1,", ",1.23E+11,"), "what a spreadsheet left"),
        (ROW.replace("motor", "MOTOR"), 'is spelled "motor"'),
        (ROW.replace("100.10,50", "€5,$5"), "more than one currency"),
    ],
)
def test_a_doubtful_row_is_neither_dropped_nor_guessed(read, row, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(CLAIMS + row)


def test_a_claim_named_total_is_a_claim(read):
    assert len(read(CLAIMS + ROW.replace(",1,motor", ",Total,Total") + "\n\nTotal")) == 2


def test_dates_that_excel_swapped_by_half_are_refused(read):
    days = ["2021-02-01", "2021-03-01", "2021-04-01", "13/01/2021", "14/01/2021", "15/01/2021"]
    with pytest.raises(InputError, match="seems to have swapped"):
        read("\n".join([HEADER, *(ROW.replace("2021-01-15", day) for day in days)]))


def test_currencies_are_not_added_across_files(read):
    coded = f"{HEADER},Currency\n{ROW},EUR\n"
    assert len(read({"claims1": coded, "claims2": CLAIMS.replace(",50", ",€50")})) == 2
    for mixed in (coded.replace("EUR", "NOK"), CLAIMS.replace("paid", "Paid (USD)")):
        with pytest.raises(InputError, match=r'more than one currency: "...?" in claims'):
            read({"claims1": coded, "claims2": mixed})


def test_split_payments_are_added_and_recoveries_leave_the_case_estimate_alone(read):
    text = CLAIMS.replace("paid,case_estimate", "loss,fees,salvage,incurred")
    settings = '[claims.columns]\npaid = ["loss", "fees"]\nrecoveries = "salvage"'
    [row] = read(text.replace(",50", ",20,5.05,200"), settings)
    assert (row["paid"], row["incurred"]) == (Decimal("115.05"), Decimal("194.95"))
    assert read(text.replace(",50", ",,,200"), settings)[0]["paid"] == Decimal("100.10")
    with pytest.raises(InputError, match="recoveries are negative"):
        read(text.replace(",50", ",20,-5,200"), settings)


def test_columns_may_be_renamed_or_absent_in_old_extracts(read):
    old = CLAIMS.replace("paid,case_estimate", "Betalt,note")
    settings = '[claims]\ncolumns = {case_estimate = "os"}\nother_names = {paid = ["betalt"]}'
    rows = read({"claims1": old, "claims2": CLAIMS.replace("case_estimate", "OS")}, settings)
    assert [(float(r["paid"]), r["case_estimate"]) for r in rows] == [(100.1, None), (100.1, 50)]
    with pytest.raises(InputError, match="nor has any other file"):
        read(old, settings)


@pytest.mark.parametrize(("column", "cell"), [("event", "storm"), ("currency", "EUR")])
def test_a_file_without_the_event_or_the_currency_is_warned_of_once(read, caplog, column, cell):
    files = {"claims1.csv": CLAIMS, "claims2.csv": f"{HEADER},Code\n{ROW},{cell}\n"}
    read(files, f'[claims]\ncolumns.{column} = "Code"')
    assert [message for message in caplog.messages if "has no column" in message] == [
        f'Warning: claims1.csv has no column "Code" (for {column}).'
    ]


@pytest.mark.parametrize(
    "name", ["2025-12-31", "20251231", "31.12.2025", "FY2026Q2", "Q2 2026", "2025-12", "Dec 2025"]
)
def test_a_snapshot_takes_its_date_from_its_name_by_the_calendar(read, name):
    [row] = read({f"claims_{name}.csv": UNDATED}, "[calendar]\nyear_end = 6")
    assert row["valuation_date"] == date(2025, 12, 31)


def test_one_content_under_two_dates_is_two_snapshots_and_a_vague_name_is_refused(read):
    assert len(read({"claims 2025Q3": UNDATED, "claims 2025Q4": UNDATED})) == 2
    for name in ("claims 2025", "claims 2025Q3 2025Q4", "claims 01.02.2025"):
        with pytest.raises(InputError, match="valuation_date"):
            read({name: UNDATED})


def test_sheets_name_their_dates_and_lines(read):
    rows = table(UNDATED.replace("line,", "").replace("motor,", ""))
    loaded = read({"claims.xlsx": workbook({"Motor 2025Q3": rows, "Home Dec 2025": rows})})
    assert [(r["line"], r["valuation_date"].month) for r in loaded] == [("Motor", 9), ("Home", 12)]
    loaded = read({"claims.xlsx": workbook({"2025Q3": rows, "Claims 2025Q4": rows})})
    assert [row["line"] for row in loaded] == ["all", "all"]


def test_a_triangle_among_the_claim_files_is_a_triangle(read):
    assert {row["kind"] for row in read({"claims.xlsx": workbook({"a": WIDE})})} == {"triangle"}


def test_a_workbook_gives_paid_and_incurred_by_its_sheets_names(tmp_path):
    incurred = [["Motor"], [], ["", "12m", "24m"], ["2021", 4, 5], ["2022", 6], ["Total", 10, 5]]
    path = tmp_path / "book.xlsx"
    path.write_bytes(workbook({"Incurred": incurred, "Paid": WIDE, "Claim counts": WIDE}))
    triangle = runoff.read_triangle(path)
    np.testing.assert_equal(triangle.paid, cells("1.125 2.5 / 3"))
    np.testing.assert_equal(triangle.incurred, cells("4 5 / 6"))


def test_an_error_in_a_sheet_is_not_an_empty_cell(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        for index, row in enumerate(WIDE):
            sheet.write_row(index, 0, row)
        sheet.write_formula("C2", "=1/0", None, "#DIV/0!")
    with pytest.raises(InputError, match='row 2, 24: "#ERROR"'):
        runoff.read_triangle(path)


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        (("2021.0", "AY 2022"), ("2021", "2022")),
        (("Q3 2021", "4Q21"), ("2021Q3", "2021Q4")),
        (("Jul-21", "202108"), ("2021-07", "2021-08")),
        (("2021-01-01", "2022-01-01 00:00:00"), ("2021", "2022")),
        (("30.09.2021", "31.12.2021"), ("2021Q3", "2021Q4")),
    ],
)
def test_origins_are_read_as_spreadsheets_write_them(read, written, labels):
    exposure = "Origin;Premium\n" + "".join(f"{origin};1.200,5\n" for origin in written)
    rows = read({"claims": CLAIMS, "exposure": exposure})[1:]
    assert [(row["origin"], row["premium"]) for row in rows] == [(n, 1200.5) for n in labels]


def test_fit_names_its_flag_where_a_file_is_ambiguous(tmp_path, cli):
    (path := tmp_path / "t.csv").write_text("origin;12;24\n2021;1.000;1.500\n2022;2.000\n")
    arguments = ("fit", path, "--model", "chain-ladder", "--format", "json")
    assert "--decimal" in cli(*arguments).err
    assert cli(*arguments, "--decimal", ",").json["total"]["reserve"] == pytest.approx(1000)


def test_what_has_the_shape_of_a_chainladder_triangle_is_read():
    class Triangle:
        values = np.array([[cells("1 2 / 3"), cells("4 5 / 6")]])
        kdims, vdims, ddims = [["Total"]], ["CumPaidLoss", "Incurred"], (12, 24)
        odims, origin_grain = pd.to_datetime(["2021", "2022"]).to_numpy(), "Y"
        is_cumulative = True
        val_to_dev = incr_to_cum = set_backend = lambda self, *_: self

    triangle = runoff.read_triangle(Triangle())
    assert triangle.origins == ("2021", "2022")
    np.testing.assert_equal([triangle.paid, triangle.incurred], Triangle.values[0])


@pytest.mark.parametrize("code", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_are_read_as_notepad_saves_them(tmp_path, code):
    text = '[triangles]\r\nfiles =\u00a0"inbox\\tri*"\r\n[lines."blå"]\r\n'
    (path := tmp_path / "runoff.toml").write_bytes(text.encode(code))
    settings = read_settings(path)
    assert (settings.triangles.files, list(settings.lines)) == ("inbox/tri*", ["blå"])


def test_faults_come_together_and_the_rest_are_in_a_file(read):
    bad = "\n".join([HEADER, *[ROW.replace("100.10", "x").replace("open", "?")] * 30])
    with pytest.raises(InputError) as raised:
        read({"claims.csv": bad, "exposure.csv": "origin,premium\nsoon,1"})
    message = str(raised.value)
    assert all(place in message for place in ("row 2, paid", "row 2, status", "row 2, origin"))
    assert "row 31" not in message
    assert "row 31, paid" in Path(re.search("whole list is in (.*)", message)[1]).read_text()


def stray_cell():
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        book.add_worksheet().write_row(0, 0, ["a"])
        book.worksheets()[0].write(1_000_000, 1_000, 1)
    return file.getvalue()


def packed_workbook():
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(4_000_000))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: bytes(5_000_001), "larger than the limit of 5 MB"),
        (lambda: gzip.compress((CLAIMS + f"{ROW}\n" * 60_000).encode()), "unpacks to more than"),
        (packed_workbook, "the limit for a workbook"),
        (stray_cell, "reaches row 1,000,001"),
        (lambda: HEADER + ",x" * 2_000, "2,008 columns"),
        (lambda: CLAIMS.replace("motor", "m" * 40_000), "row 2, line: the cell is longer"),
        (lambda: CLAIMS.replace("motor", "m" * 200_000), "row 2: a cell is longer"),
        (lambda: CLAIMS + "m" * 2_000_000, "a line longer than the limit"),
        (lambda: CLAIMS + "x,x,x,x,x,x,x,x\n" * 20_000, "was read no further"),
    ],
)
@pytest.mark.slow
def test_input_past_a_limit_is_refused(read, monkeypatch, content, message):
    monkeypatch.setattr(limits, "FILE_BYTES", 5_000_000)
    monkeypatch.setattr(limits, "FREELY_UNPACKED", 1_000_000)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1_000_000)
    with pytest.raises(InputError, match=message):
        read(content())
