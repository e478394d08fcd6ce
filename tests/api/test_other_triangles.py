"""Triangles as other people keep them: the right reserve, or one question.

The reserves were worked out apart from runoff, by the volume-weighted chain ladder.
"""

from datetime import date

import numpy as np
import pytest
from newcomer import (
    answer,
    by_hand,
    closed,
    question,
    started,
    started_and_checked,
    uncomment,
    write_csv,
    write_workbook,
)

import runoff

from support import cells, cube_of, mentions

PAID = cells(
    "1000 1819 2245 2473 2471 2526 / 1103 1927 2379 2621 2724 / 1163 2115 2509 2765 / "
    "1223 2223 2743 / 1281 2328 / 1391"
)
CASE = cells(
    "1600 781 355 127 129 74 / 1765 941 489 247 144 / 1861 909 515 259 / 1957 957 437 / "
    "2050 1003 / 2226"
)
COUNTS = cells("8 9 10 10 10 10 / 8 10 10 11 11 / 9 10 11 11 / 9 11 11 / 10 11 / 10")
RESERVE = pytest.approx(3655.98, abs=0.005)
YEARS, AGES = range(2019, 2025), range(12, 73, 12)


def wide(amounts, ages=AGES, origins=YEARS, corner="origin"):
    rows = [["" if np.isnan(cell) else cell for cell in row] for row in amounts]
    return [[corner, *ages], *([origin, *row] for origin, row in zip(origins, rows, strict=True))]


def long(header, place, *matrices):
    """`place` gives a cell's first columns from its year and its number of years since."""
    filled = np.argwhere(~np.isnan(matrices[0])).tolist()
    return [header, *([*place(2019 + i, j), *(m[i, j] for m in matrices)] for i, j in filled)]


def by_calendar_year(amounts, heading):
    shifted = [np.append(np.full(i, np.nan), row[: len(row) - i]) for i, row in enumerate(amounts)]
    return wide(shifted, map(heading, YEARS))


def increments(amounts):
    return np.diff(amounts, prepend=0)


def totals(checked):
    lines = checked.lines.set_index("line")
    return {line: (row["paid"], row["case_estimate"]) for line, row in lines.fillna(0).iterrows()}


PAID_LAYOUTS = {
    "from 1": wide(PAID, range(1, 7)),
    "from 0": wide(PAID, range(6)),
    "Dev1": wide(PAID, [f"Dev{n}" for n in range(1, 7)], corner=""),
    "months from 0": wide(PAID, range(0, 61, 12)),
    "numbered origins": wide(PAID, range(1, 7), range(1, 7)),
    "two-digit years": wide(PAID, origins=["97", "98", "99", "00", "01", "02"]),
    "lag": long(["AccidentYear", "Lag", "Paid"], lambda y, j: (y, j), PAID),
    "valuation date": long(
        ["origin", "valuation_date", "paid"], lambda y, j: (y, date(y + j, 12, 31)), PAID
    ),
    "calendar year": long(["origin", "calendar year", "paid"], lambda y, j: (y, y + j), PAID),
    "development year": long(["development", "origin", "values"], lambda y, j: (y + j, y), PAID),
    "development date": long(
        ["origin", "development", "paid"],
        lambda y, j: (date(y, 1, 1), date(y + j, 12, 1)),
        PAID,
    ),
    "a column a year": by_calendar_year(PAID, str),
    "a column a date": by_calendar_year(PAID, "31.12.{}".format),
    "a total of origins": [
        *(["", *row] for row in wide(PAID)),
        ["Total", sum(YEARS), *np.nansum(PAID, axis=0)],
    ],
    "factors below": [*wide(PAID), [], ["Age-to-age", 1.8, 1.2, 1.1, 1.0, 1.02, ""]],
    "dots": [[cell or "." for cell in row] for row in wide(PAID)],
    "a bare total": [*wide(PAID), [sum(YEARS), *np.nansum(PAID, axis=0)]],
}


@pytest.mark.parametrize("layout", PAID_LAYOUTS)
def test_a_triangle_has_one_reserve_however_its_ages_are_counted(tmp_path, layout):
    path = write_csv(tmp_path / "t.csv", PAID_LAYOUTS[layout])
    assert runoff.fit(path).reserve.sum() == RESERVE


def test_they_close_together_as_lines_of_one_project(tmp_path):
    """Each goes through init alone. One close of all keeps the test short."""
    book = started(write_csv(tmp_path / "first.csv", PAID_LAYOUTS["from 1"]))
    answer(book, {"triangles.columns": None})
    names = ["Dev1", "calendar year", "numbered origins", "valuation date", "a total of origins"]
    for name in names:
        project, checked = started_and_checked(
            write_csv(tmp_path / f"{name}.csv", PAID_LAYOUTS[name])
        )
        if name == "numbered origins":
            assert "Which period is the first?" in question(project).text
            answer(project, {"triangles.first_origin": "2019"})
            checked = runoff.check(project.root)
        assert totals(checked) == {"all": (14_477, 0)}
        [copy] = project.inbox.iterdir()
        copy.rename(book.inbox / copy.name)
        answer(book, {f'triangles.sheets."{copy.name}".line': name})
    answer(
        book, {"triangles.first_origin": "2019", 'triangles.sheets."triangle-first.csv".line': "1"}
    )
    assert closed(book)[0]["reserve"].tolist() == [RESERVE] * 6


@pytest.mark.parametrize(
    ("origin", "step"), [(str, 12), (lambda y: f"{1010 + y // 2}H{1 + y % 2}", 6)]
)
def test_development_quarters_are_not_read_as_months(tmp_path, origin, step):
    quarters = step // 3

    def rows(unit):
        yield ["origin", "age", "paid"]
        for i, year in enumerate(YEARS):
            for n in range(1, (6 - i) * quarters + 1):
                yield [origin(year), n * unit, round((1000 + 50 * i) * (1 - 0.8**n))]

    numbered, in_months = (write_csv(tmp_path / f"{unit}.csv", rows(unit)) for unit in (1, 3))
    expected = runoff.fit(in_months).reserve
    assert runoff.fit(numbered).reserve == pytest.approx(expected)
    wrong = by_hand(numbered, '[triangles]\nage_unit = "months"')
    assert 'age_unit = "quarters"' in str(question(wrong))
    if step == 12:
        assert closed(started(numbered))[0].loc["all", "reserve"] == pytest.approx(expected.sum())


def test_a_square_does_not_show_its_unit_and_is_asked_about(tmp_path, cli):
    square = np.where(np.isnan(PAID), 3000, PAID)
    path = write_csv(tmp_path / "t.csv", wide(square, range(1, 7)))
    fit = ("fit", path, "--model", "mack", "--as-of", "2024-12-31", "--format", "json")
    assert "--reading age_unit=years" in cli(*fit).err
    assert cli(*fit, "--reading", "age_unit=years").json["total"]["reserve"] == RESERVE


BOTH_MEASURES = {
    "rbns": {"GrossPaid": wide(PAID), "RBNS": wide(CASE)},
    "titles": {
        "Sheet1": [["Cumulative paid, in thousands"], *wide(PAID)],
        "Sheet2": [["Acme Inc."], ["Incurred losses, in thousands"], [], *wide(PAID + CASE)],
    },
    "others left out": {
        "Paid": wide(PAID),
        "O-S": [["Outstanding"], *wide(CASE)],
        "Claim counts": wide(COUNTS),
        "Premium": wide(PAID * 0 + 4000),
    },
    "one below the other": {
        "Triangles": [["Paid"], *wide(PAID), ["Total", 7161], [], ["Incurred"], *wide(PAID + CASE)]
    },
    "below, without a header": {
        "Data": [["Paid"], *wide(PAID), ["Case reserves"], *wide(CASE)[1:]]
    },
    "beside": {
        "Data": [
            ["Paid", *[""] * 7, "Outstanding"],
            *([*one, "", *other] for one, other in zip(wide(PAID), wide(CASE), strict=True)),
        ]
    },
    "a column": {
        "Data": long(["AY", "Dev", "Paid", "Outstanding"], lambda y, j: (y, j + 1), PAID, CASE)
    },
    "short names": {"Motor_Pd": wide(PAID), "Motor_Inc": wide(PAID + CASE)},
    "a measure for each row": {
        "Data": [
            ["Measure", *wide(PAID)[0]],
            *(["Paid", *row] for row in wide(PAID)[1:]),
            *(["Claim count", *row] for row in wide(COUNTS)[1:]),
            *(["Outstanding", *row] for row in wide(CASE)[1:]),
        ]
    },
    "increments beside balances": {"Paid": wide(increments(PAID)), "RBNS": wide(CASE)},
    "changes of the estimates": {"Paid": wide(PAID), "Case": wide(increments(CASE))},
}


@pytest.mark.parametrize("layout", BOTH_MEASURES)
def test_paid_and_case_estimates_are_one_line_wherever_they_stand(tmp_path, layout):
    path = write_workbook(tmp_path / "book.xlsx", BOTH_MEASURES[layout])
    project, checked = started_and_checked(path)
    [name] = checked.lines["line"]
    triangle = cube_of(project, name).triangle()
    np.testing.assert_equal(triangle.paid, PAID)
    np.testing.assert_equal(triangle.incurred, PAID + CASE)
    if layout == "rbns":
        np.testing.assert_equal(runoff.triangle(project.root, measure="case_estimate").values, CASE)
        [line] = closed(project)[0].to_dict("records")
        assert (line["paid"], line["case_estimate"]) == (14_477, 4_143)
        assert line["reserve"] - line["tail"] == RESERVE


def test_sheets_name_their_lines_and_measures_and_what_is_left_out_is_named(tmp_path, cli):
    sheets = {
        "body paid": wide(PAID),
        "body incur": wide(PAID + CASE),
        "claim counts": wide(COUNTS),
    }
    sheets |= {"damage paid": wide(2 * PAID), "DamageIncurred": wide(2 * PAID + CASE)}
    path = write_workbook(tmp_path / "book.xlsx", sheets)
    read = cli("init", tmp_path / "p", "--from", path)
    assert "sheet body incur: cumulative incurred of the line body" in read.out
    assert "sheet claim counts is not read" in read.out
    assert all(amount in read.out for amount in ("14,477", "28,954", "4,143"))
    lines = closed(by_hand(path))[0]
    assert lines[["paid", "case_estimate"]].to_dict("split")["data"] == [
        [14_477, 4_143],
        [28_954, 4_143],
    ]


@pytest.mark.parametrize(
    ("sheets", "words"),
    [
        ({"Paid": PAID, "Reported claims": COUNTS}, "Are they claim counts"),
        ({"Motor Inc": PAID + CASE}, "Nothing says what"),
        ({"Paid": PAID, "Sheet2": PAID + CASE}, "Nothing says what"),
        ({"A": PAID, "B": PAID + CASE}, "as the incurred of the same line would"),
        ({"A": PAID, "B": CASE}, "increments, or case estimates"),
        ({"Motor": 100 * PAID, "Nos": COUNTS}, "as claim counts would"),
        ({"Gross paid": PAID, "Net paid": 0.8 * PAID}, "on another basis"),
        ({"Motor": PAID, "Fire": 2 * PAID, "Both": 3 * PAID}, "the sum of the other lines"),
        ({"Motor paid": PAID, "Fire paid": 2 * PAID, "Paid": 3 * PAID}, "of which line"),
        ({"Paid": PAID, "Incurred": CASE}, "increments, or case estimates"),
        ({"Paid": PAID, "RBNS": PAID + CASE}, "seem to be incurred"),
        ({"Paid": PAID + CASE, "Incurred": PAID}, "changed places"),
    ],
)
def test_a_sheet_whose_meaning_is_unclear_is_asked_about_and_never_added(tmp_path, sheets, words):
    path = write_workbook(tmp_path / "b.xlsx", {name: wide(rows) for name, rows in sheets.items()})
    project = started(path)
    assert words in question(project).text
    assert "TO DO" in project.settings_file.read_text(encoding="utf-8")


def test_the_first_answer_mends_a_measure_that_the_cells_contradict(tmp_path):
    path = write_workbook(tmp_path / "b.xlsx", {"Paid": wide(PAID), "RBNS": wide(PAID + CASE)})
    project = by_hand(path)
    answer(project, question(project).answers[0])
    assert totals(runoff.check(project.root)) == {"all": (14_477, 4_143)}


def test_sheets_that_name_only_their_lines_hold_payments_by_default(tmp_path):
    path = write_workbook(tmp_path / "b.xlsx", {"Motor": wide(PAID), "Fire": wide(2 * PAID)})
    checked = runoff.check(by_hand(path).root)
    assert checked.lines["paid"].tolist() == [28_954, 14_477]
    assert mentions(checked.tables, "sheet Fire: cumulative paid (by default)")


@pytest.mark.parametrize("is_incremental", [True, False])
def test_a_setting_of_increments_is_tested_against_the_cells(tmp_path, is_incremental):
    path = write_csv(tmp_path / "t.csv", wide(PAID if is_incremental else increments(PAID)))
    project = by_hand(path, f"[triangles]\nincremental = {str(is_incremental).lower()}")
    assert question(project).answers[0] == {"triangles.incremental": not is_incremental}
    with pytest.raises(
        runoff.InputError, match="Give --no-incr" if is_incremental else "Give --incr"
    ):
        runoff.fit(path, incremental=is_incremental)
    answer(project, question(project).answers[-1])  # The user knows better.
    assert totals(runoff.check(project.root)) != {"all": (14_477, 0)}


def test_absent_increments_are_a_question_and_may_be_zero(tmp_path):
    moves = cells(
        "313 486 289 153 61 28 12 6 / 232 375 257 128 60 25 / 202 363 220 113 51 22 / "
        "269 530 310 147 / 272 506 269 / 304 539 338 / 323 649 / 297"
    )
    rows = long(["origin", "age", "paid"], lambda y, j: (y - 2, 12 * j + 12), moves)
    project = started(path := write_csv(tmp_path / "t.csv", rows))
    assert "origin 2018 has no increment at age 84" in question(project).text
    uncomment(project, 'absent = "zero"')
    assert closed(project)[0].loc["all", "reserve"] == pytest.approx(2061.10, abs=0.005)

    write_csv(path, [row for row in rows if row[:2] != [2019, 36]])
    triangle = runoff.read_triangle(path, incremental=True, reading={"absent": "zero"})
    assert triangle.paid[2, :4].tolist() == [202, 565, 565, 678]


SEPTEMBER = cells(
    "237 705 983 1107 1168 1194 1205 / 244 649 942 1065 1126 1146 / 252 700 991 1139 1196 / "
    "316 824 1138 1271 / 322 782 1051 / 267 643 / 162"
)


def september(tmp_path):
    def place(year, since):
        return year - 1, 12 * since + (9 if year + since == 2025 else 12)

    return write_csv(tmp_path / "t.csv", long(["origin", "age", "paid"], place, SEPTEMBER))


def test_a_september_diagonal_is_developed_by_the_year_ends_factors(tmp_path):
    """To 72 months the reserve of 2018-23 is 1,204.19. The move from 72 to 81 months adds to it."""
    forecast = runoff.fit(path := september(tmp_path))
    latest = np.fliplr(SEPTEMBER).diagonal()
    expected = (latest[1:6].sum() + 1204.19) * 1205 / 1194 - latest[1:6].sum()
    assert forecast.reserve[:-1].sum() == pytest.approx(expected, abs=0.01)
    assert forecast.ultimate[-1] == pytest.approx(0.75 * forecast.ultimate[1:-1].mean(), rel=0.05)
    assert mentions(forecast.warnings, "2024")
    assert forecast.total_se > 0

    lines, warnings = closed(project := started(path))
    assert lines.loc["all", "reserve"] == pytest.approx(forecast.reserve.sum())
    assert mentions(warnings, "year ends")
    assert runoff.triangle(project.root).loc["2023", [12, 21]].tolist() == [267, 643]


def test_a_title_that_dates_the_latest_diagonal_earlier_is_a_question(tmp_path):
    rows = [
        ["Paid, as at 30 September 2024"],
        *wide(SEPTEMBER, range(12, 85, 12), range(2018, 2025)),
    ]
    with pytest.raises(runoff.InputError, match="--reading dated_by=title"):
        runoff.fit(path := write_csv(tmp_path / "titled.csv", rows))
    dated = runoff.fit(path, reading={"dated_by": "title"})
    assert dated.reserve == pytest.approx(runoff.fit(september(tmp_path)).reserve)

    square = [["Paid as of 31/12/2024"], *wide(np.where(np.isnan(PAID), 3000, PAID))]
    assert (
        runoff.fit(write_csv(path, square), reading={"dated_by": "title"}).reserve.sum() == RESERVE
    )


def test_a_square_that_ends_in_the_future_is_no_history(tmp_path):
    years = range(date.today().year - 5, date.today().year + 1)
    path = write_csv(tmp_path / "t.csv", wide(np.where(np.isnan(PAID), 3000, PAID), origins=years))
    with pytest.raises(runoff.InputError, match=f"projected.*--as-of {years[-1]}-12-31"):
        runoff.check(by_hand(path).root)


def test_tables_in_two_units_are_not_put_together(tmp_path):
    sheets = {"Paid": [["In EUR"], *wide(PAID)], "RBNS": [["In EUR '000"], *wide(CASE / 1000)]}
    assert "not in one unit" in question(by_hand(write_workbook(tmp_path / "b.xlsx", sheets))).text


def test_origins_coded_by_year_and_quarter_are_quarters(tmp_path):
    codes = [202303, 202304, 202401, 202402, 202403, 202404]
    triangle = runoff.read_triangle(write_csv(tmp_path / "t.csv", wide(PAID, range(1, 7), codes)))
    assert (triangle.origins[0], triangle.as_of) == ("2023Q3", date(2024, 12, 31))


def test_a_setting_for_a_sheet_that_is_not_there_is_refused(tmp_path):
    path = write_workbook(tmp_path / "b.xlsx", {"Paid": wide(PAID)})
    with pytest.raises(runoff.InputError, match='Did you mean "Paid"'):
        runoff.check(by_hand(path, '[triangles]\nsheets.Payd.measure = "paid"').root)
