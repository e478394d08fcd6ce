"""The demo as its own process, as a new user first sees it, and its report in a browser."""

import pandas as pd
import pytest

import runoff
from runoff.simulation import demo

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
    own_words = (
        "Simulating",
        "Starting",
        "Reading",
        "Built",
        "Fitting",
        "Reusing",
        "Compiling",
        "Warning,",
        "Of the run-off result",
        "The",
        "Stored",
        "Try",
    )
    assert [line for line in result.stderr.splitlines() if not line.startswith(own_words)] == []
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
