"""The backtest of Meyers (2019) on his whole panel."""

import pandas as pd

from support import reference


def test_mack_and_the_bootstrap_fail_on_the_panel_as_meyers_found(cli):
    arguments = ["--as-of", "1997-12-31", "--model", "mack", "odp-bootstrap", "--format", "json"]
    arguments += ["--workers", 1]
    summary = pd.DataFrame(cli("backtest", reference("cas/panel-200.csv"), *arguments).json)
    assert summary["group"].tolist() == ["CA", "OL", "PA", "WC", "all"] * 2
    mack, odp = summary[summary["group"] == "all"].to_dict("records")
    assert min(mack["ks"], odp["ks"]) > 2 * 9.6
