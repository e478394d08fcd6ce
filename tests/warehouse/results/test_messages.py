"""The order and the grouping of a close's errors and warnings."""

from runoff.checks.records import CHECKS
from runoff.warehouse.results.messages import ROUTINE, Message, Rank, by_kind, routine_oddities

LINES = [f"line-{number:02}" for number in range(40)]


def failed(line, text, check, suite="records", severity="warning", offenders=1):
    return Message.of(
        {"line": line, "message": text, "check_name": check, "suite": suite}
        | {"severity": severity, "offenders": offenders, "population": 1000}
    )


def test_one_kind_in_forty_lines_is_one_entry_that_names_them():
    said = [
        failed(line, f"Odd rows: {n} (latest: row {n}, claim {'xy'[n % 2]}).", "incurred_differs")
        for n, line in enumerate(LINES)
    ]
    text = "Odd rows: 0 (latest: row 0, claim x). (The figures are those of line-00.)"
    assert by_kind(said, LINES) == [f"all 40 lines: {text}"]
    assert by_kind(said[:39], LINES) == [f"{', '.join(LINES[:39])}: {text}"]


def test_errors_come_first_then_doubts_and_a_few_keep_their_own_figures():
    said = [
        failed("a", "csr:paid has no result.", "csr:paid", "models"),
        failed("a", "It is negative.", None, None),
        failed("b", "It is negative.", None, None),
        failed("c", "Cut short?", "few_new_claims"),
        failed("d", "Off by 5.", "control_totals", "controls", "error"),
        failed("e", "Off by 7.", "control_totals", "controls", "error"),
    ]
    assert by_kind(said, "abcde") == [
        "d: Off by 5.",
        "e: Off by 7.",
        "c: Cut short?",
        "a, b: It is negative.",
        "a: csr:paid has no result.",
    ]


def test_two_warnings_of_one_line_stay_two():
    said = [failed("a", f"Origin {year} is odd.", None, None) for year in (2020, 2021)]
    assert by_kind(said, ["a"]) == ["a: Origin 2020 is odd.", "a: Origin 2021 is odd."]


def test_an_oddity_is_routine_unless_it_is_common_or_stops_its_line():
    said = [failed("a", "", "reopened_claims", offenders=count) for count in (30, 100, 101)]
    said.append(failed("b", "", "reopened_claims", severity="error"))
    assert [it.rank for it in said] == [Rank.ROUTINE, Rank.ROUTINE, Rank.DATA, Rank.ERROR]
    assert routine_oddities(said) == ["reopenings (130)"]
    assert ROUTINE.keys() - CHECKS.keys() == {"changed_dimension"}


def test_a_lines_name_may_have_a_colon():
    assert Message.parsed("a: b: Rows: 3.", ["a", "a: b"]).line == "a: b"
