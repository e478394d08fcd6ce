"""A triangle of year ends whose latest diagonal lies within a year, put on twelve-month steps."""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Matrix, ratio
from runoff.models.core.triangle import Triangle, cell_ends, each_matrix
from runoff.models.development.patterns import factors, links


def with_whole_steps(triangle: Triangle) -> Triangle:
    """Move each year end back to the latest diagonal's month, by the year ends' own pattern.

    The share developed is taken as linear within each year. In an origin's first year it grows
    with the time and with the accidents so far: for accident years, as its square. Every origin's
    cell moves by the same factor, so the link ratios keep their scatter. Earlier interim diagonals
    are left out. Any other triangle comes back as it is.
    """
    origin_months = triangle.origin_months
    observed = np.logical_or.reduce([triangle.observed(m) for m in triangle.measures])
    dates = np.unique(cell_ends(triangle)[observed])
    months_in = (dates - triangle.starts[0]) % origin_months
    interim = dates[months_in > 0]
    is_linked = links(np.where(observed, 0.0, np.nan))[2].any(axis=0).all()
    if triangle.step >= origin_months or is_linked or len(interim) + 2 > len(dates):
        return triangle
    if not len(interim) or np.isin(interim + origin_months, interim).any():
        return triangle
    shift = int(origin_months - months_in[-1]) % origin_months
    ends = np.arange(origin_months, triangle.ages[-1] + shift + 1, origin_months)

    def at_ages(amounts: Matrix, ages: np.ndarray) -> Matrix:
        column = np.minimum(np.searchsorted(triangle.ages, ages), len(triangle.ages) - 1)
        return np.where(triangle.ages[column] == ages, amounts[:, column], np.nan)

    def moved(amounts: Matrix) -> Matrix:
        year_ends = at_ages(amounts, ends)
        elapsed = 1 - shift / origin_months
        first = elapsed**2
        if triangle.earning:
            so_far, at_year_end = triangle.earned_by(origin_months - np.array([shift, 0]))
            first = elapsed * so_far / at_year_end
        earlier = np.append(first, elapsed + (1 - elapsed) * ratio(1, factors(year_ends), 1.0))
        is_latest = triangle.starts[:, None] + ends - shift == triangle.valuation
        return np.where(is_latest, at_ages(amounts, ends - shift), year_ends * earlier)

    return replace(
        triangle,
        ages=ends - shift,
        step=origin_months,
        moved_months=shift,
        **each_matrix(triangle, moved),
    )


def interim_warning(triangle: Triangle) -> tuple[str, ...]:
    if not triangle.moved_months:
        return ()
    warning = (
        f"The latest diagonal lies {triangle.step - triangle.moved_months} months after the year "
        "ends, whose factors are interpolated to its ages."
    )
    if triangle.written[-1] < 1:
        warning += (
            f" No other origin is observed at the age of {triangle.origins[-1]}, so its reserve "
            "rests on an assumed first year. Compare a prior loss ratio."
        )
    return (warning,)
