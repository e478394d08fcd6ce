-- A row per whole claim, as last known.
select
    line, claim_id, accident_date, reporting_date, label as origin, status, end_of(last_seen) as last_seen,
    dimension_names() as dimensions, coalesce(dimension_values, []) as dimension_values
from claims
join calendar on period = accident_period
left join claim_dimensions using (claim)
where line not in (select line from cohorts)
order by line, claim_id
