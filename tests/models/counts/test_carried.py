"""Counts of claims stay with a triangle, whatever is done to it."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from runoff.models import Cube
from runoff.models.core.cube import States
from runoff.models.core.periods import Calendar
from runoff.models.development.annual_origins import annualise
from runoff.models.development.interim import with_whole_steps
from runoff.models.valuation.recoveries import opposite

from support import cells, triangle

REPORTED, CLOSED = cells("8 9 10 / 6 8 / 7"), cells("2 6 9 / 1 5 / 3")
COUNTED = replace(triangle("10 20 25 / 12 22 / 9"), reported_claims=REPORTED, closed_claims=CLOSED)


def test_a_cube_counts_reported_closed_and_open_claims_by_accident_period():
    paid, still_open = cells("10 14 / 3 / 8"), cells("4 1 / 2 / 5")
    cube = Cube(
        calendar=Calendar(months=12),
        first_period=2023,
        known=np.array([True, True]),
        accident=np.array([0, 0, 1]),
        delay=np.array([0, 1, 0]),
        claims=np.array([5.0, 2.0, 6.0]),
        paid=paid,
        paid_squares=paid**2,
    )
    assert_array_equal(cube.triangle().reported_claims, cells("5 7 / 6"))
    assert cube.triangle().closed_claims is None
    assert cube.triangle().open_claims is None
    nil = 0 * paid
    states = States(open_claims=still_open, nil_claims=nil, reopenings=nil, paid_after_closing=nil)
    with_status = replace(cube, states=states).triangle()
    assert_array_equal(with_status.closed_claims, cells("1 4 / 1"))
    assert_array_equal(with_status.open_claims, cells("4 3 / 5"))


def test_an_earlier_or_smaller_triangle_has_the_counts_of_its_cells():
    assert_array_equal(COUNTED.at(COUNTED.valuation - 12).closed_claims, cells("2 6 / 1"))
    assert_array_equal(COUNTED.part(1, 24).reported_claims, cells("6 8 / 7"))


def test_recoveries_have_no_negative_counts():
    assert_array_equal(opposite(COUNTED).open_claims, cells("6 3 1 / 5 3 / 4"))


def test_counts_add_up_to_years():
    halves = cells("1 2 3 4 / 10 20 30 / 100 200 / 1000")
    years, _ = annualise(replace(triangle(halves, months=6), closed_claims=halves))
    assert_array_equal(years.closed_claims, cells("12 34 / 1200"))
    assert years.reported_claims is None


def test_counts_move_to_the_ages_of_an_interim_diagonal_as_amounts_do():
    paid = cells("? 8 ? 12 ? 13 14 / ? 9 ? 14 15 / ? 7 10 / 3")
    interim = triangle(paid, months=12, step=6)
    moved = with_whole_steps(replace(interim, reported_claims=2 * paid))
    assert moved.moved_months == 6
    assert_allclose(moved.reported_claims, 2 * moved.paid)
