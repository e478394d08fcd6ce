"""What earlier releases stored opens whole, and reproduces. Never write tests/stored anew.

`release-0.1` was made by the first release. Its two pages are left out for their size.
`format-1` was made before that release, by models that have changed since.
"""

import json
import shutil

import pandas as pd
import pytest

import runoff
from runoff.models.development.tail import Tail
from runoff.models.expected_loss.methods import CapeCod
from runoff.tasks.job import Job
from runoff.warehouse.config.former_method import ReleaseMethod
from runoff.warehouse.store import runs
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex

from support import STORED, project, write_rows

OLD_SETTINGS = """
[triangles]
incremental = false

[reserving]
models = ["chain-ladder"]
options.chain-ladder.tail = { factor = 1.1, years = 5 }
"""


def copy_of(name, folder):
    return shutil.copytree(STORED / name, folder / name)


@pytest.mark.parametrize("name", ["format-1", "release-0.1"])
def test_every_stored_table_opens_whole(name):
    paths = list((STORED / name).glob("results/*/*.parquet"))
    assert len(paths) >= 40
    for path in paths:
        stored = pd.read_parquet(path)
        opened = runoff.sql(f"from {path.stem} where run_id = '{path.parent.name}'", STORED / name)
        pd.testing.assert_frame_equal(opened[stored.columns], stored, check_dtype=False)


def test_a_project_stored_in_format_1_goes_on(tmp_path):
    root = copy_of("format-1", tmp_path)
    assert runoff.verify(root).faults == ()
    assert runoff.runs(root)["approved_by"].fillna("").tolist() == ["", "An actuary"]
    assert len(runoff.history(root)) == 3 + 4
    reserve = runoff.runs(root)["reserve"].iloc[-1]
    assert f"{reserve:,.0f}" in (runoff.report(root) / "report.html").read_text(encoding="utf-8")
    assert runoff.triangle(root).shape == (4, 4)
    assert runoff.close(root).failed_lines == ()
    assert runoff.run_off(root)["prior_run_id"].tolist() == ["2022-12-31_001"]
    assert runoff.verify(root).faults == ()


def differences(root, run):
    """But for those of the sampler alone, which repeats only on the same kind of processor."""
    tables = runoff.reproduce(run, root)
    assert len(tables) == 20
    found = tables.loc[~tables["same"], "difference"]
    return [text for text in found if not text.endswith(", in motor (csr:paid).")]


def test_the_first_run_of_the_first_release_reproduces():
    assert differences(STORED / "release-0.1", "2022-12-31_001") == []


def test_a_fit_of_the_first_release_is_sampled_again_as_it_was_then():
    run = RunIndex.of(Project.open(STORED / "release-0.1")).find("2022-12-31_001")
    defaults = ReleaseMethod.of(run, "motor", ("paid", "incurred")).defaults["csr"]
    assert defaults.items() >= {("sampler", "nuts"), ("target_accept", 0.85)}


def test_a_run_reproduces_with_the_defaults_of_its_release(monkeypatch):
    monkeypatch.setattr(CapeCod.model_fields["decay"], "default", 0.5)
    CapeCod.model_rebuild(force=True)
    try:
        assert CapeCod().decay == 0.5
        assert differences(STORED / "release-0.1", "2023-12-31_001") == []
    finally:
        monkeypatch.undo()
        CapeCod.model_rebuild(force=True)


def test_a_run_that_a_later_check_would_stop_reproduces_and_a_correction_is_named(
    tmp_path, monkeypatch
):
    """The run is made as the first release made it: without the test, and with the fault."""
    rows = "2021,12,90\n2021,24,40\n2021,36,10\n2022,12,80\n2022,24,30\n2023,12,70"
    opened = project(tmp_path, None, OLD_SETTINGS)
    write_rows(opened.inbox / "triangle.csv", rows, "origin,age,paid")
    with monkeypatch.context() as first_release:
        first_release.setattr(runs, "EDITION", 1)
        first_release.setattr(Job, "tests_plausibility", False)
        extend = Tail.extend
        first_release.setattr(Tail, "extend", lambda _, *given: extend(Tail(factor=1.1), *given))
        run = runoff.close(opened.root).run_id
    with pytest.raises(runoff.InputError, match="seem to be increments"):
        runoff.check(opened.root)
    tables = runoff.reproduce(run, opened.root).set_index("table")
    assert tables.loc["triangles", "same"]
    assert not tables.loc["cash_flows", "same"]
    assert "tail factor is now paid over its years" in tables.loc["cash_flows", "corrected_since"]


def test_a_project_of_the_first_release_closes_to_the_same_reserves_but_for_the_method(tmp_path):
    root = copy_of("release-0.1", tmp_path)
    stored = pd.read_parquet(root / "results/2023-12-31_001/totals.parquet")
    totals = runoff.close(root).totals.merge(stored, on=["line", "model", "measure"])
    sampled = totals["model"] == "csr"
    assert len(totals) == len(stored)
    same = totals[~sampled & ~totals["model"].isin(["neuhaus", "blend"]) & ~totals["selected_x"]]
    assert same["reserve_x"].tolist() == pytest.approx(same["reserve_y"].tolist())
    effects = runoff.sql("from method_effects", root).groupby("line")["effect"].sum()
    results = totals[totals["selected_x"]].set_index("line")
    assert effects["fire"] != 0
    assert results["reserve_x"].sub(effects, fill_value=0).to_dict() == pytest.approx(
        results["reserve_y"].to_dict()
    )
    [csr] = totals[sampled].to_dict("records")
    assert abs(csr["reserve_x"] - csr["reserve_y"]) < 0.2 * csr["se_y"]  # Monte Carlo error
    manifest = json.loads((root / "results/2023-12-31_002/manifest.json").read_bytes())
    assert manifest["edition"] > 1
