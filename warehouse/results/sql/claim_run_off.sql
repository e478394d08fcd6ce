-- The run-off of the RBNS, claim by claim, on the accidents up to the prior close. Positive is a gain.
-- Needs the database in which claim_reserves.sql ran, `claim_priors`, and both closes' `claim_reserves`.
with compared as (
    select claim_priors.*, period_of(prior_as_of) as prior_period, coalesce(known, false) as prior_date_known
    from claim_priors
    left join periods on periods.line = claim_priors.line and period = period_of(prior_as_of)
    where claim_priors.line in (select line from claim_reserves intersect select line from prior_claim_reserves)
),
opening as (
    select line, origin, claim_id, paid as opening_paid, reserve as opening_reserve
    from prior_claim_reserves semi join compared using (line)
),
closing as (
    select line, origin, claim_id, paid as closing_paid, reserve as closing_reserve
    from claim_reserves join compared using (line) join calendar on label = origin
    where period <= prior_period
),
-- A row per claim and prior date after which it has moved, with its position at that date.
moved as (
    select
        claim, prior_period,
        arg_min(coalesce(previous.paid, 0), address) as paid_before,
        arg_min(has_row(previous.status, previous.case_estimate), address) as had_row
    from history join (select distinct prior_period from compared) on period > prior_period
    group by all
),
-- A row per claim that is not long settled, with what today's data say of it then and now.
today as (
    select
        line, label as origin, claim_id, paid,
        reporting_period > prior_period as is_late,
        if(is_late, 0, if(prior_date_known, coalesce(paid_before, paid), null)) as paid_then,
        prior_date_known and coalesce(had_row, has_row(status, case_estimate)) as was_open
    from claims
    join compared using (line)
    join calendar on calendar.period = accident_period
    left join moved using (claim, prior_period)
    where accident_period <= prior_period and line not in (select line from cohorts)
        and (had_row is not null or has_row(status, case_estimate) or claim_id in (select claim_id from opening))
),
-- A claim that has changed its line or origin is restated: its whole cost leaves one and enters the other.
by_claim as (
    select
        line, origin, claim_id,
        case
            when opening_reserve is not null then if(today.paid is null, 'restated', 'open')
            when is_late then 'unreported'
            when was_open then 'restated'
            else 'closed'
        end as prior_state,
        coalesce(opening_reserve, 0) as reserve_then,
        case
            when opening_reserve is not null then coalesce(today.paid::double, 0) - opening_paid
            when prior_state = 'restated' then today.paid::double
            else (today.paid - paid_then)::double
        end as paid_since,
        coalesce(closing_reserve, 0) as reserve_now
    from (from opening where claim_id is not null)
    full join today using (line, origin, claim_id)
    left join closing using (line, origin, claim_id)
    where opening_reserve is not null or paid_since <> 0 or reserve_now <> 0
),
-- A row per line and origin, for the closed claims as a whole: the payments that no claim's row has.
by_origin as (
    select
        line, origin,
        sum(reserve_then) as reserve_then, sum(paid order by part, claim_id) as paid_since, sum(reserve_now) as reserve_now
    from (
        select line, origin, claim_id, 1 as part, -opening_paid as paid, if(claim_id is null, opening_reserve, 0) as reserve_then, 0 as reserve_now
        from opening
        union all
        select line, origin, claim_id, 2, closing_paid, 0, if(claim_id is null, closing_reserve, 0) from closing
        union all
        select line, origin, claim_id, 3, -coalesce(paid_since, 0), 0, 0 from by_claim
    )
    group by all
)
select
    line, prior_run_id, prior_as_of, origin, claim_id, prior_state,
    reserve_then as opening_reserve,
    round(paid_since, 4) + 0 as paid,
    reserve_now as closing_reserve,
    opening_reserve - coalesce(paid, 0) - closing_reserve as result
from (from by_claim union all by name from by_origin)
join compared using (line)
order by line, origin, claim_id
