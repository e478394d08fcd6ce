"""A close on the cached history equals a close from nothing, under each setting alone."""

import pytest
from cached_history import (
    AMOUNTS,
    EXCLUSION,
    HALF_YEARS,
    IDS_PER_LINE,
    SPLIT,
    require_same_at_each_close,
)

ALL_CLAIMS_MADE = "[reserving]\nclaims_made = true"
SETTINGS = ["", IDS_PER_LINE, ALL_CLAIMS_MADE, EXCLUSION, SPLIT, AMOUNTS, HALF_YEARS]


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_the_next_close_equals_a_close_from_nothing(tmp_path, seed):
    require_same_at_each_close(tmp_path, seed, SETTINGS[seed], SETTINGS[(seed + 1) % len(SETTINGS)])
