"""Amounts in several currencies, restated at the closing rate."""

from math import log

import pytest

from runoff.checks.inbox import check_inbox
from runoff.warehouse.db import records
from runoff.warehouse.errors import InputError
from runoff.warehouse.staging.fx.lines import TABLES
from runoff.warehouse.staging.splitting import use_segments
from runoff.warehouse.staging.valuation_dates import as_date

from support import HEADER, built, mentions, project, write_rows

SETTINGS = '[calendar]\nmonths = 12\n[report]\ncurrency = "EUR"\n[fx]\n'
CLAIMS = """
    2022-12-31,2022-03-01,2022-04-01,A,motor,open,100,50,EUR
    2022-12-31,2022-03-01,2022-04-01,B,marine,open,10,30,usd
    2022-12-31,2022-05-01,2022-06-01,C,marine,open,1,2,EUR
    2023-12-31,2022-03-01,2022-04-01,A,motor,open,120,40,EUR
    2023-12-31,2022-03-01,2022-04-01,B,marine,open,20,25,USD
    2023-12-31,2022-05-01,2022-06-01,C,marine,open,1,2,EUR
"""
RATES = "2022-12-31,USD,0.8\n2023-12-31,USD,0.9"
PAYMENTS = "claim_id,accident_date,reporting_date,transaction_date,payment,case_change,currency"


def book(folder, rows=CLAIMS, settings="", header=f"{HEADER},Ccy", rates=RATES, **files):
    """A project in euros. Each further file is its header and its rows."""
    opened = project(folder, rows, SETTINGS + settings, header)
    write_rows(opened.inbox / "fx.csv", rates, "valuation_date,currency,rate")
    for name, (heading, cells) in files.items():
        write_rows(opened.inbox / f"{name}.csv", cells, heading)
    return opened


def totals(opened, as_of=None):
    """Paid and case estimates by line or segment."""
    with built(opened, as_of) as db:
        use_segments(db)
        query = "select line, sum(paid)::double, sum(case_change)::double from cube group by line"
        return {line: (paid, case) for line, paid, case in db.sql(query).fetchall()}


def checked(opened, as_of=None):
    with opened.writing() as scratch:
        return check_inbox(opened, as_date(as_of), scratch)


def test_all_history_is_restated_at_the_closing_rate(tmp_path):
    opened = book(tmp_path)
    with built(opened) as db:
        query = "select paid::double from cube where line = 'marine' order by valuation_date"
        assert db.sql(query).fetchall() == [(10,), (9,)]
    assert totals(opened, "2022-12-31") == {"motor": (100, 50), "marine": (9, 26)}


@pytest.mark.parametrize(
    ("heading", "mapping"),
    [
        ("currency", ""),
        ("Money", '[claims.columns]\ncurrency = "Money"'),
        ("Money", '[claims.dimensions]\ncurrency = "Money"'),
    ],
)
def test_the_currency_is_a_dimension_however_it_is_named(tmp_path, heading, mapping):
    settings = f'[lines.marine]\nsplit = ["currency"]\n{mapping}'
    assert totals(book(tmp_path, settings=settings, header=f"{HEADER},{heading}")) == {
        "motor": (120, 40),
        "marine/USD": (18, 22.5),
        "marine/EUR": (1, 2),
    }


def test_amounts_and_layers_are_in_the_reports_currency(tmp_path):
    settings = """[reserving]\nsplit = ["amount", "layer"]\nlarge = 90
        [claims.amounts]\nloss = { paid = "loss" }\nfees = { paid = "fees" }"""
    header = "valuation_date,accident_date,reporting_date,claim_id,loss,fees,currency"
    opened = book(tmp_path, "2023-12-31,2023-03-01,2023-04-01,A,150,50,USD", settings, header)
    assert {name: paid for name, (paid, _) in totals(opened).items()} == {
        "all/loss/capped": 67.5,
        "all/loss/excess": 67.5,
        "all/fees/capped": 22.5,
        "all/fees/excess": 22.5,
    }


def test_a_claim_may_be_paid_in_two_currencies(tmp_path):
    rows = """A,2023-01-05,2023-02-01,2023-02-01,0,200,USD
        A,2023-01-05,2023-02-01,2023-06-01,100,-100,USD
        A,2023-01-05,2023-02-01,2023-12-31,10,0,EUR"""
    with built(book(tmp_path, rows, header=PAYMENTS)) as db:
        mix = db.sql(TABLES["currency_positions"]).fetchall()
    assert mix == [("all", "2023", "EUR", 1, 10, 0), ("all", "2023", "USD", 0.9, 90, 90)]


def test_a_released_case_estimate_is_nil_in_any_currency(tmp_path):
    steps = {"02-01": 0.03, "03-01": -0.01, "04-01": -0.01, "12-31": -0.01}
    rows = "\n".join(f"A,2023-01-05,2023-02-01,2023-{d},5,{x},USD" for d, x in steps.items())
    with built(book(tmp_path, rows, header=PAYMENTS, rates="2023-12-31,USD,0.9149")) as db:
        assert db.sql("select case_estimate, is_open from claims").fetchall() == [(0, False)]


@pytest.mark.parametrize("moments", ["sum_of_squares", "sum_of_logs,sum_of_squared_logs"])
def test_groups_are_as_if_their_claims_had_been_converted(tmp_path, moments):
    def group(sizes, currency):
        logs = f"{sum(map(log, sizes))},{sum(log(size) ** 2 for size in sizes)}"
        figures = logs if "logs" in moments else sum(size**2 for size in sizes)
        return f"2023-12-31,2023-01-01,2023-01-01,3,{sum(sizes)},{figures},{currency},{currency}"

    header = f"valuation_date,accident_date,reporting_date,claims,paid,{moments},currency,line"
    rows = f"{group([100, 200, 700], 'USD')}\n{group([90, 180, 630], 'EUR')}"
    with built(book(tmp_path, rows, header=header)) as db:
        one, other = db.sql("select paid::double, paid_squares::double from cube").fetchall()
    assert one == pytest.approx(other)


def test_a_heading_a_sign_or_a_name_may_give_the_currency(tmp_path):
    """Each way has a file, and a line of the file's name."""
    ways = {
        "claims-heading": ("Paid (USD),case_estimate", "10,20"),
        "claims-sign": ("paid,case_estimate", "$10,20"),
        "claims-usd": ("paid,case_estimate", "10,20"),
        "claims-both": ("paid,case_estimate,currency", "$10,$20,USD"),
    }
    files = {
        name: (
            f"valuation_date,accident_date,reporting_date,claim_id,line,{columns}",
            f"2023-12-31,2023-03-01,2023-04-01,{name},{name},{amounts}",
        )
        for name, (columns, amounts) in ways.items()
    }
    assert totals(book(tmp_path, None, **files)) == dict.fromkeys(ways, (9, 18))


def test_signs_may_differ_by_row(tmp_path):
    rows = "2023-12-31,2023-03-01,2023-04-01,A,m,open,$10,0\n"
    rows += "2023-12-31,2023-03-01,2023-04-01,B,m,open,€5,€1"
    assert totals(book(tmp_path, rows, header=HEADER)) == {"m": (14, 1)}


def test_amounts_that_are_converted_already_are_not_converted_again(tmp_path):
    header = HEADER.replace("paid", "Paid (EUR)") + ",currency"
    with pytest.raises(InputError, match='row 6: the row is both in "USD" and in "EUR"'):
        totals(book(tmp_path, header=header))


def test_an_empty_currency_is_not_guessed(tmp_path):
    rows = CLAIMS.replace("EUR", "")
    with pytest.raises(InputError, match=r"claims\.csv, row 2: the amounts have no currency"):
        totals(book(tmp_path / "open", rows))
    assert totals(book(tmp_path / "said", rows, 'unstated = "eur"'))["marine"] == (19, 24.5)


def test_a_file_without_currencies_is_in_the_reports_unless_others_contradict_it(tmp_path):
    earlier = "2021-12-31,2021-03-01,2021-04-01,{},marine,closed,7,0"
    opened = book(tmp_path / "other", claims_old=(HEADER, earlier.format("Z")))
    assert totals(opened)["marine"] == (26, 24.5)
    with pytest.raises(InputError, match=r"claims\.csv has its claim B in USD"):
        totals(book(tmp_path / "same", claims_old=(HEADER, earlier.format("B"))))


def test_rates_are_not_ignored_for_want_of_a_mapped_column(tmp_path):
    with pytest.raises(InputError, match="no file says which currency"):
        totals(book(tmp_path, header=f"{HEADER},Money"))


def test_two_currencies_need_rates(tmp_path):
    with pytest.raises(InputError, match=r"more than one currency.*\[fx\]"):
        totals(project(tmp_path, CLAIMS, header=f"{HEADER},currency"))


@pytest.mark.parametrize("report", ["", '[report]\ncurrency = "euros"\n'])
def test_rates_need_the_code_of_the_reports_currency(tmp_path, report):
    with pytest.raises(InputError, match="needs the code of the report's currency"):
        totals(project(tmp_path, CLAIMS, f"{report}[fx]", f"{HEADER},currency"))


IMPOSSIBLE_RATES = {
    "2023-12-31,GBP,0": "row 4, rate: 0 is not above zero",
    "2023-12-31,GBP,-1.2": "-1.2 is not above zero",
    "2023-12-31,usd,0.91": "row 3 and fx.csv, row 4 both give the rate of USD",
    "2023-12-31,EUR,1.1": "its rate is 1, not 1.1",
}


@pytest.mark.parametrize(("rate", "problem"), IMPOSSIBLE_RATES.items())
def test_an_impossible_rate_is_refused(tmp_path, rate, problem):
    with pytest.raises(InputError, match=problem):
        totals(book(tmp_path, rates=f"{RATES}\n{rate}"))


def test_an_impossible_rate_is_not_refused_before_its_date(tmp_path):
    opened = book(tmp_path, rates="\n".join([RATES, *IMPOSSIBLE_RATES]))
    assert totals(opened, "2022-12-31")["marine"] == (9, 26)


def test_a_currency_may_have_a_name_of_several_words(tmp_path):
    opened = book(
        tmp_path,
        CLAIMS.replace("USD", "US Dollar"),
        rates="2023-12-31,us dollar,0.9\n2023-12-31,USD,0.9",
    )
    assert totals(opened)["marine"] == (19, 24.5)


def test_a_rate_with_three_decimals_is_no_thousand(tmp_path):
    assert totals(book(tmp_path, rates="2023-12-31,USD,1.125"))["marine"] == (23.5, 30.125)


def test_premium_is_converted_and_exposure_is_not(tmp_path):
    rows = "marine,2022,USD,100,4\nmarine,2022,EUR,10,1\nmarine,2023,USD,200,8"
    opened = book(tmp_path, exposure=("line,origin,currency,premium,exposure", rows))
    with built(opened) as db:
        query = "select premium, exposure from origins where line = 'marine' order by period"
        assert db.sql(query).fetchall() == [pytest.approx((100, 5)), pytest.approx((180, 8))]


@pytest.mark.parametrize(
    "triangle",
    [
        ("origin,currency,12,24", "2022,USD,10,20\n2023,USD,30,\n2022,EUR,1,2"),
        ("origin,age,paid,ccy", "2022,12,10,USD\n2022,24,20,USD\n2023,12,30,USD\n"
         "2022,12,1,EUR\n2022,24,2,EUR"),
    ],
)  # fmt: skip
def test_a_lines_triangles_are_added_at_the_closing_rate(tmp_path, triangle):
    with built(book(tmp_path, None, triangle=triangle)) as db:
        cells = db.sql("select origin, age, paid from triangles order by all").fetchall()
    assert cells == [("2022", 12, 10), ("2022", 24, 20), ("2023", 12, 27)]


def test_a_currency_is_needed_only_once_a_line_has_it(tmp_path):
    opened = book(tmp_path, CLAIMS + "2023-12-31,2023-03-01,2023-04-01,D,motor,open,5,5,GBP")
    assert totals(opened, "2022-12-31").keys() == {"motor", "marine"}
    with built(opened) as db:
        assert records(db, "select distinct line from cube") == [{"line": "marine"}]


@pytest.mark.slow
def test_a_missing_rate_stops_its_lines_and_shows_none_of_their_amounts(tmp_path):
    found = checked(book(tmp_path, rates="2022-12-31,USD,0.8\n2024-12-31,USD,0.9"))
    assert found.failed_lines == ("marine",)
    [error] = found.errors
    assert "no exchange rate of USD at 2023-12-31" in error
    assert found.lines.set_index("line")["paid"].isna().to_dict() == {
        "marine": True,
        "motor": False,
    }


def test_a_rate_that_jumps_like_a_slip_is_a_warning(tmp_path):
    closing = {"USD": 1.24, "GBP": 80, "CHF": 1.6}
    rows = [
        f"{year}-12-31,2022-03-01,2022-04-01,{code},marine,open,10,30,{code}"
        for year in (2022, 2023)
        for code in closing
    ]
    rates = [f"2022-12-31,{code},0.8\n2023-12-31,{code},{rate}" for code, rate in closing.items()]
    warnings = checked(book(tmp_path, "\n".join(rows), rates="\n".join(rates))).warnings
    jumps = {code: [it for it in warnings if f"the rate of {code}" in it] for code in closing}
    assert mentions(jumps["USD"], "inverted")
    assert mentions(jumps["GBP"], "other units")
    assert not jumps["CHF"]


@pytest.mark.slow
@pytest.mark.parametrize(("dollars", "failed"), [(20, ()), (18, ("marine",))])
def test_control_totals_are_converted_as_the_claims_are(tmp_path, dollars, failed):
    rows = f"marine,2023-12-31,USD,{dollars}\nmarine,2023-12-31,EUR,1\nmarine,2022-12-31,EUR,3"
    found = checked(book(tmp_path, control=("line,valuation_date,currency,paid", rows)))
    assert found.failed_lines == failed
    assert not mentions(found.warnings, "general ledger")
