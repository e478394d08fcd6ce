"""Each option of neuhaus, and what must hold of its forecast on any cube."""

from itertools import product
from typing import get_args

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.neuhaus.options import FrequencyMethod

OPTIONS = [
    *({"frequency": name} for name in get_args(FrequencyMethod.__value__)),
    *({"volume": name} for name in ("level", "premium", "immediate-claims")),
    *({"rbns": name} for name in ("markov", "actuarial")),
    {"rbns": "pattern", "severity_drift": False, "errors": "formula"},
    {"seasonal": True},
    {"severity_variation": "by-delay", "severity_family": "gamma"},
    {"immediate_pattern": True},
    {"last": 2},
    {"tail_factor": 1.05},
    {
        "exclude": [
            {"diagonal": "2005.."},
        ],
        "tail": False,
    },
]


def assert_every_option_adds_up_or_refuses(cube):
    refused = 0
    for options, measure in [*product(OPTIONS, cube.measures), ({"bootstrap": 100}, "incurred")]:
        try:
            forecast = get_model("neuhaus", **options).fit(cube, measure)
        except Refusal:
            refused += 1
            continue
        assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve, abs=1e-4)
        moved = forecast.latest + forecast.development.sum(axis=1)
        assert moved == pytest.approx(forecast.ultimate)
        assert np.isfinite([forecast.one_year_se, forecast.skewness]).all()
        for figures in forecast.diagnostics.values():
            assert np.isfinite(
                list(figures.values()) if isinstance(figures, dict) else figures
            ).all()
    assert refused < len(OPTIONS)
