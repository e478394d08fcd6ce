"""Every option of neuhaus on the public claim records."""

import shutil

import pytest
from neuhaus_options import assert_every_option_adds_up_or_refuses

from support import LOSS_RUN_SETTINGS, cube_of, project, reference


@pytest.mark.parametrize("scenario", [1, 5])
def test_every_option_copes_with_splice(tmp_path, scenario):
    opened = project(tmp_path)
    shutil.copy(reference(f"splice/snapshots-{scenario}.parquet"), opened.inbox / "claims.parquet")
    assert_every_option_adds_up_or_refuses(cube_of(opened, f"scenario-{scenario}", "2005-12-31"))


def test_every_option_copes_with_the_loss_runs(tmp_path):
    opened = project(tmp_path, settings=LOSS_RUN_SETTINGS)
    shutil.copy(reference("loss-runs/losses.csv.gz"), opened.inbox / "claims.csv.gz")
    for line in ("AL", "WC"):
        assert_every_option_adds_up_or_refuses(cube_of(opened, line))
