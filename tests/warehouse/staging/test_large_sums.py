"""Sums of 1e14 and more are exact, or else refused with their place."""

import pytest

from runoff import InputError

from support import HEADER, built, project

TRANSACTIONS = "transaction_date,accident_date,reporting_date,claim_id,line,payment,case_change"
GROUPS = "valuation_date,accident_date,reporting_date,line,claims,paid,case_estimate,sum_of_squares"
DATES, EARLIER = "2021-03-31,2021-01-15,2021-02-01", "2021-03-31,2020-01-15,2020-02-01"
LARGE = 9 * 10**13


def test_a_line_may_add_up_to_more_than_a_claim_can_hold(tmp_path):
    rows = "\n".join(f"{DATES},{claim},m,open,{LARGE}.01,0" for claim in range(3))
    with built(project(tmp_path, rows)) as db:
        [(paid,)] = db.sql("select sum(paid) from cube").fetchall()
    assert str(paid) == "270000000000000.0300"


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        (TRANSACTIONS, [f"{DATES},1,m,5,0", *[f"{DATES},7,m,{LARGE},0"] * 2]),
        (TRANSACTIONS, [f"{DATES},1,m,5,0", *[f"{DATES},7,m,0,{LARGE}"] * 2]),
        (GROUPS, [f"{EARLIER},m,2,5,0,", *[f"{DATES},m,2,{LARGE},0,"] * 2]),
        (GROUPS, [f"{EARLIER},m,2,5,0,", f"{DATES},m,2,{LARGE},{LARGE},"]),
        (GROUPS, [f"{EARLIER},m,2,5,0,", f"{DATES},m,2,100,0,1e35"]),
        (GROUPS, [f"{EARLIER},m,2,5,0,", f"{DATES},m,1e20,100,0,"]),
        (HEADER, [f"{DATES},{n},m,open,{LARGE + (n == 1)},0" for n in range(150)]),
        (HEADER, [f"{DATES},{n},m,open,{LARGE + (n == 1)},0" for n in range(300)]),
        (f"{HEADER},actuarial_estimate", [f"{DATES},{n},m,open,1,1,{n}e15" for n in (0, 1)]),
    ],
)
@pytest.mark.slow
def test_a_sum_that_is_too_large_is_refused_with_its_row(tmp_path, header, rows):
    opened = project(tmp_path, "\n".join(rows), header=header)
    message = r'claims.csv, row 3: in the line "m", .* too large.* in thousands'
    with pytest.raises(InputError, match=message), built(opened):
        pass
