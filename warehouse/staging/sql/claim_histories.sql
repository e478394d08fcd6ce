-- A row per claim and recent period end at which it is open, or has moved since it was last open.
-- A claim that has a case estimate counts as open. As in the cube, a repeated row counts once, and a claim
-- keeps its position where it is missing from an extract.
with held as (
    select claim, previous.status, previous.paid, previous.case_estimate, previous.since, period - 1 as until
    from history
    where period > first_period_kept() and differs
    union all
    select claim, status, paid, case_estimate, since, as_of_period() from claims
),
spells as (
    select
        claim, paid, case_estimate,
        not is_closed(status, case_estimate) or case_estimate <> 0 as is_open,
        greatest(since, first_period_kept()) as first_period,
        if(is_open, until, since) as last_period
    from held
    where case_estimate is not null and last_period >= first_period
),
spans as (
    select claim, min(if(is_open, first_period, null)) as first_open, max(last_period) as last_period
    from spells
    group by claim
    having first_open is not null
),
-- Whole numbers sort much faster than text.
numbered as (
    select
        claim, line, claim_id, label, accident_period, reporting_period, first_open, spans.last_period,
        row_number() over (order by line, claim_id) as place
    from claims
    join spans using (claim)
    join calendar on calendar.period = accident_period
    where line not in (select line from cohorts)
)
select
    line, claim_id, label as accident_period,
    reporting_period - numbered.accident_period as reporting_delay,
    period - reporting_period as valuation_delay,
    paid::double as paid, case_estimate::double as case_estimate, is_open, period = numbered.last_period as is_latest
from (select *, unnest(range(first_period, last_period + 1)) as period from spells)
join numbered using (claim)
where period >= first_open
order by place, period
