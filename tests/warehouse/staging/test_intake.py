import gzip
from datetime import date
from decimal import Decimal

import pandas as pd
import pytest

from runoff import InputError
from runoff.warehouse.store import ledger

from support import HEADER, built, project, write_rows

ROWS = """
    2021-03-31,2021-01-15,2021-02-01,1,motor,open,100.10,50
    2021-06-30,2021-01-15,2021-02-01,1,motor,closed,160.25,0
    2021-06-30,2021-05-20,2021-05-21,2,motor,open,0,70
"""
TEXT = "\n".join([HEADER, *ROWS.split()]) + "\n"
TOTALS = (2, Decimal("160.25"), Decimal(70))


def totals(opened):
    with built(opened) as db:
        return db.sql("select sum(claims), sum(paid), sum(case_change) from cube").fetchall()[0]


def refusal(opened):
    with pytest.raises(InputError) as raised:
        totals(opened)
    return str(raised.value)


SAVED = {
    "csv": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "mixed": lambda text: text.replace("\n", "\r\n", 1).encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\n") + ",,,,,,,\n").encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "upper case": lambda text: text.replace("_", " ").upper().encode(),
}


def test_text_gives_the_same_totals_however_it_was_saved(tmp_path):
    """Each way has a file and a line of its own."""
    opened = project(tmp_path)
    for way, saved in SAVED.items():
        text = TEXT.replace(",motor,", f"-{way},{way},")
        (opened.inbox / f"claims-{way}.csv").write_bytes(saved(text))
    query = "select lower(line), sum(claims), sum(paid), sum(case_change) from cube group by line"
    with built(opened) as db:
        assert sorted(db.sql(query).fetchall()) == [(way, *TOTALS) for way in sorted(SAVED)]


def test_parquet_and_csv_agree_on_which_claim_is_which(tmp_path):
    opened = project(tmp_path, ROWS)
    frame = pd.read_csv(opened.inbox / "claims.csv", parse_dates=[0, 1, 2])
    frame.astype({"claim_id": float}).tail(2).to_parquet(opened.inbox / "claims-2.parquet")
    write_rows(opened.inbox / "claims.csv", ROWS.split()[0])
    assert totals(opened) == TOTALS


def test_cents_after_many_whole_amounts_and_leading_zeros_survive(tmp_path):
    rows = [f"2021-03-31,2021-01-15,2021-02-01,{i},motor,open,1,0" for i in range(30_000)]
    rows.append("2021-03-31,2021-01-15,2021-02-01,007,motor,open,1234.56,0")
    assert totals(project(tmp_path, "\n".join(rows)))[:2] == (30_001, Decimal("31234.56"))


def test_columns_and_statuses_are_mapped_and_incurred_gives_the_case_estimate(tmp_path):
    settings = '[claims]\ncolumns = {paid = "Betalt", incurred = "sum"}\nstatus = {open = ["O"]}'
    header = HEADER.replace("paid,case_estimate", "Betalt,sum")
    row = "2021-03-31,2021-01-15,2021-02-01,1,motor,o,100,130"
    assert totals(project(tmp_path, row, settings, header)) == (1, 100, 30)


def test_line_status_and_case_estimate_may_be_absent(tmp_path):
    header = "valuation_date,accident_date,reporting_date,claim_id,paid"
    with built(project(tmp_path, "2021-03-31,2021-01-15,2021-02-01,1,5", header=header)) as db:
        assert db.sql("select line, paid, case_change from cube").fetchall() == [("all", 5, None)]


def test_a_file_is_stored_once_whatever_its_name(tmp_path):
    opened = project(tmp_path, ROWS)
    write_rows(opened.inbox / "claims copy.csv", ROWS)
    assert totals(opened) == TOTALS
    [load] = opened.loads.iterdir()
    written = load.stat().st_mtime_ns
    assert totals(opened) == TOTALS
    assert load.stat().st_mtime_ns == written
    assert [event["event"] for event in ledger.read(opened)] == ["loaded"]


def test_a_correction_is_used_and_the_old_load_stays(tmp_path):
    opened = project(tmp_path, ROWS)
    totals(opened)
    write_rows(opened.inbox / "claims.csv", ROWS.replace("160.25", "200"))
    assert totals(opened)[1] == 200
    assert len(list(opened.loads.iterdir())) == 2


def test_overlapping_files_count_once_and_disagreeing_ones_are_both_named(tmp_path):
    opened = project(tmp_path, ROWS)
    write_rows(opened.inbox / "claims2.csv", ROWS.split()[1])
    assert totals(opened) == TOTALS
    write_rows(opened.inbox / "claims2.csv", ROWS.split()[1].replace("160.25", "161"))
    assert "claims.csv, row 3 and claims2.csv, row 2 disagree on claim 1" in refusal(opened)


def test_claim_numbers_that_repeat_across_lines_need_the_setting(tmp_path):
    rows = ROWS + ROWS.replace("motor", "home").strip()
    assert "ids_per_line" in refusal(project(tmp_path / "a", rows))
    assert totals(project(tmp_path / "b", rows, "[claims]\nids_per_line = true"))[0] == 4


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        ("2021-05-21", "31/13/2021", 'row 4, reporting_date: "31/13/2021" is not a date'),
        ("2021-05-21", "21/05/21", 'row 4, reporting_date: "21/05/21" may be read in more than'),
        ("2021-05-20", "1900-01-01", 'row 4, accident_date: "1900-01-01" is not a date'),
        ("160.25", "n/a", 'row 3, paid: "n/a" is not a number'),
        ("160.25", '"1,60"', 'row 3, paid: "1,60" is not a number'),
        ("160.25", "", "row 3, paid: the cell is empty"),
        ("closed", "X", 'row 3, status: "X" is not a known status'),
        (",2,motor", ",,motor", "row 4, claim_id: the cell is empty"),
        ("160.25", "160,25", "row 3: there are 9 cells, but the header has 8"),
        (",0,70", "", "row 4: there are 6 cells"),
        ("closed", '"closed', "this is not CSV"),
    ],
)
def test_an_unreadable_cell_is_named_and_nothing_is_loaded(tmp_path, good, bad, message):
    opened = project(tmp_path, ROWS.replace(good, bad))
    write_rows(opened.inbox / "claims-sound.csv", ROWS)
    assert message in refusal(opened)
    assert not opened.loads.exists()
    assert not opened.ledger.exists()


def test_rows_are_numbered_as_a_spreadsheet_shows_them(tmp_path):
    opened = project(tmp_path)
    text = "\n" + TEXT.replace("\n", "\n\n").replace(",70", ",x")
    (opened.inbox / "claims.csv").write_text(text)
    assert "row 8, case_estimate" in refusal(opened)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER.encode(), "a header but no rows"),
        (TEXT.replace("paid", "payd").encode(), 'columns.paid = "payd"'),
        (TEXT.replace("status", "paid").encode(), 'two columns "paid"'),
        (gzip.compress(TEXT.encode())[:-20], "incomplete gzip"),
        (b"PAR1 and no more", "damaged Parquet"),
        (TEXT.replace("motor", "bil\xf8").encode("cp1252"), "not UTF-8"),
    ],
)
def test_an_unusable_file_is_named_with_the_cause(tmp_path, content, message):
    opened = project(tmp_path)
    (opened.inbox / "claims.csv").write_bytes(content)
    assert "claims.csv" in refusal(opened)
    assert message in refusal(opened)


def accident_date(opened):
    with built(opened) as db:
        return db.sql("select accident_date from claims").fetchall()[0][0]


def test_the_file_settles_the_order_of_day_and_month_where_it_can(tmp_path):
    row = "{},02/01/2021,03/01/2021,1,motor,open,1,1"
    assert accident_date(project(tmp_path / "a", row.format("31/03/2021"))) == date(2021, 1, 2)
    assert accident_date(project(tmp_path / "b", row.format("03/31/2021"))) == date(2021, 2, 1)
    assert "date_order" in refusal(project(tmp_path / "c", row.format("2021-03-31")))


def test_a_corrected_date_order_reads_the_file_again(tmp_path):
    row = "2021-03-31,02/01/2021,03/01/2021,1,motor,open,1,1"
    opened = project(tmp_path, row, '[claims]\ndate_order = "dmy"')
    assert accident_date(opened) == date(2021, 1, 2)
    opened.settings_file.write_text('[claims]\ndate_order = "mdy"')
    assert accident_date(opened) == date(2021, 2, 1)


def test_names_of_files_and_folders_are_not_patterns(tmp_path):
    opened = project(tmp_path / "O'Hara [1]" / "line=x", None, '[claims]\nfiles = "inbox/c[[]*"')
    write_rows(opened.inbox / "c[1].csv", ROWS)
    write_rows(opened.inbox / "c1.csv", ROWS.replace("160.25", "1"))
    assert totals(opened) == TOTALS


def test_a_mistyped_mapping_does_not_fall_back_on_the_standard_column(tmp_path):
    assert 'no column "netpaid"' in refusal(
        project(tmp_path, ROWS, '[claims.columns]\npaid = "netpaid"')
    )


def test_files_match_in_any_case_and_the_others_are_named(tmp_path, caplog):
    opened = project(tmp_path)
    write_rows(opened.inbox / "Claims_Motor.CSV", ROWS)
    write_rows(opened.inbox / "marine.csv", ROWS)
    assert totals(opened) == TOTALS
    assert "marine.csv is not read" in caplog.text
