-- A row per line, model and measure of the run $1.
with results as (
    select line, sum(result order by origin) as run_off_result from run_off where run_id = $1 group by line
)
select
    run_id, as_of, line, model, measure, selected, doubtful,
    paid, case_estimate, rbns, ibnr, tail, reserve, ultimate, se,
    case when selected then run_off_result end as run_off_result
from totals left join results using (line)
where run_id = $1
order by line, selected desc, model, measure desc
