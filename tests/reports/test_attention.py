"""The remedies that "what needs a look" names."""

from datetime import date
from types import SimpleNamespace

import pytest

from runoff.models.core.periods import Calendar
from runoff.reports.attention.change_rules import claims_handling
from runoff.simulation.claims import Line, simulate
from runoff.simulation.handling import with_pace


@pytest.mark.parametrize("has_claims", [True, False])
def test_faster_settlement_points_to_berquist_sherman(has_claims):
    day = date(2023, 12, 31)
    claims = simulate(Line(name="m", claims_a_year=1500, settlement=1.2), range(2016, 2024), 1)
    cube = with_pace(claims, date(2022, 12, 31), 1.6).cube(Calendar(3), day)
    fitted = SimpleNamespace(data=cube if has_claims else cube.triangle())
    line = SimpleNamespace(name="m", reserve=1.0, run=SimpleNamespace(as_of=day), as_fitted=fitted)
    remedy = "berquist-sherman:paid" if has_claims else "Given claim counts"
    assert remedy in next(claims_handling(line, None)).text
