-- A row per line, period of the last twelve months, and each of its twenty largest movements.
with recent_periods as materialized (
    select line, period, next_known as valuation_period from periods
    where next_known > as_of_period() - 12 // period_months() and line not in (select line from cohorts)
),
of_claims as materialized (
    select claim, claims.line, claim_id, accident_period, period, moves.claims, moves.paid, case_change
    from amounts_moved('history') as moves join claims using (claim)
    where period >= (select min(period) from recent_periods)
),
moved as (
    select line, any_value(claim_id) as claim_id, any_value(accident_period) as accident_period, valuation_period,
        sum(claims) > 0 as is_new, sum(paid) as paid, sum(case_change) as case_change,
        abs(sum(paid + case_change)) as size
    from of_claims join recent_periods using (line, period)
    group by claim, line, valuation_period
    having size > 0
),
-- Finding the twentieth first is much quicker than sorting them all.
thresholds as (
    select line, valuation_period, list_min(max(size, 20)) as least_size from moved group by all
)
select line, claim_id, accidents.label as origin, valuations.period_end, is_new, paid, case_change
from moved
join thresholds using (line, valuation_period)
join calendar as accidents on accidents.period = accident_period
join calendar as valuations on valuations.period = valuation_period
where size >= least_size
qualify row_number() over (partition by line, valuation_period order by size desc, claim_id) <= 20
order by line, valuations.period_end, size desc, claim_id
