-- A row per line that is split: the sums of its segments' cubes beside its own, as text to stay exact.
with whole as (
    select line, sum(paid) as paid, sum(case_change) as case_estimate from main.cube group by line
),
parts as (
    select whole_line as line, sum(paid) as paid, sum(case_change) as case_estimate
    from segments.cube join segments.members using (line)
    where line <> whole_line
    group by all
)
select
    line,
    concat_ws(' and ', whole.paid, whole.case_estimate) as of_line,
    concat_ws(' and ', parts.paid, parts.case_estimate) as of_segments
from parts join whole using (line)
order by line
