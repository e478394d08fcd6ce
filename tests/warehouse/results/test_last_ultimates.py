from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models.valuation.recoveries import opposite
from runoff.warehouse.results.comparison.origins import Origin
from runoff.warehouse.results.last_close import LastUltimates

from support import triangle

PAID = "10 20 20 20 20 / 10 20 20 20 / 10 20 20 / 10 20 / 10"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_year_that_was_booked_as_one_figure_is_shown_and_held_by_its_quarters(sign):
    quarters = triangle(PAID, months=3)
    start = int(quarters.starts[0])
    year_end = date(start // 12, 12, 31)
    booked = {Origin(str(year_end.year), start, year_end): sign * 100.0}
    last = LastUltimates(as_of=year_end, ultimates=booked)
    quarters = quarters if sign > 0 else opposite(quarters)
    # Each has paid 20 and is as far developed, so each gets a quarter of the other 20.
    np.testing.assert_allclose(sign * last.by_origin(quarters), [25, 25, 25, 25, np.nan])
    assert last.can_hold(quarters).tolist() == [True, True, True, True, False]


def test_an_origin_that_had_only_begun_is_shown_as_booked_and_cannot_be_held():
    years = triangle("10 20 / 10")
    first, second = (
        Origin(label, start, date(start // 12, 12, 31))
        for label, start in zip(years.origins, years.starts.tolist(), strict=True)
    )
    last = LastUltimates(as_of=date(second.end.year, 6, 30), ultimates={first: 21.0, second: 9.0})
    assert last.by_origin(years).tolist() == [21, 9]
    assert last.can_hold(years).tolist() == [True, False]
    assert np.isnan(replace(last, as_of=None, ultimates={}).by_origin(years)).all()
