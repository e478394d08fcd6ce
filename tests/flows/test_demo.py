"""The demo as its own process, as a new user first sees it, and its report in a browser."""

import shutil

import pandas as pd
import pytest

import runoff
from runoff.app.server import serving
from runoff.flows.standby import Standby
from runoff.simulation import demo
from runoff.warehouse.store.project import Project

from support import project, run_python, shown


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    result = run_python("-m", "runoff", "demo", cwd=folder, PREFECT_HOME=str(folder / "prefect"))
    return folder / "runoff-demo", result


def test_the_demo_closes_two_quarters_quietly_and_near_the_truth(made):
    root, result = made
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("Reserves at 2025-12-31")
    said = [line for line in result.stderr.splitlines() if not line.endswith((" left", " so far"))]
    before = ("Simulating", "Closing", "Compiling")
    after = ("Warning,", "Routine", "Not in", "Of the", "Stored", "The", "Try")
    assert [line for line in said if not line.startswith(before + after)] == []
    day = demo.QUARTER_ENDS[-1]
    totals = runoff.sql(f"from positions where as_of = '{day}'", root)
    lines = totals.groupby(totals["line"].str.partition("/")[0])[["reserve", "se"]].sum()
    for line, truth in demo.true_reserves(day).items():
        assert abs(lines.loc[line, "reserve"] - truth) < 3 * lines.loc[line, "se"]
    run_off = runoff.sql(
        "select as_of, sum(exchange) as exchange from run_off group by 1 order by 1", root
    )
    assert len(run_off) == 2  # The first is against the figures booked before runoff.
    assert run_off["exchange"].iloc[-1] < 0
    assert runoff.sql("from portfolio", root)["net_q95"].notna().all()


def test_the_demos_report_asks_for_nothing_draws_its_charts_and_equals_the_parquet(made, browse):
    folder = made[0] / "results" / "2025-12-31_001"
    page = browse(folder / "report.html")
    assert page.locator("[data-line=motor] .chart").count() == 12

    def stored(name, where="selected"):
        frame = pd.read_parquet(folder / f"{name}.parquet")
        return frame.query(where) if where else frame

    def near(frame):
        return pytest.approx(frame.to_numpy(float), abs=0.5, nan_ok=True)

    titles = {"Paid": "paid", "Case estimates": "case_estimate", "RBNS": "rbns", "IBNR": "ibnr"}
    titles |= {"Reserve": "reserve"}
    totals, lines = stored("totals").set_index("line"), shown(page, "#summary", "reserves")
    assert lines.loc[totals.index, [*titles, "Standard error"]].to_numpy(float) == near(
        totals[[*titles.values(), "se"]]
    )
    assert lines.loc["Total", list(titles)].to_numpy(float) == near(
        totals[[*titles.values()]].sum(skipna=False)
    )
    sums = stored("run_off", None).groupby("line")[["result", "exchange"]].sum()
    assert lines.iloc[:, -1][sums.index].to_numpy(float) == near(sums["result"] - sums["exchange"])
    assert page.inner_text("#summary [data-figure=reserve]") == f"{totals['reserve'].sum():,.0f}"
    assert shown(page, "#summary", "portfolio")[["5% quantile", "95% quantile"]].to_numpy() == near(
        stored("portfolio", None)[["q05", "q95"]]
    )
    for line, own in stored("reserves").dropna(subset="rbns").groupby("line"):
        place, amounts = f"[data-line='{line}']", own[[*titles.values()]]
        years = amounts.groupby(own["origin"].str[:4]).sum()
        assert shown(page, place, "years").loc[years.index, list(titles)].to_numpy() == near(years)
        assert shown(page, place, "origins").iloc[:-1][list(titles)].to_numpy() == near(amounts)
        fits = stored("totals", f"line == '{line}'")
        assert shown(page, place, "models")["Reserve"].dropna().sort_values().to_numpy() == near(
            fits["reserve"].sort_values()
        )
    assert page.locator("[data-line=motor] td.marked").count() > 0
    assert "The claims office was shut" in page.inner_text("[data-line=motor]")


def test_the_demo_does_not_touch_a_real_project(tmp_path):
    opened = project(tmp_path)
    with pytest.raises(runoff.InputError, match="a project already"):
        runoff.demo(opened.root)
    assert list(opened.inbox.iterdir()) == []


@pytest.fixture
def reviewed(made, tmp_path, monkeypatch):
    """A copy of the demo, and the address of its review.

    The rerun is made in this process. tests/app/test_runs.py has the command, and its standby.
    """

    def rerun(_, folder, as_of, line, reason, on_step):
        return runoff.close(folder, as_of, reason, line=line).run_id

    monkeypatch.setattr(Standby, "rerun", rerun)
    root = shutil.copytree(made[0], tmp_path / "reviewed")
    with serving(Project.open(root), 0) as served:
        yield root, served.address


def test_a_review_of_the_demo_books_the_reserve_on_its_screen(reviewed, in_browser):
    root, address = reviewed
    settings = (root / "runoff.toml").read_text()
    with in_browser(address) as screen:
        page, reserves = screen.page, []

        def moves(figure):
            """Each choice moves the figure, and is no error."""
            assert page.inner_text("#error") == ""
            reserves.append(screen.figure(figure))
            return len(set(reserves)) == len(reserves)

        page.click("td:text-is('motor')")
        page.wait_for_selector("[data-grid=selection]")
        page.click("nav a:text('Factors')")
        assert moves("line")
        assert moves("model")
        screen.click('[data-key="3 0"]')
        assert moves("line")
        screen.click("td:text-is('Simple, last 5')")
        assert moves("model")
        screen.click('[data-key="volume 3 0 0:1"]')
        assert moves("model")
        page.click('[data-edit="type"][data-key="2"]')
        screen.paste("1.005\t1.002\r\n")
        assert moves("model")

        page.click("nav a:text('Tail')")
        page.wait_for_selector(".js-plotly-plot")
        page.click("td[data-edit]")
        screen.paste("1.003")

        page.click("nav a:text('Selection')")
        page.click('[data-key="all mack:incurred"]')
        page.keyboard.type("40")
        screen.press("Enter")
        assert moves("line")
        on_screen = {name: screen.figure(name) for name in ("line", "total")}

        page.click("nav a:text('Save')")
        page.locator("textarea").first.fill('The "new" system\nsettles faster')
        screen.click("[data-do=same_reason] >> nth=0")
        assert "+[[lines.motor.weights]]" in page.inner_text("[data-diff=draft]")
        page.click("#save")
        page.click("#to-runs")
        assert "made" in page.inner_text("[data-warning]")
        screen.click("#approve")
        page.wait_for_selector("[data-approved]")

    saved = (root / "runoff.toml").read_text()
    assert saved.startswith(settings)
    assert saved.removeprefix(settings).count("[[lines.motor.") == 5
    booked = runoff.sql("FROM booked_positions WHERE as_of = '2025-12-31'", root).set_index("line")
    assert booked.loc["motor", "run_id"] == "2025-12-31_002"
    assert booked.loc["motor", "reserve"] == pytest.approx(on_screen["line"], abs=0.005)
    assert booked["reserve"].sum() == pytest.approx(on_screen["total"], abs=0.005)
