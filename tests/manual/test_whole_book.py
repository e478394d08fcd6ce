"""The guide to a whole book, followed from its export to its net figure."""

import numpy as np
import pandas as pd
import pytest
from manual.pages import WHOLE_BOOK

import runoff
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Line, simulate
from runoff.simulation.export import export

MOTOR = Line(name="motor", claims_a_year=600, settlement=1.0, median_size=6_000, size_spread=1.2)
QUARTER_ENDS = [Calendar().end(period) for period in range(4 * 2020, 4 * 2026)]


def test_the_guide_takes_an_export_to_a_net_reserve_near_the_truth(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    claims, book, day = simulate(MOTOR, range(2020, 2026), 1), tmp_path / "book", QUARTER_ENDS[-1]
    rows = export(claims, QUARTER_ENDS).to_pandas()
    header, rates = WHOLE_BOOK.blocks("text")
    assert header.text.strip() == ",".join(rows.columns)
    for block in WHOLE_BOOK.blocks():
        if block.language == "toml":
            (book / "runoff.toml").write_text(block.text)
        for _, *arguments in block.commands():
            finished = cli(*arguments)
            assert finished.code == 0, f"{block.place}: {finished.err}"
            if arguments[0] == "init":
                rows.to_csv(book / "inbox" / "claims.csv", index=False)
                (book / "inbox" / "fx.csv").write_text(rates.text)

    whole = runoff.sql(f"from portfolio where as_of = '{day}'", book).iloc[0]
    assert f"{whole['net_reserve']:,.2f}" in finished.out
    assert whole["lines"] == 9
    assert whole["paid"] == pytest.approx(claims.snapshot(day)["paid"].to_numpy().sum(), rel=1e-6)
    paid = claims.payments * (claims.payment_days <= (day - pd.Timestamp(0).date()).days)
    ultimate, so_far = claims.payments.sum(axis=1), paid.sum(axis=1)
    ceded = (np.clip(ultimate, 50_000, 500_000) - np.clip(so_far, 50_000, 500_000)).sum()
    assert abs(whole["net_reserve"] - ((ultimate - so_far).sum() - ceded)) < 2 * whole["net_se"]
    exchange = runoff.sql("select sum(exchange) as gain from run_off", book)["gain"].item()
    assert exchange < 0
