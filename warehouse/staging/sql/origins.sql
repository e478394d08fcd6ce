-- A row per line and origin, of claim records and of triangles. Needs `periods`, `triangles` and `volumes`.
create table origins as
select
    line, label as period, period_end, period_months() as months, period as number, known, case_known,
    exposure, premium, unexpired
from periods join calendar using (period) left join volumes using (line, period)
union all by name
select
    line, origin as period, origin_end as period_end, origin_months as months, true as known,
    bool_or(count(incurred) > 0 and count(paid) > 0) over (partition by line) as case_known,
    coalesce(arg_max(triangles.exposure, age), any_value(listed.exposure)) as exposure,
    coalesce(arg_max(triangles.premium, age), any_value(listed.premium)) as premium
from triangles
left join (
    -- The exposure file serves an origin that is made of whole periods, all of which it has.
    select
        line, origin,
        if(count(exposure) * period_months() = origin_months, sum(exposure order by period), null) as exposure,
        if(count(premium) * period_months() = origin_months, sum(premium order by period), null) as premium
    from (select distinct line, origin, origin_end, origin_months from triangles) join volumes using (line)
    where period between period_of(origin_end) - origin_months // period_months() + 1 and period_of(origin_end)
    group by line, origin, origin_months
) as listed using (line, origin)
group by line, origin, origin_end, origin_months;
