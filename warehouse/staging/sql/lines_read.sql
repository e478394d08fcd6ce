-- A row per line: what was read of it, at the valuation date.
with amounts as (
    select line, sum(claims)::bigint as claims, sum(paid)::double as paid,
        sum(case_change)::double as case_estimate
    from cube
    group by line
    union all by name
    select line, sum(paid order by origin) as paid, sum(incurred - paid order by origin) as case_estimate,
        sum(incurred order by origin) as incurred
    from (
        select line, origin, arg_max(paid, age) as paid, arg_max(incurred, age) as incurred
        from triangles group by all
    )
    group by line
),
valuations as (
    select line, count(*) filter (known) as valuation_dates from periods group by line
    union all
    select line, count(distinct period_end) from triangles group by line
),
spans as (
    select line, arg_min(period, period_end) as first_origin, arg_max(period, period_end) as last_origin,
        count(*) as origins, any_value(months) as origin_months
    from origins
    group by line
)
select
    line, claims, paid, case_estimate, coalesce(incurred, paid + case_estimate) as incurred,
    first_origin, last_origin, origins, origin_months, valuation_dates
from spans left join amounts using (line) left join valuations using (line)
order by line
