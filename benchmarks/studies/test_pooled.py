"""Hesselager-Witting on 700 simulated triangles, with all three of its variances estimated."""

from pooled_books import assert_unbiased_with_stated_errors


def test_the_predictor_is_unbiased_and_its_errors_are_as_stated():
    """Its errors are of first order in three estimates. The card says what that costs."""
    assert_unbiased_with_stated_errors("hesselager-witting", {}, 150, 700, 0.88, 1.1)
