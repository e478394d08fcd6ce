"""A setting that has no effect on a line is named, and the line still closes."""

from datetime import date

import pandas as pd
import pytest

import runoff
from runoff.simulation.claims import Line
from runoff.tasks.job import Job
from runoff.tasks.plan import plan_line
from runoff.tasks.plan.unused_settings import unused_settings
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.staging import build_cube
from runoff.warehouse.staging.curves_and_indices import Rates

from support import built, mentions, project, simulated

AS_OF = date(2023, 12, 31)
ROWS = {2020: [100, 150, 170, 175], 2021: [110, 170, 185], 2022: [120, 175], 2023: [130]}
CELLS = pd.DataFrame(
    [(year, 12 * age, paid) for year, row in ROWS.items() for age, paid in enumerate(row, 1)],
    columns=["origin", "age", "paid"],
)


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    """What is said of `motor` (claims), `paid` and `lone` (triangles) under some settings."""
    claims = simulated(Line(name="motor", claims_a_year=20), months=12)[0]
    opened = project(tmp_path_factory.mktemp("lines"), claims, "calendar.months = 12")
    CELLS.assign(line="paid").to_csv(opened.inbox / "triangle-1.csv", index=False)
    lone = CELLS.rename(columns={"paid": "incurred"}).assign(line="lone")
    lone.to_csv(opened.inbox / "triangle-2.csv", index=False)
    scratch = tmp_path_factory.mktemp("scratch")
    (scratch / "run").mkdir()
    with built(opened) as db:
        build_cube.write_tables(db, scratch / "run")

    def of(line, settings):
        opened.settings_file.write_text(f"calendar.months = 12\n{settings}", encoding="utf-8")
        job = Job(opened, read_settings(opened.settings_file), scratch)
        plan = plan_line(job, line, AS_OF, Rates.read([], job.settings.periods, AS_OF))
        [outcome] = unused_settings(job, plan)
        assert not outcome.stops
        return outcome.message

    return of


@pytest.mark.parametrize(
    ("line", "setting"),
    [
        ("motor", "reserving.options.glm.draws = 100"),
        ("motor", "lines.motor.options.neuhaus:paid.last = 2"),
        ("paid", "reserving.options.neuhaus.last = 2"),
        ("paid", "reserving.options.mack:incurred.last = 2"),
        ("paid", 'lines.paid.annual = ["glm"]'),
        ("paid", "lines.paid.claims_made = true"),
        ("paid", "lines.paid.tolerance.falling_paid = 0.5"),
        ("paid", 'reserving.select = "neuhaus"'),
        ("paid", 'reserving.models = ["mack", "neuhaus"]'),
        ("lone", "reserving.inflation = { past = 0.02, future = 0.02 }"),
        ("lone", "reserving.discount = 0.0"),
        ("lone", "lines.lone.expense = 0.04"),
        ("lone", "lines.lone.reinsurance = [{ quota_share = 0.5 }]"),
    ],
)
def test_a_setting_that_a_line_cannot_use_is_named(findings, line, setting):
    key, _, value = setting.partition(" = ")
    quoted = ".".join(f'"{part}"' for part in key.split("."))
    place = key.rpartition(".")[0] if ".options." in key else key
    assert f"{place} has no effect" in findings(line, f"{quoted} = {value}")


@pytest.mark.parametrize(
    ("line", "settings"),
    [
        ("motor", "reserving.claims_made = true\nreserving.options.neuhaus.last = 2"),
        ("paid", 'reserving.discount = 0.03\nreserving.options."mack:paid".last = 2'),
        ("paid", "reserving.tolerance.falling_paid = 0.5\nlines.motor.options.glm.draws = 100"),
        ("lone", ""),
    ],
)
def test_nothing_is_said_of_settings_that_apply(findings, line, settings):
    assert findings(line, settings) is None


def test_a_close_names_each_idle_option_once_whichever_model_has_it(tmp_path):
    settings = """
        calendar.months = 12
        [lines.fire]
        models = ["mack", "chain-ladder", "hertig"]
        options.mack.last = 9
        options.chain-ladder.tail = { factor = 1.1, se = 0.1 }
        options.hertig.tail = { factor = 1.1, from_age = 24 }
        [[lines.fire.weights]]
        models = { mack = 0.5, hertig = 0.5 }
        reason = "Both"
        from = 2023-12-31
    """
    opened = project(tmp_path, settings=settings)
    CELLS.assign(line="fire").to_csv(opened.inbox / "triangle.csv", index=False)
    closed = runoff.close(opened.root)
    idle = [warning for warning in closed.warnings if "has no effect" in warning]
    assert (closed.failed_lines, len(idle)) == ((), 3)
    assert mentions(idle, "fire: chain-ladder:paid: The option tail.se has no effect")
    assert mentions(idle, "hertig:paid: The option tail.from_age has no effect")
    assert mentions(idle, "mack:paid: The option last has no effect")
