import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import runoff

from support import cells, reference, write_rows

LONG = "2021,12,100\n2021,24,150\n2021,36,165\n2022,12,200\n2022,24,300\n2023,12,50"
RESERVES = [0, 30, 32.5]


@pytest.fixture
def file(tmp_path):
    def write(rows=LONG, header="origin,age,paid"):
        write_rows(tmp_path / "triangle.csv", rows, header)
        return tmp_path / "triangle.csv"

    return write


def test_fit_prints_origins_and_a_total_and_says_where_it_stops(file, cli):
    result = cli("fit", file(), "--model", "mack", "--format", "json")
    assert [row["reserve"] for row in result.json["origins"]] == pytest.approx(RESERVES)
    assert {"ultimate", "reserve", "se"} <= result.json["origins"][0].keys() & result.json[
        "total"
    ].keys()
    assert result.json["total"]["ultimate"] == pytest.approx(577.5)
    assert "stops at age 36 months" in result.err
    assert "Total" in cli("fit", file(), "--model", "chain-ladder").out


def test_files_and_frames_long_and_wide_are_one_triangle(file):
    long = pd.read_csv(file())
    wide = long.pivot(index="origin", columns="age", values="paid")
    periods = long.assign(origin=pd.PeriodIndex(long["origin"].astype(str), freq="Y"))
    saved = file("2021,100,150,165\n2022,200,300,\n2023,50,,", "Origin,12,24,36")
    for data in (long.sample(frac=1, random_state=0), wide, periods, pa.table(long), saved):
        assert runoff.fit(data, "mack").reserve == pytest.approx(RESERVES)


def test_a_frame_keeps_every_digit():
    frame = pd.DataFrame({"origin": ["2021Q4"], "age": [3], "paid": [1 / 3e9]})
    assert runoff.read_triangle(frame).paid[0, 0] == 1 / 3e9


def test_an_absent_cell_is_unknown_and_an_absent_origin_had_no_business(file):
    triangle = runoff.read_triangle(file("2020,12,1\n2020,36,3\n2020,48,4\n2023,12,0"))
    assert triangle.origins == ("2020", "2023")
    np.testing.assert_equal(triangle.paid, cells("1 ? 3 4 / 0"))


def test_a_date_hides_later_cells_and_later_premium(file):
    path = file("2021,12,1,10\n2021,24,2,12\n2022,12,1,9", "origin,age,paid,premium")
    assert runoff.read_triangle(path).premium.tolist() == [12, 9]
    assert runoff.read_triangle(path, as_of="2022-12-30").premium.tolist() == [10]


def test_a_lone_incurred_triangle_is_reserved_from_its_latest(file):
    forecast = runoff.fit(file(header="origin,age,incurred"), "mack:incurred")
    assert forecast.reserve == pytest.approx(RESERVES)
    assert "latest incurred" in forecast.notes[-1]


def test_an_origin_that_lacks_its_latest_cell_is_flagged(file):
    forecast = runoff.fit(file(LONG.replace("2022,24,300", "2022,24,")), "chain-ladder")
    assert "unknown for 2022" in forecast.warnings[0]


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (LONG.replace("150", "x"), [], 'row 3, paid: "x" is not a number'),
        (LONG.replace("2023", "AY23"), [], 'row 7, origin: "AY23" is not a period'),
        (LONG.replace("2023", "2023Q1"), [], "not as long as 2021"),
        (LONG.replace("2023,12", "2023,0"), [], "row 7, age: 0 is not an age"),
        (LONG + "\n2021,12,99", [], "row 2 and triangle.csv, row 8 disagree"),
        ("2021,1,1\n2021,2,2\n2022,1,1\n2022,2,2", [], "seem to count periods"),
        (LONG, ["--reading", "age_units=years"], 'Did you mean "age_unit"?'),
        (LONG + "\n2022,36,0\n2023,24,0\n2023,36,0", [], "leave the future cells empty"),
        (LONG.replace(",12,", ",2021,"), [], "2021 is not an age"),
        (LONG + "\n2020,12,1\n2020,25,1\n2020,36,1", [], "row 9, age: 25 lies between"),
        (LONG.replace("202", "FY202"), ["--as-of", "2023-06-30"], "when its year ends"),
        (LONG, ["--as-of", "9999-12-31"], "is not a date"),
        (LONG, ["--model", "mak"], 'Did you mean "mack"?'),
        (LONG, ["--measure", "incurred"], "no incurred amounts"),
        (LONG, ["--model", "mack:paid", "--measure", "incurred"], "Name one measure"),
        (LONG, ["--option", "last_varianse=mack"], 'Did you mean "last_variance"?'),
        (LONG, ["--option", "tail=1.1", "--option", "tail.factor=1.2"], "each key of tail once"),
        (LONG, ["--option", "last=3", "--option", "last.12=2"], "cannot be added to last=3"),
        (LONG, ["--option", "tail.curv=bondy"], "mack.tail.curv: There is no such key"),
        (LONG, ["--line", "x"], 'no line "x"'),
        (LONG, ["--as-of", "2000-12-31"], "no amount up to"),
    ],
)
def test_bad_input_is_named(file, cli, rows, arguments, message):
    result = cli("fit", file(rows), "--model", "mack", *arguments)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize(
    ("options", "reserve"),
    [
        (["tail=1.2", "tail.attach_age=24", "tail.years=1"], 300 * 0.2 + 50 * 0.8),
        (["tail.attach_age=24", "tail.factors=[1.2]"], 300 * 0.2 + 50 * 0.8),
        (["factors.12=2", "factors.24=1.2"], 300 * 0.2 + 50 * 1.4),
        (["average=[simple, volume]", "last=[1,0]"], sum(RESERVES)),
        (["exclude=[{origin=2021..2021,age=12}]"], sum(RESERVES)),
    ],
)
def test_an_option_may_be_given_key_by_key_and_without_quotes(file, cli, options, reserve):
    flags = [word for option in options for word in ("--option", option)]
    result = cli("fit", file(), "--model", "chain-ladder", "--format", "json", *flags)
    assert result.json["total"]["reserve"] == pytest.approx(reserve)


def test_an_option_that_is_given_twice_is_a_warning(file, cli):
    result = cli("fit", file(), "--model", "mack", "--option", "tail=1.1", "--option", "tail=1.2")
    assert "tail is given twice" in result.err


def test_neither_an_origin_nor_an_age_is_dropped_in_silence(file):
    with pytest.raises(runoff.Refusal, match="Origin 2023 has no paid"):
        runoff.fit(file(LONG.removesuffix("50")), "mack")
    with pytest.raises(runoff.InputError, match=r'"24\+" is not an age'):
        runoff.fit(file("2021,1,2\n2022,1,", "origin,12,24+"), "mack")


def test_a_refusal_is_a_failure_with_its_cause(file, cli):
    result = cli("fit", file(), "--model", "neuhaus")
    assert result.code == 1
    assert "needs claim records" in result.err


def test_a_frame_gives_a_trace_that_arviz_reads():
    import arviz

    forecast = runoff.fit(pd.read_csv(reference("published/meyers-illustrative.csv")), "csr")
    assert arviz.summary(forecast.trace, var_names=["gamma"]).index.tolist() == ["gamma"]
    assert forecast.ultimate.sum() == pytest.approx(37_506, rel=0.01)


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "triangle.csv", "--model", "mack"]])
def test_light_commands_import_no_heavy_library(file, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "runoff", *arguments]
    imported = subprocess.run(
        command, cwd=file().parent, capture_output=True, text=True, check=True
    ).stderr
    assert "runoff.cli" in imported
    assert [name for name in ("prefect", "pymc", "great_expectations") if name in imported] == []


@pytest.mark.parametrize("name", ["raa", "taylor-ashe", "de-alba", "uk-motor"])
def test_the_same_triangle_as_increments_gives_the_same_result_and_is_never_guessed(name):
    frame = pd.read_csv(reference(f"published/{name}.csv"))
    steps = frame.assign(paid=frame["paid"] - frame.groupby("origin")["paid"].shift(fill_value=0))
    assert runoff.fit(steps, incremental=True).ultimate == pytest.approx(runoff.fit(frame).ultimate)
    with pytest.raises(runoff.InputError, match="seem to be increments"):
        runoff.fit(steps)
    with pytest.raises(runoff.InputError, match="has no increment at age 24"):
        runoff.fit(steps.drop(index=1), incremental=True)


def test_how_to_read_a_file_is_named_as_unused_with_a_triangle(file, caplog):
    runoff.fit(runoff.read_triangle(file()), decimal=",")
    assert "no effect on a Triangle" in caplog.text
