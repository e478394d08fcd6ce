"""One simulated book in random layouts, names and mappings gives its true cube, or a stop.

Here is a file of each kind. benchmarks/studies/test_any_layout.py has more of them.
"""

import pytest
from random_layouts import assert_init_is_true_or_asks, assert_no_mapping_gives_another_cube


@pytest.mark.parametrize(
    "seed",
    [0, 3, 9, 4, 1, 13],
    ids=["snapshots", "movements", "running totals", "long", "sheets", "stacked"],
)
def test_a_right_mapping_gives_the_true_cube_and_a_wrong_one_that_or_a_stop(seed, tmp_path):
    assert_no_mapping_gives_another_cube(seed, tmp_path)


@pytest.mark.parametrize(
    "seed",
    [105, 102, 109, 104, 103],
    ids=["snapshots", "transactions", "long", "sheets", "stacked"],
)
def test_init_gives_the_true_cube_or_leaves_a_question(seed, tmp_path):
    assert_init_is_true_or_asks(seed, tmp_path)
