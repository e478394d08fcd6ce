from runoff.models.registry import model_class
from runoff.models.valuation.recoveries import opposite_forecast

from support import triangle


def test_falling_recoveries_are_not_called_a_negative_reserve():
    falling = triangle([[100, 90, 80], [100, 90, None], [100, None, None]])
    forecast = opposite_forecast(model_class("chain-ladder")().fit(falling, "paid"))
    assert forecast.reserve.sum() > 0
    assert any("to be paid back" in text for text in forecast.warnings)
    assert not any("reserve is negative" in text for text in forecast.warnings)
