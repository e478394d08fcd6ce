"""Implausible results and late starts in a close. One project has a line for each."""

import json
import shutil
import tomllib
from dataclasses import replace
from datetime import date

import pandas as pd
import pyarrow as pa
import pytest

import runoff
from runoff.simulation.claims import Line, simulate
from runoff.simulation.conversion import Conversion

from support import mentions, project

DAY = date(2023, 12, 31)
CLAIMS = simulate(Line(name="m", claims_a_year=300, reporting_delay=0.3), range(2017, 2024), seed=1)
DATED = 'reason = "discussed"\nfrom = 2023-12-31'
WILD = f'select = "mack"\n[[LINE.override]]\nmodel = "mack"\nfactors = {{ 3 = 900 }}\n{DATED}\n'
PERCENT = f"""models = ["bornhuetter-ferguson"]
    [[LINE.override]]\nmodel = "bornhuetter-ferguson"\nloss_ratio = 80\n{DATED}\n"""
ACCEPT = f"[[LINE.accept]]\n{DATED}\n"
CONVERTED = {
    "converted": 'models = ["neuhaus", "mack", "blend"]',
    "as-it-stands": 'history_from = "first-accident"',
    "told": "history_from = 2021-07-01\ninflation = { past = 0.03, future = 0.03 }",
}
WHOLE = {
    "wild one": WILD,
    "accepted": WILD + ACCEPT,
    "weighted-away": WILD
    + f'[[LINE.weights]]\norigin = "2023Q4"\nmodels = {{ neuhaus = 1 }}\n{DATED}',
    "weighted-in": WILD.replace('select = "mack"', "")
    + f"[[LINE.weights]]\nmodels = {{ mack = 1 }}\n{DATED}",
    "idle": "history_from = 2017-01-01\n" + ACCEPT,
    "percent": 'select = "bornhuetter-ferguson"\n' + PERCENT + ACCEPT,
    "aside": WILD.replace('select = "mack"', 'models = ["neuhaus", "mack", "bornhuetter-ferguson"]')
    + PERCENT.partition("\n")[2],
}


def settings(lines):
    text = '[claims]\nids_per_line = true\n[reserving]\nmodels = ["neuhaus", "mack"]\n'
    for name, own in lines.items():
        text += f"[LINE]\n{own}\n".replace("LINE", f'lines."{name}"')
    return text


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    conversion = Conversion(day=date(2021, 7, 1))
    rows = dict.fromkeys(CONVERTED, conversion)
    rows |= dict.fromkeys(WHOLE, Conversion(day=date(2017, 1, 1), redated=0))
    frame = pa.concat_tables(
        own.transactions(replace(CLAIMS, line=Line(name=name, claims_a_year=0)))
        for name, own in rows.items()
    ).to_pandas()
    opened = project(tmp_path_factory.mktemp("plausible"), frame, settings(CONVERTED | WHOLE))
    premium = [(name, year, 1.5e6) for name in rows for year in range(2017, 2024)]
    pd.DataFrame(premium, columns=["line", "origin", "premium"]).to_csv(
        opened.inbox / "exposure.csv", index=False
    )
    return opened.root, runoff.close(opened.root, DAY)


def said(sentences, line):
    return [sentence for sentence in sentences if sentence.startswith(f"{line}:")]


def totals(result, line):
    return result.totals[result.totals["line"] == line].set_index("model")


def whole_reserve(result):
    return totals(result, "idle").loc["neuhaus", "reserve"]


def test_only_the_lines_whose_result_is_in_doubt_are_withheld(closed):
    assert set(closed[1].failed_lines) == {"as-it-stands", "wild one", "weighted-in", "percent"}


@pytest.mark.parametrize("line", ["converted", "told"])
def test_a_converted_book_closes_near_the_reserve_of_its_whole_history(closed, line):
    own = totals(closed[1], line)
    assert own["reserve"].tolist() == pytest.approx(
        [whole_reserve(closed[1])] * len(own), rel=1 / 3
    )
    assert len(own) == (3 if line == "converted" else 2)
    assert not own["doubtful"].any()
    assert mentions(said(closed[1].warnings, line), "The history starts in 2021Q3")


def test_the_doubt_of_a_late_start_names_the_setting_that_mends_it(closed):
    assert mentions(said(closed[1].errors, "as-it-stands"), "history_from = 2021-07-01")


def test_a_doubt_gives_the_cause_and_the_settings_that_accept_it(closed):
    [error] = said(closed[1].errors, "wild one")
    assert "the chosen factors" in error
    pasted = tomllib.loads(error.partition("\n")[2])
    assert pasted == {
        "lines": {"wild one": {"accept": [{"reason": "", "from": DAY, "until": DAY}]}}
    }
    assert totals(closed[1], "wild one")["doubtful"].to_dict() == {"mack": True, "neuhaus": False}


def test_an_accepted_result_is_booked_unchanged_and_its_doubt_stays_a_warning(closed):
    root, result = closed
    mack = totals(result, "accepted").loc["mack"]
    assert (mack["selected"], mack["doubtful"]) == (True, False)
    assert (
        mack["reserve"]
        == totals(result, "wild one").loc["mack", "reserve"]
        > 4 * whole_reserve(closed[1])
    )
    assert mentions(said(result.warnings, "accepted"), 'accepted ("discussed"). The reserve of')
    rows = runoff.sql("from judgements where line = 'accepted' order by number", root)
    assert rows["kind"].tolist() == ["override", "accept"]
    assert rows["effect"][0] > 3 * whole_reserve(closed[1])
    assert rows["effect"][1] == 0
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert "Accepted: a result that" in page


def test_a_weighted_result_is_tested_and_not_its_members(closed):
    own = totals(closed[1], "weighted-away")
    assert own.loc["booked", "reserve"] == pytest.approx(whole_reserve(closed[1]), rel=1 / 3)
    assert not own["doubtful"].any()
    assert mentions(said(closed[1].errors, "weighted-in"), "The result is doubtful")


def test_an_implausible_model_that_is_not_needed_is_marked(closed):
    assert totals(closed[1], "aside").loc["mack", "doubtful"]
    assert mentions(said(closed[1].warnings, "aside"), "mack:paid is doubtful")


def test_settings_that_have_nothing_to_act_on_warn(closed):
    warnings = said(closed[1].warnings, "idle")
    assert mentions(warnings, "no doubt of plausibility to accept")
    assert mentions(warnings, "history_from = 2017-01-01 changes nothing")


def test_a_loss_ratio_in_percent_has_no_result_and_cannot_be_accepted(closed):
    assert mentions(said(closed[1].errors, "percent"), "write 0.8.")
    assert mentions(said(closed[1].warnings, "aside"), "write 0.8.")
    assert set(totals(closed[1], "aside").index) == {"mack", "neuhaus"}


def test_a_reused_fit_is_judged_by_the_settings_of_the_new_run(closed, tmp_path):
    root = shutil.copytree(closed[0], tmp_path / "copy")
    for path in (root / "inbox").iterdir():  # The other lines would only be read.
        pd.read_csv(path, dtype=str).query("line == 'wild one'").to_csv(path, index=False)
    (root / "runoff.toml").write_text(settings({"wild one": WHOLE["accepted"]}), encoding="utf-8")
    again = runoff.close(root, DAY, "Accepted", line="wild one")
    fits = json.loads((again.folder / "manifest.json").read_bytes())["lines"]["wild one"]["fits"]
    assert fits["mack:paid"]["reused_from"] == closed[1].run_id
    assert again.failed_lines == ()
    assert not totals(again, "wild one")["doubtful"].any()
    query = (
        f"select name from diagnostics where item = 'plausibility' and run_id = '{again.run_id}'"
    )
    assert runoff.sql(query, root)["name"].tolist() == ["warning"]
    assert runoff.reproduce(again.run_id, root)["same"].all()


def test_a_models_own_doubt_cannot_be_accepted(tmp_path):
    rows = [[1, 100, 101, 102], [1, 2, 3], [100, 101], [50]]
    cells = [(2020 + i, 12 * (j + 1), x) for i, row in enumerate(rows) for j, x in enumerate(row)]
    own = f'models = ["hertig"]\n{ACCEPT}'
    opened = project(tmp_path, settings=settings({"all": own}))
    pd.DataFrame(cells, columns=["origin", "age", "paid"]).to_csv(
        opened.inbox / "triangle.csv", index=False
    )
    assert mentions(runoff.close(opened.root).errors, "too erratic for this model")
