"""Books in which every claim behaves alike, so that the right reserve is a sum, but for a flaw."""

import pytest

from runoff.models import get_model
from runoff.models.core.periods import Calendar
from runoff.models.development.tail import with_incurred_tail
from runoff.models.valuation.inflation import Inflation, YieldCurve, deflated

from support import cube_of, cubes_of, mentions, project


def snapshots(groups, periods, months=12, extracts=None, line=lambda period: "m"):
    """Each group is (accident period, delay, claims, paid by age, incurred by age)."""

    def day(period):
        return Calendar(months).end(12 // months * 2010 + period)

    rows, prefix = [], line(periods - 1)
    for group, (accident, delay, claims, paid, incurred) in enumerate(groups):
        for period in extracts or range(periods):
            if (age := period - accident - delay) >= 0:
                now, cost = (path[min(age, len(path) - 1)] for path in (paid, incurred))
                rows += [
                    f"{day(period)},{day(accident)},{day(accident + delay)},"
                    f"{prefix}.{group}.{claim},{line(period)},,{now},{cost - now}"
                    for claim in range(claims)
                ]
    return "\n".join(rows)


def book(folder, groups, periods, months=12, extracts=None, line=lambda period: "m"):
    rows = snapshots(groups, periods, months, extracts, line)
    return cube_of(project(folder, rows, f"[calendar]\nmonths = {months}"), line(periods - 1))


def books(folder, groups_by_line, periods):
    """The yearly cubes of several lines, from one project."""
    rows = [
        snapshots(groups, periods, line=lambda period, name=name: name)
        for name, groups in groups_by_line.items()
    ]
    return cubes_of(project(folder, "\n".join(rows), "[calendar]\nmonths = 12"), groups_by_line)


def reserve(cube, name="neuhaus", measure=None):
    forecast = get_model(name).fit(cube, measure)
    if name == "mack":
        forecast = with_incurred_tail(forecast, cube.triangle(), seed=1)
    return forecast.reserve.sum()


# Five years of 100 claims, 20 of them a year late. 80,000 is RBNS and 20,000 IBNR.
STEADY = [(j, d, n, [400, 800, 1000], [1000]) for j in range(3, 8) for d, n in ((0, 80), (1, 20))]


STRAYS = {
    "none": [],
    "nil claim pays": [(2, 0, 1, [0, 0, 0, 0, 0, 50], [0, 0, 0, 0, 0, 50])],
    "latent claim": [(0, 7, 1, [400], [1000])],
    "doubled count": [(0, 0, 1, [1000], [1000]), (0, 7, 1, [400], [1000])],
    "estimate released": [(2, 0, 1, [10], [1000, 1000, 1000, 1000, 1000, 10])],
}


@pytest.fixture(scope="module")
def with_strays(tmp_path_factory):
    groups = {name: STEADY + strays for name, strays in STRAYS.items()}
    return books(tmp_path_factory.mktemp("strays"), groups, 8)


@pytest.mark.parametrize("measure", ["paid", "incurred"])
@pytest.mark.parametrize("strays", STRAYS)
def test_a_stray_old_claim_does_not_set_the_pattern_of_the_book(with_strays, strays, measure):
    # The strays cost up to 2,000 themselves, and may move the others' reserve by as much again.
    expected = pytest.approx(100_000, abs=4_000 if STRAYS[strays] else 1e-6)
    assert reserve(with_strays[strays], measure=measure) == expected


def test_a_stray_oldest_claim_does_not_drop_the_case_estimates(tmp_path):
    groups = [(j, 0, 100, [100, 200, 300], [1000]) for j in (1, 2, 3)] + [(0, 0, 1, [0], [0])]
    cube = book(tmp_path, groups, 4)
    for name in ("neuhaus", "mack"):
        assert reserve(cube, name, "paid") == pytest.approx(240_000, rel=0.01), name


@pytest.mark.parametrize("extracts", [[0, 1, 2, 3, 7, 11, 15], [*range(14), 15]])
def test_steps_that_no_adjacent_extracts_cover_are_bridged(tmp_path, extracts):
    groups = [(j, 0, 10, range(50, 801, 50), [800]) for j in range(16)]
    cube = book(tmp_path, groups, 16, months=3, extracts=extracts)
    for name in ("neuhaus", "mack"):
        assert reserve(cube, name, "paid") == pytest.approx(10 * sum(range(0, 800, 50))), name
        assert "interpolated" in get_model(name).fit(cube, "paid").warnings[0]


@pytest.mark.parametrize("quarters", [4, 5, 6])
@pytest.mark.slow
def test_the_paid_tail_does_not_repeat_what_the_pattern_projects(tmp_path, quarters):
    groups = [(j, 0, 100, [250, 500, 750, 1000], [1000]) for j in range(quarters)]
    assert reserve(book(tmp_path, groups, quarters, months=3), measure="paid") == pytest.approx(
        150_000
    )


def test_a_renamed_line_keeps_its_history(tmp_path):
    cube = book(tmp_path, STEADY, 8, line=lambda period: "old" if period < 7 else "new")
    assert cube.known.all()
    assert reserve(cube, measure="paid") == pytest.approx(100_000)


def test_delays_with_one_size_of_claim_are_no_zero_over_zero(tmp_path):
    groups = [(0, 0, 1, [10, 10, 110, 120], [110, 110, 1110, 120]), (3, 1, 1, [10], [10])]
    assert reserve(book(tmp_path, groups, 5), measure="paid") > 0


@pytest.mark.parametrize("rate", [0.05, 0.4])
def test_a_steep_index_from_the_data_is_a_warning(tmp_path, rate):
    levels = [round(1000 * (1 + rate) ** j) for j in range(6)]
    paths = [[levels[j], levels[j] + levels[j + 1]] for j in range(5)]
    cube = book(tmp_path, [(j, 0, 5, path, path[1:]) for j, path in enumerate(paths)], 5)
    inflation = Inflation(None, YieldCurve((1.0,), (0.0,)))
    prices = inflation.prices(cube)
    real = get_model("mack").fit(deflated(cube, prices))
    warnings = inflation.inflated(real, cube.triangle(), prices).warnings
    assert mentions(warnings, "price index moves by +") == (rate > 0.15)


def test_an_error_from_one_diagonal_is_a_warning(with_strays):
    forecast = get_model("neuhaus", last=1).fit(with_strays["none"])
    assert mentions(forecast.warnings, "With last = 1")
