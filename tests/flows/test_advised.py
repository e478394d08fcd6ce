"""The models that `init` writes serve lines of every kind, and are no judgement."""

import json

import pandas as pd
import pytest

import runoff
from runoff.models.core.periods import Calendar
from runoff.simulation import demo
from runoff.simulation.claims import Line
from runoff.warehouse.config.basis import choose_models
from runoff.warehouse.config.settings import Settings, read_settings

from support import mentions, simulated, triangle

EXCLUSION = """
[[lines.motor.exclude]]
diagonal = 2021-03-31
reason = "The office was shut"
from = 2022-12-31
"""


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    """Quarterly claim records and, in a bare `init`, triangles of both measures and of each."""
    root = runoff.init(tmp_path_factory.mktemp("advised") / "reserves")
    with (root / "runoff.toml").open("a", encoding="utf-8") as settings:
        settings.write(EXCLUSION)
    line = Line(name="motor", claims_a_year=150, settlement=0.6)
    snapshots, [claims] = simulated(line, years=range(2018, 2024))
    snapshots.to_csv(root / "inbox" / "claims.csv", index=False)
    whole = claims.cube(Calendar(), Calendar(12).end(2023)).triangle()
    cells = pd.DataFrame(
        {"paid": whole.paid.ravel(), "incurred": whole.incurred.ravel()},
        pd.MultiIndex.from_product([whole.origins, whole.ages], names=["origin", "age"]),
    ).dropna()
    for name, measures in {"both": [*cells], "paid": ["paid"], "lone": ["incurred"]}.items():
        cells[measures].assign(line=name).to_csv(root / "inbox" / f"triangle-{name}.csv")
    return root, runoff.close(root, "2023-09-30")


def test_each_line_gets_the_models_that_its_data_allow_and_a_triangle_books_blend(closed):
    totals = closed[1].totals.assign(name=lambda t: t["model"] + ":" + t["measure"])
    by_line = totals.sort_values(["selected", "name"], ascending=[False, True]).groupby("line")
    assert by_line["name"].agg(list).to_dict() == {
        "motor": ["neuhaus:incurred", "blend:paid", "mack:incurred"],
        "both": ["blend:paid", "mack:incurred"],
        "paid": ["blend:paid", "mack:paid"],
        "lone": ["blend:incurred", "mack:incurred"],
    }


def test_the_advice_is_no_judgement_and_brings_no_warning(closed):
    root, close = closed
    assert runoff.sql("from judgements", root)["kind"].tolist() == ["exclude"]
    assert not mentions(close.warnings, "has no effect")
    assert not mentions(close.warnings, "has no result")
    assert runoff.reproduce(close.run_id, root)["same"].all()


def test_mack_fits_years_and_leaves_out_those_that_hold_the_excluded_quarter(closed):
    root, close = closed
    ratios = runoff.sql("from ratios where line = 'motor' and model = 'mack' and not used", root)
    assert ratios["origin"].tolist() == ["year to 2019-09-30", "year to 2020-09-30"]
    assert set(ratios["period_end"].astype(str)) == {"2021-09-30"}
    manifest = json.loads((close.folder / "manifest.json").read_bytes())
    assert not manifest["lines"]["motor"]["fits"]["blend:paid"]["options"]["annual"]
    page = (close.folder / "report.html").read_text(encoding="utf-8")
    assert "Standardised residuals of mack:incurred" in page


def test_the_demo_has_the_advice_of_init_and_an_empty_file_keeps_the_former_models(
    closed, tmp_path
):
    (tmp_path / "runoff.toml").write_text(demo.settings(), encoding="utf-8")
    of_demo, of_init = (read_settings(root / "runoff.toml") for root in (tmp_path, closed[0]))
    for key in ("models", "fallbacks", "annual"):
        assert getattr(of_demo.reserving, key) == getattr(of_init.reserving, key)
    by_years = triangle("10 20 / 10")
    assert choose_models(of_init, "fire", by_years)[0].annual == []
    former, names = choose_models(Settings(), "fire", by_years)
    assert (former.selection, names) == ("mack:paid", ["mack:paid", "mack:incurred", "csr", "ccl"])
