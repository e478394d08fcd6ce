-- A row per line with payments and per date in $1: all that it had paid by then, and its case
-- estimates. An amount is null if it is unknown at that date, and zero before the line began.
with days as (select unnest($1::date[]) as day),
spans as (
    select line, min(last_day(period_end - to_months(months::int))) as eve from origins group by line
),
of_claims as (
    select
        origins.line, day,
        if(known, coalesce(sum(paid), 0), null)::double as paid,
        if(case_known, coalesce(sum(case_change), 0), null)::double as case_estimate
    from origins
    anti join triangles using (line)
    join days on day = period_end
    left join cube on cube.line = origins.line and valuation_date <= day
    group by origins.line, day, known, case_known
),
-- An origin that has reached the triangle's last age stays as it was.
cells as (
    select *, age = max(age) over (partition by line) as is_last from triangles
),
of_triangles as (
    select
        origins.line, day,
        if(count(paid) = count(*), sum(paid order by period), null) as paid,
        if(count(incurred - paid) = count(*), sum(incurred - paid order by period), null) as case_estimate
    from origins
    semi join triangles using (line)
    join days on day > last_day(origins.period_end - to_months(months::int))
    left join cells on cells.line = origins.line and origin = period
        and (cells.period_end = day or (is_last and cells.period_end < day))
    group by origins.line, day
)
select line, day, if(day <= eve, 0, paid) as paid, if(day <= eve, 0, case_estimate) as case_estimate
from spans
anti join (select line from triangles group by line having count(paid) = 0) using (line)
cross join days
left join (from of_claims union all from of_triangles) using (line, day)
order by line, day
