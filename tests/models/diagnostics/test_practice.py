"""Changes in claims handling, on simulated books in which they are known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models.core.periods import Calendar
from runoff.models.diagnostics.claims_handling import changes
from runoff.simulation.claims import Line, simulate
from runoff.simulation.handling import with_pace

YEARS, DAY = range(2016, 2024), date(2023, 12, 31)


def book(seed, claims=1500, settlement=1.2):
    return simulate(Line(name="m", claims_a_year=claims, settlement=settlement), YEARS, seed)


def found(data):
    return {change.practice: change.size for change in changes(data)}


@pytest.mark.parametrize("months", [3, 12])
def test_a_steady_book_seldom_raises_an_alarm(months):
    books = [book(seed, *kind) for seed in range(10) for kind in ((100, 2), (600, 0.4), (600, 1.5))]
    cubes = [claims.cube(Calendar(months), DAY) for claims in books]
    assert sum(bool(found(cube)) + bool(found(cube.triangle())) for cube in cubes) <= 3


@pytest.mark.parametrize("months", [3, 12])
@pytest.mark.parametrize("pace", [0.6, 1.6])
def test_claims_that_close_at_another_pace_since_a_year_are_noticed(months, pace):
    changed = with_pace(book(1), date(2022, 12, 31), pace)
    size = found(changed.cube(Calendar(months), DAY))["settlement_speed"]
    assert 0.3 < size / (pace - 1) < 1.2  # The older claims have had the new pace for a while only.


def test_case_estimates_that_were_raised_by_half_are_noticed():
    cube = book(1).cube(Calendar(3), DAY)
    raised = cube.incurred.copy()
    raised[np.arange(len(cube.age)), cube.age] += 0.5 * cube.latest(cube.incurred - cube.paid)
    changed = replace(cube, incurred=raised)
    assert found(changed) == {"case_strength": pytest.approx(0.5, abs=0.15)}
    assert found(changed.triangle())["share_paid"] < -0.1
