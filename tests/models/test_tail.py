import numpy as np
import pytest

from runoff.models import get_model
from runoff.models.tail import with_incurred_tail

from support import triangle


def test_case_estimates_at_the_last_age_become_a_tail_paid_in_the_next_year():
    data = triangle("50 100 / 100", "90 110 / 150")
    forecast = with_incurred_tail(get_model("chain-ladder").fit(data), data, seed=1)
    assert forecast.tail == pytest.approx([10, 20])
    assert forecast.payments == pytest.approx(np.array([[10, 0], [100, 20]]))
    assert forecast.reserve == pytest.approx([10, 120])


def test_a_settled_oldest_origin_gives_no_tail():
    data = triangle("50 100 / 100", "90 100 / 150")
    assert not with_incurred_tail(get_model("chain-ladder").fit(data), data, seed=1).tail.any()
