"""The last close's ultimates, held or as the prior. One project has a line for each case."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import runoff
from runoff.app.review import Review
from runoff.app.screens import priors
from runoff.warehouse.store.project import Project

from support import mentions, project, report_of, write_rows

DATED = 'reason = "settled"\nfrom = 2023-12-31'
EARLIER = 'reason = "beside"\nfrom = 2023-06-30'
HOLD = '[[LINE.weights]]\norigin = "{}"\nmodels = {{ last-close = 1 }}\n' + DATED
ON_TOP = '[[LINE.add]]\namount = 70\norigin = "2022H2"\nreason = "a case"\nas_of = {}\n'
AS_PRIOR = f"""select = "expected-loss"
    [[LINE.override]]\nmodel = "expected-loss"\nprior_ultimate = "last-close"\nloss_ratio = 0.6
    reason = "plan"\nfrom = 2023-06-30
    [[LINE.override]]\nmodel = "expected-loss"\nloss_ratio = 0.9\n{DATED}"""
SETTINGS = {
    "held": ON_TOP.format("2023-06-30") + HOLD.format("..2023H1"),
    "twice": ON_TOP.format("2023-06-30") + ON_TOP.format("2023-12-31") + HOLD.format("..2022"),
    "too-new": HOLD.format("2023"),
    "booked": HOLD.format("..2023H1") + '\n[[LINE.include]]\nmodel = "last-close"\n' + EARLIER,
    "years": HOLD.format("..2022"),
    "part-year": HOLD.format("2023"),
    "prior": AS_PRIOR,
    "prior-years": AS_PRIOR,
}
BY_YEARS = ("years", "part-year", "prior-years")
BOOKED = "booked,2023-06-30,2021,10,2000\nbooked,2023-06-30,2022,260,1800"
BOOKED += "\nbooked,2023-06-30,2023,550,400\nbooked,2022-12-31,2021,0,2000"


def cells(line):
    """A half year pays 400, 800 and 1,000 by its three ends, but 25 more of each at the last."""
    for half in range(6):
        for age in range(6 - half):
            paid = [400, 800, 1000][min(age, 2)] + 25 * (half + age == 5)
            if line in BY_YEARS:
                yield line, str(2021 + half // 2), 6 * (age + 1 + half % 2), paid
            else:
                yield line, f"{2021 + half // 2}H{half % 2 + 1}", 6 * (age + 1), paid


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    text = '[calendar]\nmonths = 6\n[reserving]\nmodels = ["chain-ladder"]\n[booked]\n'
    for name, own in SETTINGS.items():
        text += f"[LINE]\n{own}\n".replace("LINE", f"lines.{name}")
    opened = project(tmp_path_factory.mktemp("held"), settings=text)
    rows = [cell for line in SETTINGS for cell in cells(line)]
    frame = pd.DataFrame(rows, columns=["line", "origin", "age", "paid"])
    frame = frame.groupby(["line", "origin", "age"], as_index=False).sum()
    frame["premium"] = 2000 + 2000 * frame["line"].isin(BY_YEARS)
    frame.to_csv(opened.inbox / "triangles.csv", index=False)
    write_rows(opened.inbox / "booked.csv", BOOKED, "line,valuation_date,origin,reserve,paid")
    return opened.root, runoff.close(opened.root, replay_from="2023-06-30")


def ultimates(closed, line):
    query = f"from reserves where line = '{line}' and selected and as_of = '2023-12-31'"
    return runoff.sql(query, closed[0]).sort_values("origin")["ultimate"].tolist()


def said(closed, line):
    query = f"from checks where line = '{line}' and as_of = '2023-12-31' and not passed"
    return runoff.sql(query, closed[0])["message"]


@pytest.mark.parametrize("line", ["held", "booked", "years"])
def test_a_held_origin_has_no_run_off_result(closed, line):
    rows = runoff.run_off(closed[0], by_origin=True).query("line == @line")
    assert rows["paid"].min() > 0
    assert rows["result"].abs().max() < 1e-9


def test_a_triangles_booked_result_names_last_close_beside_the_selected_model(closed):
    [line] = [line for line in report_of(closed[0]).lines if line.name == "years"]
    assert " and last-close:paid" in line.model_in_words


def test_a_held_ultimate_includes_what_was_on_top(closed):
    assert ultimates(closed, "held")[:5] == pytest.approx([1000, 1000, 1000, 1070, 1000])
    assert mentions(
        said(closed, "twice"), "2022H2 include the management adjustments in run 2023-06-30"
    )


def test_a_weight_on_what_the_last_close_lacks_stops_the_line(closed):
    assert set(closed[1].failed_lines) == {"too-new", "part-year"}
    assert mentions(said(closed, "too-new"), "2023H2, which run 2023-06-30_001 did not have")
    assert mentions(said(closed, "part-year"), "had only the accidents up to 2023-06-30")


def test_the_last_close_is_the_prior_of_the_origins_that_it_had(closed):
    assert ultimates(closed, "prior") == pytest.approx([1200] * 5 + [1800])
    assert ultimates(closed, "prior-years") == pytest.approx([2400] * 3)  # 2023 was half elapsed.


def test_the_backtest_takes_the_close_before_each_date(closed):
    ranking = runoff.backtest_project(closed[0], "2023-06-30", workers=1)
    of_prior = ranking.scores.query("line == 'prior' and model == 'expected-loss'")
    assert of_prior["result"].tolist() == pytest.approx([0])
    of_held = ranking.scores.query("line == 'booked' and model == 'last-close'")
    assert mentions(of_held["refusal"], "no total to score")


def test_the_screen_priors_has_the_last_closes_selection(closed, tmp_path):
    review = Review(Project.open(closed[0]), tmp_path, ThreadPoolExecutor(1))
    foot = priors.show(review, {"line": "prior"})["grid"].foot
    rows = {row.cells[0].text: [cell.value for cell in row.cells[1:-1]] for row in foot}
    assert rows["Last close's selection"] == pytest.approx([0.6] * 5 + [None])
    assert rows["Selected prior"] == pytest.approx([0.6] * 5 + [0.9])


def test_a_run_reproduces_after_its_last_close_is_replaced(closed):
    root, run = closed
    settings = root / "runoff.toml"
    settings.write_text(settings.read_text().replace("amount = 70", "amount = 500"))
    rerun = runoff.close(root, as_of="2023-06-30", line="held", reason="more on top")
    runoff.approve(rerun.run_id, root, by="A")
    assert runoff.reproduce(run.run_id, root)["same"].all()
