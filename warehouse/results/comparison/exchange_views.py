"""The run-off at today's rates: the prior is restated first, and `exchange` is what that adds."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from runoff.warehouse.db import Connection, insert, script
from runoff.warehouse.results.comparison.closing_tables import booked_figures, exchange_of
from runoff.warehouse.results.comparison.exchange import Move
from runoff.warehouse.results.comparison.pools import Pool
from runoff.warehouse.store.runs import Run

_PACKAGE = "runoff.warehouse.results"


def restate_openings(
    db: Connection,
    folder: Path,
    compared: Iterable[tuple[str, str, Run]],
    pools: Mapping[str, Pool],
) -> bool:
    """Put the views `opening_*` and the booked figures at today's rates. False if none has moved.

    `compared` has each name of the run-off that goes on, with each of its opening lines and runs.
    """
    if not (exchange := exchange_of(folder)).rates:
        return False
    moves: list[tuple[object, ...]] = [
        (name, line, run.id, origin, *move)
        for name, line, run in compared
        for origin, move in exchange.of_run(run, line).items()
    ]
    figures = booked_figures(folder)
    moves += [
        (name, figure["line"], None, figure["origin"], *exchange.of_booked(figure))
        for name, pool in pools.items()
        if not pool.run
        for figure in pool.booked_rows(figures)
    ]
    if moves:
        _create_moves(db, moves)
        db.execute("""
            create table if not exists pool_booked (
                pool text, line text, origin text, paid double, reserve double);
            create table if not exists pool_origins (pool text, origin text, common_origin text)""")
        db.execute(script(_PACKAGE, "opening_at_closing_rates"))
    return bool(moves)


def add_cause(db: Connection) -> None:
    """Bring `run_off` and `run_off_totals` back to the opening figures as they were stored."""
    db.execute(script(_PACKAGE, "exchange"))


def of_claims(db: Connection, folder: Path, runs: Mapping[str, Run], query: str) -> str:
    """The `query` of `claim_run_off`, with the part of each row that is due to the rates."""
    exchange = exchange_of(folder)
    moves = [
        (line, line, run.id, origin, *move)
        for line, run in runs.items()
        for origin, move in exchange.of_run(run, line).items()
    ]
    if not moves:
        return f"select *, 0 as exchange, 0 as exchange_on_paid from ({query})"
    _create_moves(db, moves)
    db.execute("create temp table rate_factors (line text, currency text, factor double)")
    factors = [(n, *it) for n, run in runs.items() for it in exchange.factors(run, n).items()]
    insert(db, "rate_factors", factors)
    db.execute(f"create temp table claims_run_off as {query}")
    return script(_PACKAGE, "claim_exchange")


def _create_moves(db: Connection, moves: Sequence[tuple[object, ...]]) -> None:
    amounts = ", ".join(f"{name}_move double" for name in Move._fields[:3])
    db.execute(f"""create temp table exchange_moves (
        counts_in text, line text, run_id text, origin text, {amounts},
        known_factor double, late_factor double)""")
    insert(db, "exchange_moves", moves)
