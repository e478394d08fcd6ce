from runoff.models.registry import model_class
from runoff.models.valuation.recoveries import opposite_forecast
from runoff.warehouse.results.forecast_tables import as_tables

from support import triangle


def test_falling_recoveries_are_not_called_a_negative_reserve():
    falling = triangle([[100, 90, 80], [100, 90, None], [100, None, None]])
    forecast = opposite_forecast(model_class("chain-ladder")().fit(falling, "paid"))
    assert forecast.reserve.sum() > 0
    assert any("to be paid back" in text for text in forecast.warnings)
    assert not any("reserve is negative" in text for text in forecast.warnings)


def test_an_option_without_effect_on_recoveries_is_marked_as_such():
    recoveries = triangle([[100, 150, 160], [100, 140, None], [100, None, None]])
    forecast = opposite_forecast(model_class("chain-ladder")(last=5).fit(recoveries, "paid"))
    diagnostics = as_tables(forecast, forecast.triangle)["diagnostics"].to_pylist()
    [warning] = [row for row in diagnostics if row["name"] == "warning"]
    assert warning["text"].startswith("The option last has no effect")
    assert warning["item"] == "unused_option"
