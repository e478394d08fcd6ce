"""The figures that the tutorials print are those that runoff gives."""

import re
from datetime import date
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from manual.pages import ROOT, Page

from runoff.warehouse.results.comparison.priors import PriorClose
from runoff.warehouse.results.run_off import analyse
from runoff.warehouse.store.schemas import CAUSES, SCHEMAS

WORKED = Page(ROOT / "docs" / "worked-run-off.md")
OPENING, CLOSING, LATER = date(2024, 12, 31), date(2025, 12, 31), date(2026, 12, 31)


def test_the_chainladder_tutorial_prints_what_it_shows(capsys):
    page, names = Page(ROOT / "docs" / "from-chainladder.md"), {}
    assert page.blocks("python")
    for code, shown in zip(page.blocks("python"), page.blocks("text"), strict=True):
        exec(compile(code.text, code.place, "exec"), names)
        assert capsys.readouterr().out.split() == shown.text.split(), code.place


def rows_under(heading):
    """The cells of the worked run-off's table in that section, without its header."""
    section = WORKED.text.split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(r"(?m)^\|(.*)\|$", section)[2:]
    return [[cell.strip(" `") for cell in row.split("|")] for row in rows]


def columns_under(heading):
    rows = [[float(cell or "nan") for cell in row[1:]] for row in rows_under(heading)]
    return zip(*rows, strict=True)


def store(folder, **tables):
    """Write a run's tables for accident year 2024. Columns that are not given are null."""
    folder.mkdir()
    keys = {"run_id": folder.name, "line": "motor", "selected": True, "origin": "2024"}
    keys |= {"accident_period": "2024", "origin_end": OPENING}
    for name, rows in tables.items():
        schema = SCHEMAS[name]
        columns = {column: [(keys | row).get(column) for row in rows] for column in schema.names}
        pq.write_table(pa.table(columns).cast(schema), folder / f"{name}.parquet")


def reserves(paid, case, development, adjustment, reserve, ultimate):
    assert (reserve, ultimate) == (case + development + adjustment, paid + reserve)
    return {
        "paid": paid,
        "case_estimate": case,
        "reserve": reserve,
        "reserve_without_judgements": reserve - adjustment,
    }


def expected_development(splits_new_from_known):
    (_, known, claims, new, new_later, other_later), _ = columns_under("Expected and actual")
    this_year = {"future_period": 1, "period_end": CLOSING, "reported_cost": known + new}
    if splits_new_from_known:
        this_year |= {"new_claims": claims, "new_reported_cost": new}
        this_year |= {"new_ultimate": new + new_later}
    later = {"future_period": 2, "period_end": LATER, "reported_cost": new_later + other_later}
    return [this_year, later]


def cube(opening, closing):
    """The known claims in 2024 and in 2025, and the new claims, none of which has been paid."""
    _, (correction, known, claims, new, _, _) = columns_under("Expected and actual")
    paid_then = opening["paid"] + correction
    paid_since = closing["paid"] - paid_then
    cells = [
        (0, OPENING, 100, paid_then, opening["case_estimate"]),
        (0, CLOSING, 0, paid_since, known - paid_since),
        (1, CLOSING, claims, 0, new),
    ]
    assert sum(cell[-1] for cell in cells) == closing["case_estimate"]
    names = ("reporting_delay", "valuation_date", "claims", "paid", "case_change")
    return [dict(zip(names, cell, strict=True)) for cell in cells]


@pytest.mark.parametrize(
    ("heading", "model"),
    [("The causes", "neuhaus:incurred"), ("With a triangle model", "mack:incurred")],
)
def test_the_worked_run_off_has_the_causes_that_a_close_would_store(heading, model, tmp_path):
    opening, closing = (reserves(*column) for column in columns_under("The two closes"))
    expected = expected_development(splits_new_from_known=model.startswith("neuhaus"))
    store(tmp_path / "prior", reserves=[opening], expected=expected, horizons=[], horizon_totals=[])
    periods = [
        {"period": str(end.year), "period_end": end, "known": True, "case_known": True}
        for end in (OPENING, CLOSING)
    ]
    cells = cube(opening, closing)
    store(tmp_path / "now", reserves=[closing], cube=cells, periods=periods, triangles=[])
    prior = SimpleNamespace(
        id="prior",
        as_of=OPENING,
        base_model=lambda line: model,
        checked_table=lambda name: tmp_path / "prior" / f"{name}.parquet",
    )

    tables = analyse(
        tmp_path / "now", "now", CLOSING, {"motor": PriorClose(prior)}, {"motor": model}
    )

    (stored,) = tables["run_off"].select([*CAUSES, "result"]).to_pylist()
    shown = {cause: float(gain) for cause, *_, gain in rows_under(heading)}
    assert stored == pytest.approx(dict.fromkeys(CAUSES, 0) | shown)
    for cause, *_, calculation, _ in rows_under(heading):
        assert eval(calculation) == shown[cause]
