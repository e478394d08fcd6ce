-- A row per line, period of the last twelve months, and each of its twenty largest movements.
with moved as (
    select line, claim_id, accident_period, valuation_period,
        sum(claims) > 0 as is_new, sum(paid) as paid, sum(case_change) as case_change
    from movements
    where valuation_period > period_of(as_of()) - 12 // period_months()
        and line not in (select line from cohorts)
    group by all
)
select line, claim_id, accidents.label as origin, valuations.period_end, is_new, paid, case_change
from moved
join calendar as accidents on accidents.period = accident_period
join calendar as valuations on valuations.period = valuation_period
where paid + case_change <> 0
qualify row_number() over (
    partition by line, valuation_period order by abs(paid + case_change) desc, claim_id
) <= 20
order by line, valuations.period_end, abs(paid + case_change) desc, claim_id
