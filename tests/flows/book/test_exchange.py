"""A book in euros and dollars that follows its pattern exactly, while the dollar doubles."""

import io

import openpyxl
import pandas as pd
import pytest

import runoff
from runoff.cli.summary import show_close
from runoff.warehouse.errors import InputError
from runoff.warehouse.store.schemas import CAUSES

from support import mentions, project, write_rows

SETTINGS = """
[calendar]
months = 12
[report]
currency = "EUR"
[fx]
[reserving]
models = ["neuhaus"]
[lines.split]
split = ["currency"]
[lines.paid]
models = ["mack:paid"]
[lines.still]
models = ["chain-ladder:incurred"]
[[lines.whole.reinsurance]]
quota_share = 0.25
[[lines.judged.add]]
amount = 700
origin = 2022
reason = "A court case"
as_of = 2022-12-31
"""
LATER_SETTINGS = """
[booked]
[lines.booked]
models = ["mack:paid"]
[lines.resplit]
split = ["currency"]
"""
RATES = "2022-12-31,USD,0.5\n2023-12-31,USD,1\n2022-12-31,GBP,1.2"
DEVELOPMENT = [cause for cause in CAUSES if cause != "exchange"]
# In either currency, ten claims a year are reported at once and four a year later. Each costs 100,
# and has paid 10, 50 and 100 at its first three year ends. At the end of 2022, the six accident
# years have then paid 3 * 1,400 + 1,200 + 540 + 100, and will cost 6 * 1,400.
PAID, ULTIMATE = 6040, 8400


def claims(line, currency):
    return [
        {
            "valuation_date": f"{year}-12-31",
            "accident_date": f"{accident}-06-30",
            "reporting_date": f"{accident + delay}-07-01",
            "claim_id": f"{line}.{currency}.{accident}.{delay}.{number}",
            "line": line,
            "currency": currency,
            "paid": paid,
            "case_estimate": incurred - paid,
        }
        for year in range(2017, 2024)
        for accident in range(2017, year + 1)
        for delay, count in enumerate([10, 4][: year - accident + 1])
        for paid, incurred in [[(10, 80), (50, 100), (100, 100)][min(year - accident - delay, 2)]]
        for number in range(count)
    ]


def unchanged_dollar_claims():
    """Claims of 2017 with 60 paid and 40 outstanding, on which nothing ever moves."""
    rows = [row for row in claims("still", "USD") if ".2017.0." in row["claim_id"]]
    return [row | {"paid": 60, "case_estimate": 40} for row in rows]


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    mixed = ("whole", "split", "paid", "judged", "booked", "resplit")
    rows = [row for line in mixed for code in ("EUR", "USD") for row in claims(line, code)]
    rows += claims("still", "EUR") + unchanged_dollar_claims() + claims("pounds", "GBP")
    frame = pd.DataFrame(rows)
    opened = project(
        tmp_path_factory.mktemp("exchange"), frame[frame["line"] != "booked"], SETTINGS
    )
    write_rows(opened.inbox / "fx.csv", RATES, "valuation_date,currency,rate")
    runoff.close(opened.root, "2022-12-31")
    frame.to_csv(opened.inbox / "claims.csv", index=False)
    opened.settings_file.write_text(SETTINGS + LATER_SETTINGS)
    booked = "booked,2022-12-31,2021,1290,810\nbooked,2022-12-31,2022,1950,150"
    write_rows(opened.inbox / "booked.csv", booked, "line,valuation_date,origin,reserve,paid")
    return opened.root, runoff.close(opened.root)


def run_off(closed, **arguments):
    return runoff.run_off(closed[0], **arguments).set_index("line")


@pytest.mark.parametrize("line", ["whole", "split/USD", "paid", "resplit"])
def test_a_rate_that_doubles_is_all_exchange_and_no_development(closed, line):
    row = run_off(closed).loc[line]
    assert row[DEVELOPMENT].tolist() == pytest.approx([0] * len(DEVELOPMENT), abs=0.01)
    assert [row["exchange"], row["result"]] == pytest.approx([-ULTIMATE / 2] * 2)
    assert row["exchange_on_paid"] == PAID / 2
    assert row["actual_paid"] == pytest.approx(row["expected_paid"])
    assert row["paid"] - row["exchange_on_paid"] == row["actual_paid"]


def test_the_causes_add_up_to_the_fall_in_the_stored_ultimate(closed):
    rows = run_off(closed, by_origin=True)
    bridged = rows["opening_reserve"] - rows["paid"] - rows["closing_reserve"]
    assert rows[list(CAUSES)].sum(axis=1).tolist() == pytest.approx(bridged.tolist(), abs=1e-6)
    assert rows["result"].tolist() == pytest.approx(bridged.tolist(), abs=1e-6)
    assert not rows.loc["split/EUR", "exchange"].any()


def test_a_close_prints_the_run_off_gain_without_exchange(closed, capsys):
    show_close(closed[1], "table")
    row = next(row for row in capsys.readouterr().out.splitlines() if row.startswith("whole "))
    assert float(row.split()[-1]) == 0
    stored = closed[1].totals.query("selected and line == 'whole'")["run_off_result"].item()
    assert stored == pytest.approx(-ULTIMATE / 2)


def test_a_quota_share_takes_its_share_of_the_exchange(closed):
    assert run_off(closed).loc["whole", "ceded_result"] == pytest.approx(-0.25 * ULTIMATE / 2)


def test_an_amount_on_top_does_not_move_with_the_rates(closed):
    assert run_off(closed).loc["judged", "exchange"] == pytest.approx(-ULTIMATE / 2)


def test_claims_in_which_only_the_rate_has_changed_show_no_payments(closed):
    rows = run_off(closed, by_origin=True).loc["still"].set_index("origin")
    assert rows.loc["2017", ["exchange", "result", "actual_paid", "restatement"]].tolist() == (
        pytest.approx([-500, -500, 0, 0])
    )
    assert not rows["exchange"].drop("2017").any()


def test_figures_booked_before_runoff_move_with_the_rates_too(closed):
    rows = run_off(closed, by_origin=True).loc["booked"].set_index("origin").loc[["2021", "2022"]]
    assert rows["exchange"].tolist() == pytest.approx([-700, -700])
    assert rows[DEVELOPMENT].abs().max().max() < 1e-6


def test_each_claim_moves_with_its_own_currency(closed):
    rows = runoff.sql("from claim_run_off where line = 'whole'", closed[0])
    exchange = rows.set_index("claim_id")["exchange"]
    assert exchange[["whole.USD.2022.0.0", "whole.EUR.2022.0.0"]].tolist() == pytest.approx(
        [-50, 0]
    )
    assert rows["exchange_on_paid"].sum() == pytest.approx(PAID / 2)


def test_the_history_does_not_take_exchange_for_payments(closed):
    first = runoff.history(closed[0], "whole").drop_duplicates("origin").set_index("origin")
    assert first.loc[["2017", "2022"], "paid_since"].tolist() == pytest.approx([0, 2 * 440])
    assert first.loc["2022", "exchange_since"] == pytest.approx(700)


def test_the_run_off_is_the_same_when_it_is_worked_out_again(closed):
    pd.testing.assert_frame_equal(run_off(closed, since="2022-12-31"), run_off(closed))
    assert runoff.reproduce(closed[1].run_id, closed[0])["same"].all()


def test_the_workbook_shows_exchange_apart_from_payments_and_development(closed):
    book = openpyxl.load_workbook(
        io.BytesIO((closed[1].report / "report.xlsx").read_bytes()), data_only=True
    )

    def rows(sheet):
        header, *cells = book[sheet].values
        return pd.DataFrame(cells, columns=header).query("Line == 'whole'")

    [bridge] = rows("Movement").iloc[:, 2:6].to_numpy(float).tolist()
    reserve = ULTIMATE - PAID
    assert bridge == pytest.approx([1.5 * reserve, 0.5 * reserve, 2 * 1300, 0], abs=0.01)
    estimates = rows("IFRS 17 development").set_index("Accident year").loc["2022"]
    assert estimates[["At the end of the accident year", "1 year later"]].tolist() == (
        pytest.approx([2800, 2800])
    )


def test_a_line_without_its_rate_stops_alone_and_stores_no_amounts(closed):
    root, result = closed
    assert result.failed_lines == ("pounds",)
    assert mentions(result.errors, "no exchange rate of GBP at 2023-12-31")
    stored = runoff.sql(f"select distinct line from cube where run_id = '{result.run_id}'", root)
    assert "pounds" not in set(stored["line"])
    with pytest.raises(InputError, match="no exchange rate of GBP"):
        runoff.triangle(root, "pounds")
