"""Adds the claims' movements up into `summed_movements`, from which the cube is made."""

from runoff.warehouse.db import Connection, records, script

_STATED = "stated_line, stated_accident, stated_report, first_period, period"
_PLACED = f"""
    insert into summed_movements by name
    select placements.line, accident_period, reporting_period, next_known as valuation_period,
        sums.* exclude ({_STATED})
    from ({{}}) as sums
    join placements using (stated_line, first_period)
    join periods on periods.line = placements.line and periods.period = sums.period
    where sums.stated_accident is not distinct from placements.stated_accident
        and sums.stated_report is not distinct from placements.stated_report"""
_ONE_BY_ONE = """
    insert into summed_movements by name
    select line, exclusions.claim_id, accident_period, reporting_period, valuation_period,
        sum(columns(* exclude (
            claim, line, claim_id, accident_period, reporting_period, valuation_period)))
    from ({}) left join exclusions using (line, claim_id)
    group by all"""


def sum_whole_claims(db: Connection) -> None:
    """The extracts' `stated_sums` serve for every claim that has kept its line and dates.

    The restated claims, and the excluded ones, are taken out of those sums and added singly.
    """
    db.execute(script(__package__, "movements") + _PLACED.format("from stated_sums"))
    db.execute("create temp table single_claims as select claim from odd_steps where restates")
    if records(db, "from exclusions limit 1"):
        db.execute("""insert into single_claims
            select claim from claims semi join exclusions using (line, claim_id)""")
    if records(db, "from single_claims limit 1"):
        taken_out = f"""
            with single_history as (from history semi join single_claims using (claim))
            select {_STATED}, -columns(* exclude ({_STATED}))
            from sums_as_stated('single_history')"""
        db.execute(_PLACED.format(taken_out))
        db.execute(_ONE_BY_ONE.format("from movements semi join single_claims using (claim)"))
    _add_groups(db)


def sum_parts(db: Connection) -> None:
    """In the schema `segments`. A claim's parts depend on the settings, so no extract sums them."""
    db.execute(script(__package__, "movements") + _ONE_BY_ONE.format("from movements"))
    _add_groups(db)


def _add_groups(db: Connection) -> None:
    if records(db, "from cohorts limit 1"):
        db.execute(script(__package__, "group_movements"))
