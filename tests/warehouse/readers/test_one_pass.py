"""A file read in blocks on threads gives what `csv`, `Decimal` and the whole column give."""

import csv
import io
import random
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

import pyarrow.parquet as pq
import pytest

from runoff.warehouse.db import connect
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import delimited, sources
from runoff.warehouse.formats.csv_blocks import Block
from runoff.warehouse.formats.input_schemas import CLAIMS
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.readers.headers import find
from runoff.warehouse.readers.to_parquet import contents, parse

HEADER = ["valuation_date", "accident_date", "claim_id", "paid"]


@pytest.fixture(scope="module")
def db():
    with connect() as connection:
        yield connection


@pytest.fixture
def read(db, tmp_path, monkeypatch):
    """The accident dates and the paid of a file in blocks of that size, with its `contents`."""

    def parsed(rows, block=1 << 20):
        monkeypatch.setattr(delimited, "_BLOCK", block)
        monkeypatch.setattr(sources, "_SMALL_BLOCK", 200)
        source, typed = tmp_path / "claims.csv", tmp_path / "typed.parquet"
        with source.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=";").writerows([HEADER, *rows])
        [matched] = find(sources.tables(source), [(CLAIMS, ReadOptions())])
        parse(db, matched, typed)
        days, paid = pq.read_table(typed, columns=["accident_date", "paid"]).to_pydict().values()
        return days, paid, contents(db, matched, typed)

    return parsed


def claims(days, amounts):
    return [
        ["2024-12-31", day, n, paid]
        for n, (day, paid) in enumerate(zip(days, amounts, strict=True))
    ]


def test_a_regular_block_has_the_cells_that_csv_finds():
    rng, damaged_but_regular = random.Random(1), 0
    for _ in range(600):
        rows = [
            ["".join(rng.choices('aaaaé ;"\n\r', k=rng.randrange(6))) for _ in range(3)]
            for _ in range(rng.randint(1, 20))
        ]
        csv.writer(file := io.StringIO(), delimiter=";", quoting=rng.randrange(2)).writerows(rows)
        text, fault = file.getvalue(), rng.choice(["", '"', '""', "\r", "\n", ";", "a"])
        text = text[: (at := rng.randrange(len(text)))] + fault + text[at:]
        block = Block.at_start_of(text.encode(), ";")
        columns = block and block.columns(3, range(3))
        assert fault or (columns and block.rows == len(rows))
        if columns:
            lines = io.StringIO(str(block.content, "utf-8"), newline="")
            expected = [
                [*row, "", "", ""][:3] for row in csv.reader(lines, delimiter=";", strict=True)
            ]
            assert [
                [column[n].as_py() for column in columns] for n in range(block.rows)
            ] == expected
            damaged_but_regular += bool(fault)
    assert damaged_but_regular > 50


@pytest.mark.parametrize(("mark", "group"), [(".", ""), (".", ","), (",", ""), (",", ".")])
def test_an_amount_is_rounded_half_up_to_four_places(read, mark, group):
    rng = random.Random(1)
    amounts = [
        Decimal(rng.randint(-(10**digits), 10**digits)).scaleb(-places)
        for places in range(12)
        for digits in range(1, 15 + places)
    ]
    amounts += map(Decimal, ["0.00005", "-0.00005", "0.000049999", "9.99995"])
    texts = [f"{amount:,f}".translate({44: group, 46: mark}) for amount in amounts]
    _, paid, _ = read(claims(["2020-01-01"] * len(texts), texts))
    assert paid == [amount.quantize(Decimal("0.0001"), ROUND_HALF_UP) for amount in amounts]


@pytest.mark.parametrize("seed", range(8))
def test_one_row_anywhere_settles_how_all_are_read_and_without_it_none_is(read, seed):
    rng = random.Random(seed)
    form = rng.choice(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"])
    mark, time = rng.choice(".,"), rng.choice(["", " 00:00:00", "T%d:%m:00.000", " 1:%d PM"])
    days = [date(2020, rng.randint(1, 6), rng.randint(7, 12)) for _ in range(12)]
    amounts = [Decimal(rng.randint(1000, 9999)) / 1000 for _ in days]

    def rows():
        texts = [f"{amount:.{3 if amount < 10 else 2}f}".replace(".", mark) for amount in amounts]
        return claims([day.strftime(form + time) for day in days], texts)

    with pytest.raises(InputError, match=r"(?s)more than one order.*decimals or thousands"):
        read(rows(), block=150)
    days[rng.choice([0, -1])] += timedelta(15)
    amounts[rng.choice([0, -1])] = Decimal("12.25")
    assert read(rows(), block=150)[:2] == (days, amounts)


def test_a_total_and_a_note_at_the_foot_keep_their_rows_but_are_not_counted(read):
    rows = claims(["2020-01-01"] * 40, ["2.5"] * 40)
    _, paid, held = read([*rows, ["", "", "", "100"], ["Printed by Ann"]], block=600)
    assert paid == [2.5] * 40 + [None, None]
    assert (held.rows, held.last_row, held.lines) == (40, 39, ["all"])


def test_a_separator_may_end_every_row_but_no_cell_may_follow_it(read):
    rows = [[*row, ""] for row in claims(["2020-01-01"] * 3, ["2.5"] * 3)]
    assert read(rows)[1] == [2.5] * 3
    rows[1][-1] = "50"
    with pytest.raises(InputError, match="row 3: there are 5 cells, but the header has 4"):
        read(rows)


def test_a_fault_in_a_late_block_is_named_by_its_row(read):
    rows = claims(["2020-01-01"] * 40, ["2.5"] * 39 + ["2.5o"])
    rows[3][2] = "two\nlines"
    with pytest.raises(InputError, match=r'row 41, paid: "2\.5o" is not a number'):
        read(rows, block=300)
