from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models.core.periods import Calendar, month_of
from runoff.warehouse.config.settings import InflationSettings
from runoff.warehouse.errors import InputError
from runoff.warehouse.staging.curves_and_indices import Rates

from support import triangle


def prices(values, as_of):
    rows = [{"period": str(year), "value": value, "place": ""} for year, value in values.items()]
    rates = Rates({}, {"index": rows}, Calendar(3), as_of)
    line = replace(
        triangle("1", months=3), starts=np.array([12 * 2021]), valuation=month_of(rates.as_of) + 1
    )
    return np.array(rates.inflation(InflationSettings(past="index", future=0), line).past)


@pytest.mark.parametrize("as_of", [date(2023, 3, 31), date(2023, 9, 30)])
def test_the_index_of_an_unfinished_year_is_hindsight(as_of):
    levels = prices({2021: 100, 2022: 110, 2023: 200}, as_of)
    assert levels[1:] / levels[:-1] == pytest.approx(1.1**0.25)


def test_a_yearly_index_must_have_the_last_finished_year():
    with pytest.raises(InputError, match="within 11 months of 2023-12-31"):
        prices({2021: 100, 2022: 110}, date(2023, 12, 31))
