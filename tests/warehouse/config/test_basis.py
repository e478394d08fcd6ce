"""What several judgements on one model come to."""

from datetime import date

import pytest

from runoff.models import get_model
from runoff.warehouse.config.basis import Basis
from runoff.warehouse.config.settings import LineSettings
from runoff.warehouse.errors import InputError

from support import triangle


def model(name, *overrides, as_of=date(2020, 12, 31)):
    dated = {"model": name, "reason": "the plan", "from": "2019-12-31"}
    settings = LineSettings(override=[dated | each for each in overrides])
    return get_model(name, **Basis.at(settings, ("paid",), as_of).options((name, "paid")))


def test_a_prior_given_anew_replaces_a_wider_one_given_between():
    tables = [{"2002": 0.6}, {"2001..": 0.7}, {"2002": 0.9}]
    judged = model("bornhuetter-ferguson", *({"loss_ratio": table} for table in tables))
    priors = judged.fit(triangle("50 100 / 50", premium=[100, 100])).diagnostics["prior_rate"]
    assert priors == pytest.approx({"2001": 0.7, "2002": 0.9})


def test_a_prior_that_its_own_table_replaces_is_an_error():
    with pytest.raises(ValueError, match="Put the wider range first"):
        model("bornhuetter-ferguson", {"loss_ratio": {"2002": 0.6, "2001..": 0.7}})


def test_overrides_that_do_not_go_together_are_bad_input():
    with pytest.raises(InputError, match=r'"the plan" do not go together\. Give either a pattern'):
        model("mack", {"factors": {"12": 2}}, {"pattern": [0.5, 1]})


def test_an_earlier_date_knows_no_later_override():
    assert model("mack", {"factors": {"12": 2}}, as_of=date(2016, 12, 31)) == get_model("mack")


def test_a_tail_of_one_does_not_pass_for_true_in_neuhaus():
    with pytest.raises(ValueError, match="Give a factor as tail_factor"):
        model("neuhaus", {"tail": 1})
