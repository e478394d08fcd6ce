"""What spreadsheets do to a table, and the formats that they save it in."""

import shutil
import struct
import subprocess
import zipfile
from datetime import date

import openpyxl
import pytest
from newcomer import answer, by_hand, started, write_csv, write_workbook

import runoff
from runoff.warehouse.questions import Question

HEADER = ["claim_id", "accident_date", "reporting_date", "transaction_date", "payment"]
YEARLY = "[calendar]\nmonths = 12\n"


def ledger(claim=str, day=lambda day: day, payment=lambda row: 100):
    """Twelve claims, which pay 2,400 up to 2025."""
    rows = [HEADER]
    for number in range(12):
        year = 2023 + number // 4
        for paid_in in range(year, 2026):
            days = (date(year, 3, 1 + number), date(year, 4, 1), date(paid_in, 12, 31))
            rows.append([claim(number), *map(day, days), payment(len(rows) + 1)])
    return rows


def read(project):
    checked = runoff.check(project.root)
    return (checked.as_of, *checked.lines.loc[0, ["claims", "paid"]])


WHOLE = (date(2025, 12, 31), 12, 2400)


def by_openpyxl(path, rows, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "save", [by_openpyxl, lambda path, rows: write_workbook(path, {"S": rows})]
)
@pytest.mark.slow
def test_formulas_without_a_saved_value_are_named(tmp_path, save):
    rows = ledger(payment=lambda row: f"=F{row}+G{row}" if row % 2 else 100)
    rows = [[*rows[0], "indemnity", "expense"], *([*row, 60, 40] for row in rows[1:])]
    project = started(save(tmp_path / "book.xlsx", rows))
    words = r"(?s)row 3, payment: the cell is a formula without a saved value.*Open .* and save it"
    with pytest.raises(runoff.InputError, match=words):
        runoff.check(project.root)


def test_claim_numbers_that_excel_rounded_are_refused_and_whole_ones_are_not(tmp_path):
    rounded = ledger(claim=lambda number: float(2025000000000000 + 10 * (number // 10)))
    with pytest.raises(
        runoff.InputError, match=r"row 2, claim_id: .* rounds a number to 15 digits"
    ):
        runoff.check(started(by_openpyxl(tmp_path / "rounded.xlsx", rounded)).root)
    as_text = [[f"{row[0]:.0f}", *row[1:]] for row in rounded[1:]]
    with pytest.raises(Question, match="rounding has merged claims"):
        runoff.check(by_hand(write_csv(tmp_path / "saved.csv", [HEADER, *as_text]), YEARLY).root)
    for name, claim in (
        ("numbers", lambda n: 2025000000000000 + n),
        ("text", "20250000000000{:02}00".format),
    ):
        assert read(by_hand(by_openpyxl(tmp_path / f"{name}.xlsx", ledger(claim)), YEARLY)) == WHOLE


@pytest.mark.parametrize("rows", [65_536, 1_048_576])
@pytest.mark.slow
def test_a_table_as_long_as_a_sheet_was_cut_unless_its_user_says_not(tmp_path, rows):
    """The second is only parsed, for its size."""
    lines = (f"{n},2024-01-05,2024-02-01,2024-12-31,1\n" for n in range(rows - 1))
    (path := tmp_path / "cut.csv").write_text(",".join(HEADER) + "\n" + "".join(lines))
    with pytest.raises(Question, match=f"exactly {rows:,} rows") as raised:
        runoff.check((project := by_hand(path, YEARLY)).root)
    if rows == 65_536:
        answer(project, raised.value.answers[0])
        assert read(project) == (date(2024, 12, 31), rows - 1, rows - 1)


@pytest.mark.slow
def test_serial_dates_count_from_the_workbooks_own_day(tmp_path):
    rows = ledger(day=lambda day: (day - date(1904, 1, 1)).days)
    project = started(write_workbook(tmp_path / "mac.xlsx", {"S": rows}, date_1904=True))
    assert read(project) == WHOLE


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not on the PATH")
@pytest.mark.slow
def test_what_libreoffice_saves_as_ods_is_read_and_its_errors_are_not_empty_cells(tmp_path):
    books = {
        "good": ledger(payment=lambda row: "=60+40"),
        "bad": ledger(payment=lambda row: f"=1/({row}-3)"),
    }
    paths = [by_openpyxl(tmp_path / f"{name}.xlsx", rows) for name, rows in books.items()]
    profile = f"-env:UserInstallation={(tmp_path.parent / 'libreoffice').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "ods", "--outdir", tmp_path]
    subprocess.run([*command, *paths], check=True, capture_output=True)
    assert read(started(tmp_path / "good.ods")) == WHOLE
    with pytest.raises(runoff.InputError, match='row 3, payment: "#ERROR"'):
        runoff.check(by_hand(tmp_path / "bad.ods", YEARLY).root)


def write_xlsb(path, rows, is_1904=False):
    """The records of MS-XLSB that a sheet of texts and numbers needs. None is an error cell."""

    def record(kind, content=b""):
        def number(value):
            return bytes([value]) if value < 128 else bytes([value & 127 | 128, value >> 7])

        return number(kind) + number(len(content)) + content

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column, value):
        place = struct.pack("<II", column, 0)
        if isinstance(value, str):
            return record(6, place + text(value))
        return (
            record(3, place + b"\x07")
            if value is None
            else record(5, place + struct.pack("<d", value))
        )

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 4)) + record(145)
    for index, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", index) + bytes(13))
        sheet += b"".join(cell(column, value) for column, value in enumerate(row))
    book = record(131) + record(153, struct.pack("<II", is_1904, 0) + text("")) + record(143)
    book += record(156, struct.pack("<II", 0, 1) + text("rId1") + text("Claims")) + record(144)
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def link(kind, target):
        entry = f'<Relationship Id="rId1" Type="{kinds}/{kind}" Target="{target}"/>'
        return f"<Relationships>{entry}</Relationships>"

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", link("officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/workbook.bin", book + record(157, bytes(26)) + record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", link("worksheet", "worksheets/sheet1.bin"))
        archive.writestr("xl/worksheets/sheet1.bin", sheet + record(146) + record(130))
    return path


@pytest.mark.slow
def test_a_binary_workbook_is_read_with_its_dates_and_its_errors(tmp_path):
    rows = ledger(day=lambda day: (day - date(1904, 1, 1)).days)
    project = started(write_xlsb(tmp_path / "good.xlsb", rows, is_1904=True))
    assert read(project) == WHOLE
    rows[2][4] = None
    with pytest.raises(runoff.InputError, match='row 3, payment: "#ERROR"'):
        runoff.check(by_hand(write_xlsb(tmp_path / "bad.xlsb", rows), YEARLY).root)
