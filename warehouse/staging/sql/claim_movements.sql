-- A row per line, period of the last twelve months, and each of its twenty largest movements.
with recent_periods as (
    select line, period, next_known as valuation_period from periods
    where next_known > as_of_period() - 12 // period_months() and line not in (select line from cohorts)
),
recent_history as (
    from history where period >= (select min(period) from recent_periods)
),
moved as (
    select claim, line, valuation_period,
        sum(moves.claims) > 0 as is_new, sum(moves.paid) as paid, sum(case_change) as case_change
    from (select claim, period, claims, paid, case_change from amounts_moved('recent_history')) as moves
    join (select claim, line from claims) using (claim)
    join recent_periods using (line, period)
    group by all
    having sum(moves.paid + case_change) <> 0
),
-- Only the few that are large enough need their claim's number, which decides between equals.
largest as (
    select moved.*, abs(paid + case_change) as size
    from moved
    join (
        select line, valuation_period, list_min(max(abs(paid + case_change), 20)) as least_size
        from moved group by all
    ) using (line, valuation_period)
    where size >= least_size
)
select
    largest.line, claim_id, accidents.label as origin, valuations.period_end, is_new, largest.paid, case_change
from largest
join claims using (claim)
join calendar as accidents on accidents.period = accident_period
join calendar as valuations on valuations.period = valuation_period
qualify row_number() over (partition by largest.line, valuation_period order by size desc, claim_id) <= 20
order by largest.line, valuations.period_end, size desc, claim_id
