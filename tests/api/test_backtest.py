import pandas as pd
import pytest

import runoff
from runoff.models.diagnostics.backtest import BacktestCase

from support import reference

SQUARE = {2021: [100, 150, 165], 2022: [200, 310, 330], 2023: [50, 80, 90]}


def squares(*lines):
    return pd.DataFrame(
        {"line": line, "origin": origin, "age": 12 * (lag + 1), "paid": paid}
        for line in lines
        for origin, row in SQUARE.items()
        for lag, paid in enumerate(row)
    )


def test_the_total_at_the_last_age_is_scored_on_what_was_known():
    [row] = runoff.backtest(squares("a"), "2023-12-31", "chain-ladder").scores.to_dict("records")
    estimate = 165 + 310 * 1.1 + 50 * 460 / 300 * 1.1
    assert (row["estimate"], row["outcome"], row["outcome_reserve"]) == pytest.approx(
        (estimate, 585, 60)
    )
    assert row["crps"] == pytest.approx(estimate - 585)
    assert pd.isna(row["percentile"])


def test_a_models_option_may_be_given_key_by_key(tmp_path, cli):
    squares("a").to_csv(file := tmp_path / "squares.csv", index=False)
    options = ["--option", "mack.factors.12=1.6", "--option", "mack.factors.24=1.2"]
    out = tmp_path / "scores.parquet"
    cli("backtest", file, "--as-of", "2023-12-31", "--model", "mack", "--out", out, *options)
    estimate = 165 + 310 * 1.2 + 50 * 1.6 * 1.2
    assert pd.read_parquet(out)["estimate"].tolist() == pytest.approx([estimate])


def test_a_line_without_a_result_keeps_its_row_and_its_reason():
    frame = squares("a", "b").drop(index=17)
    result = runoff.backtest(frame, "2023-12-31", ["mack", "mack:incurred"], workers=1)
    assert result.scores["estimate"].notna().tolist() == [True, False, False, False]
    assert "2023 has no paid at age 36" in result.scores["refusal"][2]
    assert result.summary[["scored", "refused"]].to_numpy().tolist() == [[1, 1], [0, 2]]


def test_a_line_that_contradicts_itself_withholds_no_other():
    frame = pd.concat([squares("a", "b"), squares("b").head(1).assign(paid=1)])
    scores = runoff.backtest(frame, "2023-12-31", "mack", workers=1).scores
    assert scores["estimate"].notna().tolist() == [True, False]
    assert "disagree on origin 2021" in scores["refusal"][1]


def test_an_interrupted_backtest_goes_on_and_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    arguments, out, ran = (
        (squares(*"abcd"), "2023-12-31", "odp-bootstrap"),
        tmp_path / "s.parquet",
        [],
    )
    unbroken, run = runoff.backtest(*arguments, workers=2).scores, BacktestCase.run

    def run_until_interrupted(case):
        ran.append(case)
        if len(ran) == 3:
            raise KeyboardInterrupt
        return run(case)

    monkeypatch.setattr(BacktestCase, "run", run_until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        runoff.backtest(*arguments, out=out, workers=1)
    assert not out.exists()
    with (tmp_path / "s.parquet.partial").open("a") as checkpoint:
        checkpoint.write('\n{"cut sho')
    runoff.backtest(*arguments, out=out, workers=1)
    assert len(ran) == 3 + 2
    pd.testing.assert_frame_equal(pd.read_parquet(out), unbroken, check_exact=True)
    assert {path.name for path in tmp_path.iterdir()} == {"s.parquet", "s-pp.png"}


def test_a_date_with_no_outcome_after_it_is_bad_input():
    with pytest.raises(runoff.InputError, match="Choose another date"):
        runoff.backtest(squares("a"), "2030-12-31", "mack")


def his(model):
    results = pd.read_csv(reference("cas/meyers-2019-results.csv"))
    return results.query("model == @model and measure == 'paid'").set_index("line")


def test_mack_fails_on_the_panel_as_meyers_found(tmp_path, cli):
    out, panel = tmp_path / "scores.parquet", reference("cas/panel-200.csv")
    arguments = ["--as-of", "1997-12-31", "--model", "mack", "--out", out, "--workers", 1]
    summary = pd.DataFrame(cli("backtest", panel, *arguments, "--format", "json").json)
    assert summary["group"].tolist() == ["CA", "OL", "PA", "WC", "all"]
    [mack] = summary[summary["group"] == "all"].to_dict("records")
    assert mack["ks"] > 2 * 9.6
    published = {"scored": 200, "ks": 23.1, "cover_90": 65.5, "error_of_outcome": 6.0, "crps": 4.6}
    assert {name: mack[name] for name in published} == pytest.approx(published, abs=1)
    ours = pd.read_parquet(out).set_index("line")
    assert (ours["percentile"] - his("mack")["percentile"]).abs().median() < 0.1


def percentiles_on_a_sample(model):
    panel = pd.read_csv(reference("cas/panel-200.csv"))
    sample = panel[panel["line"].isin(panel["line"].unique()[::20])]
    scores = runoff.backtest(sample, "1997-12-31", model, workers=1).scores
    return scores.set_index("line")["percentile"]


def test_csr_is_near_meyers_own_percentiles_on_a_sample_of_the_panel():
    ours = percentiles_on_a_sample("csr")
    assert ours.count() == 10
    assert (ours - his("csr")["percentile"]).abs().median() < 2


def test_the_bootstrap_is_near_meyers_own_percentiles_where_it_does_not_refuse():
    """On the whole panel it fails as his does: see benchmarks/studies/test_backtest.py."""
    ours = percentiles_on_a_sample("odp-bootstrap")
    assert ours.count() > 5
    assert (ours - his("odp-bootstrap")["percentile"]).abs().median() < 2
