"""The first closes after an upgrade that changes a default, in a project of the first release.

That release's close of 2023 is the truth: it had the same data, and the former method.
"""

import shutil
from contextlib import contextmanager

import pandas as pd
import pytest

import runoff
from runoff.models.chain_ladder.mack import Mack
from runoff.models.neuhaus.model import Neuhaus
from runoff.reports.style import CAUSE_NAMES
from runoff.simulation.claims import Line
from runoff.tasks import publishing
from runoff.warehouse.store.schemas import CAUSES

from support import STORED, mentions, project, simulated

OLD, NEW, PINNED = "2023-12-31_001", "2023-12-31_002", "2023-12-31_003"
OTHER_CAUSES = [cause for cause in CAUSES if cause != "method"]
BEFORE, MET, LATER = "2021-12-31_001", "2022-12-31_001", "2023-12-31_001"
TWO_LINES = """
calendar.months = 12
claims.dimensions.region = "region"
[lines.motor]
models = ["neuhaus"]
options.neuhaus.rbns = "markov"
[lines.fire]
models = ["mack:paid"]
"""


@contextmanager
def default(model, option, value):
    """A release in which the option has another default."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model.model_fields[option], "default", value)
        model.model_rebuild(force=True)
        try:
            yield
        finally:
            patch.undo()
            model.model_rebuild(force=True)


def edit(root, old, new):
    path = root / "runoff.toml"
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    """The close of 2023 again, and then a rerun of fire with the old method pinned.

    Mack's default changes too, which moves marine's weights and a member of motor's blend.
    """
    root = shutil.copytree(STORED / "release-0.1", tmp_path_factory.mktemp("upgrade") / "project")
    edit(root, ', "csr"]', "]")
    edit(root, "options.csr.draws = 1000", "")
    with default(Neuhaus, "rbns", "pattern"), default(Mack, "average", "simple"):
        close = runoff.close(root)
        edit(root, "[lines.fire]", '[lines.fire]\noptions.neuhaus.rbns = "combined"')
        return root, close, runoff.close(root, line="fire", reason="Keep the old method")


def run_off(root, run, **options):
    return runoff.run_off(root, run, by_origin=True, **options).set_index(["line", "origin"])


def test_every_cause_has_a_name():
    assert tuple(CAUSE_NAMES) == CAUSES


def test_diff_lists_the_settings_that_were_changed_and_not_those_that_are_new(upgraded):
    def changed(run):
        return runoff.diff(OLD, run, upgraded[0]).query("part == 'settings'")["item"].tolist()

    assert changed(NEW) == ["lines.motor.models", "lines.motor.options.csr.draws"]
    assert changed(PINNED) == ["lines.fire.options.neuhaus.rbns"]


def test_the_change_of_method_is_all_that_the_upgrade_adds_to_the_run_off(upgraded):
    root, close, _ = upgraded
    old, new = run_off(root, OLD), run_off(root, NEW)
    assert old["method"].isna().all()
    assert run_off(root, OLD, since="year-end")["method"].isna().all()
    pd.testing.assert_frame_equal(new[OTHER_CAUSES], old[OTHER_CAUSES], atol=1e-6)
    assert new["method"].tolist() == pytest.approx(
        (old["closing_reserve"] - new["closing_reserve"]).tolist(), abs=1e-6
    )
    assert (new["method"].abs().groupby("line").sum() > 1).all()
    pd.testing.assert_frame_equal(run_off(root, NEW, since="year-end"), new)
    assert not mentions(close.warnings, "add up")


def test_the_close_and_the_report_say_what_changed_and_how_to_keep_the_old(upgraded):
    root, close, _ = upgraded
    remedy = 'set options.neuhaus.rbns = "combined" under [lines.fire]'
    assert mentions(close.warnings, remedy)
    sheets = pd.read_excel(root / "results" / NEW / "report.xlsx", None, engine="calamine")
    reserves = runoff.sql("from totals where selected and line = 'fire'", root).set_index("run_id")
    effect = reserves.loc[NEW, "reserve"] - reserves.loc[OLD, "reserve"]
    [point] = [
        text for text in sheets["Needs a look"]["What needs a look"].dropna() if remedy in text
    ]
    assert f"{'raises' if effect > 0 else 'lowers'} the reserve by {abs(effect):,.0f} (" in point
    total = sheets["Run-off"].set_index("Line").loc["Total", "Change of method"]
    assert total == pytest.approx(run_off(root, NEW)["method"].sum())


def test_pinning_the_old_method_gives_the_old_run_off(upgraded):
    root, _, pinned = upgraded
    old, new = run_off(root, OLD).loc["fire"], run_off(root, PINNED).loc["fire"]
    pd.testing.assert_frame_equal(new[OTHER_CAUSES], old[OTHER_CAUSES], atol=1e-6)
    assert not new["method"].any()
    assert not mentions(pinned.warnings, "method has changed")


def test_a_run_reproduces_with_its_own_defaults_after_the_next_upgrade(upgraded):
    """The blend's member and the fits that measure judgements and method are not published."""
    tables = runoff.reproduce(NEW, upgraded[0])
    assert {"method_effects", "claim_reserves"} < set(tables["table"])
    assert tables.loc[~tables["same"], "difference"].tolist() == []


@pytest.fixture(scope="module")
def three_years(tmp_path_factory):
    """Two defaults change between the closes of 2021 and 2022, and fire is split from then on."""
    lines = Line(name="motor", claims_a_year=80), Line(name="fire", claims_a_year=160)
    frame, _ = simulated(*lines, years=range(2016, 2024), months=12)
    frame["region"] = ["ab"[int(claim_id[-1]) % 2] for claim_id in frame["claim_id"]]
    root = project(tmp_path_factory.mktemp("years"), frame, TWO_LINES).root
    line_facts = publishing._line

    def as_first_release(booking, fitted):
        """It recorded no defaults, and motor's user set the option whose default changes."""
        facts = line_facts(booking, fitted)
        return facts | {"defaults": {}} if "neuhaus" in facts["defaults"] else facts

    with pytest.MonkeyPatch.context() as patch, default(Neuhaus, "rbns", "combined"):
        patch.setattr(publishing, "_line", as_first_release)
        runoff.close(root, "2021-12-31")
    edit(root, 'options.neuhaus.rbns = "markov"', "")
    edit(root, "[lines.fire]", '[lines.fire]\nsplit = ["region"]')
    with default(Neuhaus, "rbns", "pattern"), default(Mack, "average", "simple"):
        for day in ("2022-12-31", "2023-12-31"):
            runoff.close(root, day)
    return root


def test_a_run_without_recorded_defaults_reproduces_with_the_option_that_was_set(three_years):
    with default(Neuhaus, "rbns", "pattern"):
        assert runoff.reproduce(BEFORE, three_years)["same"].all()


def test_a_longer_run_off_has_the_change_of_method_of_the_close_that_met_it(three_years):
    longer = run_off(three_years, LATER, since=BEFORE).loc["motor"]
    met = run_off(three_years, MET).loc["motor"]
    assert longer["method"].abs().sum() > 1
    assert longer["method"].tolist() == pytest.approx(met["method"].tolist())
    assert longer[list(CAUSES)].sum(axis=1).tolist() == pytest.approx(longer["result"].tolist())
    assert not run_off(three_years, LATER)["method"].any()
    assert not run_off(three_years, LATER, since=MET)["method"].any()


def test_a_change_of_method_is_measured_across_a_change_of_split(three_years):
    query = "from method_effects where origin <= '2021' and line <> 'motor'"
    effects = runoff.sql(query, three_years)
    assert set(effects["line"]) == {"fire/a", "fire/b"}
    for rows in (run_off(three_years, MET), run_off(three_years, LATER, since=BEFORE)):
        assert abs(rows.drop("motor")["method"].sum()) > 1
        assert rows.loc["fire", "method"].sum() == pytest.approx(-effects["effect"].sum())
        assert rows[list(CAUSES)].sum(axis=1).tolist() == pytest.approx(rows["result"].tolist())
