"""A line's whole claims, read from the claims' database as the arrays that the layers need."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from runoff.models.core.arrays import Array, Integers
from runoff.models.reinsurance.known_claims import OpenPositions, Precedents, draw_payments
from runoff.models.reinsurance.ultimate import Outlook, number_of_draws
from runoff.models.reinsurance.unreported_claims import Reports, draw_sizes, expected_number
from runoff.warehouse.db import Connection, script
from runoff.warehouse.results.ceded.programme import Programme


@dataclass(frozen=True, eq=False)
class InLayers:
    """The claims' amounts in the layers before aggregate terms, by layer, origin and period.

    The origins are those of `Programme.layers`.
    """

    payments: Array
    case_estimates: Array
    """Those at the end of each period."""


@dataclass(frozen=True, eq=False)
class Experience:
    """What the line's own claims say of their development: the rows of the scripts in sql/."""

    claims: pd.DataFrame
    precedents: pd.DataFrame
    numbers: pd.DataFrame


def read_in_layers(db: Connection, programme: Programme) -> InLayers:
    rows = _rows(db, script(__package__, "layer_movements"), programme)
    periods, first = len(programme.origins), programme.first_period
    origin = rows["class"] * periods + rows["accident_period"] - first
    payments, changes = np.zeros((2, len(programme.layers), programme.kept.size, periods))
    cells = rows["layer"], origin, rows["period"] - first
    payments[cells], changes[cells] = rows["paid"], rows["case_change"]
    estimates = changes.cumsum(axis=2)
    is_noise = abs(estimates) < 1e-13 * abs(changes).cumsum(axis=2)
    return InLayers(payments, np.where(is_noise, 0.0, estimates))


def read_experience(db: Connection, programme: Programme) -> Experience:
    numbers = """
        select
            class, accident_period, reporting_period - accident_period as delay, count(*) as claims
        from main.classed_claims where line = $1 group by all"""
    queries = [script(__package__, "claims"), script(__package__, "precedents"), numbers]
    return Experience(*(_rows(db, query, programme) for query in queries))


def draw_outlooks(experience: Experience, programme: Programme, seed: int) -> list[Outlook]:
    """The outlook of each class. The whole line supplies the precedents."""
    rng, claims, earlier = np.random.default_rng(seed), experience.claims, experience.precedents
    still_open, periods = claims[claims["is_still_open"]], len(programme.origins)

    def positions(rows: pd.DataFrame) -> dict[str, Array]:
        return {name: rows[name].to_numpy(float) for name in ("age", "paid", "case_estimate")}

    def places(rows: pd.DataFrame) -> Integers:
        return np.asarray(pd.Index(still_open["claim"]).get_indexer(pd.Index(rows["claim"])))

    now, is_held = OpenPositions(**positions(still_open)), still_open["is_excluded"].to_numpy(bool)
    precedents = Precedents(
        **positions(earlier),
        paid_since=earlier["paid_since"].to_numpy(float),
        open_claim=places(earlier),
    )
    payments = draw_payments(now, precedents, number_of_draws(len(still_open)), rng)
    payments[is_held] = now.case_estimate[is_held, None]

    numbers = np.zeros((len(programme.parts), periods, periods))
    counted = experience.numbers
    origin = counted["accident_period"] - programme.first_period
    numbers[counted["class"], origin, counted["delay"]] = counted["claims"]
    outlooks, recent = [], claims[claims["is_recent"] & ~claims["is_excluded"]]
    for claim_class, reported in enumerate(numbers):
        rows = recent[recent["class"] == claim_class]
        reports = Reports(
            age=rows["age"].to_numpy(float),
            delay=rows["delay"].to_numpy(int),
            paid=rows["paid"].to_numpy(float),
            open_claim=places(rows),
        )
        of_class = (still_open["class"] == claim_class).to_numpy()
        outlooks.append(
            Outlook(
                origin=still_open["accident_period"].to_numpy(int)[of_class]
                - programme.first_period,
                paid=now.paid[of_class],
                payments=payments[of_class],
                is_held=is_held[of_class],
                unreported=expected_number(reported),
                sizes=draw_sizes(reports, payments, rng),
            )
        )
    return outlooks


def _rows(db: Connection, query: str, programme: Programme) -> pd.DataFrame:
    return db.execute(query, [programme.line]).df()
