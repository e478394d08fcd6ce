"""Reading the figures that were booked before runoff."""

import pytest

from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.staging import ingest

from support import built, project, write_rows

CLAIM = "2023-12-31,2022-02-01,2022-03-01,1,motor,open,10,5"


def with_booked(
    folder, rows, settings="[booked]", header="line,valuation_date,origin,reserve,paid"
):
    opened = project(folder, CLAIM, settings)
    write_rows(opened.inbox / "booked.csv", rows, header)
    return opened


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("motr,2022-12-31,2021,1,1", 'row 3, line: no claim is in a line "motr". Did you mean'),
        ("motor,2022-11-30,2021,1,1", "row 3, valuation_date: 2022-11-30 ends no period"),
        ("motor,2022-12-31,2023,1,1", "row 3, origin: 2023 starts after the valuation date"),
        ("motor,2022-12-31,2022,9,1", "row 2 and booked.csv, row 3 both give"),
        ("motor,2022-12-31,2022Q3,1,1", "counted twice"),
        ("motor/north,2022-12-31,2022,1,1", "counted twice"),
        ("motor,2022-12-31,2021,,1", "row 3, reserve"),
    ],
)
def test_a_booked_row_that_cannot_be_placed_is_named(tmp_path, row, message):
    opened = with_booked(tmp_path, f"motor,2022-12-31,2022,8,2\n{row}")
    with pytest.raises(InputError, match=message), built(opened):
        pass


def test_a_repeated_row_counts_once_and_later_rows_not_at_all(tmp_path):
    rows = "motor,2022-12-31,2022,8,2\nmotor,2022-12-31,2022,8,2\nnext,2023-12-31,2022,3,9"
    settings = '[booked]\ncolumns.reserve = "Held"'
    with built(with_booked(tmp_path, rows, settings, "line,valuation_date,AY,Held,paid")) as db:
        assert db.sql("select origin, reserve, paid from booked_figures").fetchall() == [
            ("2022", 8, 2)
        ]


def test_without_its_section_the_file_is_named_as_not_read(tmp_path):
    opened, left_out = with_booked(tmp_path / "project", "motor,2022-12-31,2022,8,2", ""), []
    ingest.stage(opened, read_settings(opened.settings_file), tmp_path, left_out.append)
    assert left_out == [
        "booked.csv is not read. To read it, add a section [booked] to runoff.toml."
    ]
